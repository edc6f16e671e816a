"""Released here; it lives in `boresight.calibration.run`."""

from boresight.calibration.run import calibrate
