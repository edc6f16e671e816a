"""Pointing bias: the online filter, batch calibration and registration."""
