"""In a visit of half a minute, a followed object keeps as still as a hot pixel. Only the pixel is there next time."""

import numpy as np

from boresight.arrays import Floats, Record

HOT_NOISES = 4.0
LENS_CHANGE = 1e-3  # as the lens is learnt, a pixel's ray moves by about this share of its way from the middle
LEARNT_AFTER_VISITS = 3


def note_still(sensor: Record, place: Floats, time_ns: int) -> None:
    """Something kept to this place in the image throughout a visit."""
    known = _near(sensor, place)
    entry = int(known.argmax() if known.any() else sensor["still_ns"].argmin())
    sensor["still_visits"][entry] = sensor["still_visits"][entry] + 1 if known.any() else 1
    sensor["still"][entry], sensor["still_ns"][entry] = place, time_ns


def is_hot(sensor: Record, place: Floats) -> bool:
    return bool((sensor["still_visits"][_near(sensor, place)] > 1).any())


def _near(sensor: Record, place: Floats) -> np.ndarray:
    reach = HOT_NOISES * sensor["frame"]["noise"] + LENS_CHANGE * np.hypot(*place)
    return (np.hypot(*(sensor["still"] - place).T) < reach) & (sensor["still_visits"] > 0)
