"""Pointing bias: the online filter, and batch calibration."""
