"""The star index, star matching, and each sensor's lock. `calibration.Calibrator` is the front door."""
