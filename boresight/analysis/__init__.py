"""Bounds on accuracy, and tests of consistency."""
