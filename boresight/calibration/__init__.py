"""`boresight calibrate`: from files of messages to a calibration, corrected sensors and a report."""
