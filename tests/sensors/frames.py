"""Frames of sensors that are described in a test."""

import numpy as np

from boresight.messages import Sensor
from boresight.records import SIGHTING
from boresight.sensors.kinds import describe

CAMERA = {"focal_length_px": 3000.0, "width_px": 1024, "height_px": 768}
SITE = {"latitude_deg": 40.0, "longitude_deg": 10.0, "height_m": 100.0}


def frame_of(**fields):
    """One SIGHTING, which is a FRAME too."""
    usual = {"site": SITE} if "kind" in fields else CAMERA
    (described,) = describe(Sensor(**{"sensor_id": "a", "noise_rad": 1e-5} | usual | fields))
    frame = np.zeros(1, SIGHTING)[0]
    for name in ("layout", "noise", "on_ground", "clock", "model"):
        frame[name] = described[name]
    return frame
