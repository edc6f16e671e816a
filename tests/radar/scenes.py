"""Radars that stand under an object's path, so that a short run holds a pass of each."""

from functools import cache

import erfa
import numpy as np

from boresight.astro.frames import gcrf_to_itrf
from boresight.astro.time import parse_times
from boresight.data.environment import load_environment
from boresight.simulation.satellite import messages, simulate
from tests.calibration.geometry import OBJECT, START, path, times

BIASES = {"range_m": 80.0, "azimuth_rad": 1.5e-3, "elevation_rad": -1e-3}


def site_under(second, east_deg=4.0):
    place = gcrf_to_itrf(path(OBJECT, [second])[0], times(second), load_environment())
    longitude, latitude, _ = np.degrees(erfa.gc2gd(1, place[:3]))
    return {"latitude_deg": float(latitude), "longitude_deg": float(longitude + east_deg), "height_m": 200.0}


def radar(second, **changes):
    biases = {"range_bias_m": BIASES["range_m"], "bias_rad": [BIASES["azimuth_rad"], BIASES["elevation_rad"]]}
    return {"site": site_under(second), **biases, **changes}


def fly(radars, duration_s=1800, state=OBJECT, **objects):
    still = {"drag_m2_per_kg": 0, "light_pressure_m2_per_kg": 0, "layout": "scattered", "count": 1, "cue": None}
    changes = {"start": "2026-03-14T09:00:00Z", "duration_s": duration_s, "gravity_degree": 20, "truth_after_s": 0}
    changes |= {"sensors.count": 0, "visits": None, "radars": radars, "objects": still | {"state": state} | objects}
    return list(messages(simulate("radar", changes)))


@cache
def two_passes():
    return fly([radar(300), radar(1400)])


def misses(rows, state=OBJECT):
    """Each row's position error in metres, and its NEES."""
    true = path(state, (parse_times([row["time"] for row in rows]) - START) * 1e-9)
    errors = np.array([row["position_m"] + row["velocity_mps"] for row in rows]) - true[:, :6]
    weighed = np.linalg.solve([row["covariance"] for row in rows], errors[..., None])[..., 0]
    return np.linalg.norm(errors[:, :3], axis=1), (errors * weighed).sum(axis=1)
