"""Keeps the released name `workers.calibration.run.calibrate`."""
