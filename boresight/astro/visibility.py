"""What must hold for a sensor to see an object. The simulator and the planner both go by these rules."""

import math

import erfa
import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_FLATTENING, EARTH_RADIUS_M
from boresight.astro.time import julian_date

AIR_HEIGHT_M = 100e3
_HOUR_NS = 3_600_000_000_000


def clears_the_air(
    positions: Floats, directions: Floats, distances: Floats | float, height_m: float = AIR_HEIGHT_M
) -> np.ndarray:
    along = np.clip(-np.vecdot(positions, directions), 0.0, distances)
    nearest = (positions + along[..., None] * directions) / [1.0, 1.0, 1.0 - EARTH_FLATTENING]
    return np.vecdot(nearest, nearest) > (EARTH_RADIUS_M + height_m) ** 2


def sunlit(positions: Floats, suns: Floats) -> np.ndarray:
    """Outside the cylinder of the Earth's shadow. `suns` are directions."""
    sunward = np.vecdot(positions, suns)
    return (sunward > 0.0) | (np.vecdot(positions, positions) - sunward**2 > EARTH_RADIUS_M**2)


def keeps_away(directions: Floats, bodies: Floats, angle_rad: float) -> np.ndarray:
    """Both are directions."""
    return np.vecdot(directions, bodies) <= math.cos(angle_rad)


def is_night(ups: Floats, suns: Floats, sun_below_rad: float) -> np.ndarray:
    return np.vecdot(suns, ups) <= -math.sin(sun_below_rad)


def above_the_mask(directions: Floats, ups: Floats, mask_rad: float) -> np.ndarray:
    return np.vecdot(directions, ups) >= math.sin(mask_rad)


def sun_directions(times_ns: Integers) -> Floats:
    earth = _earth(times_ns, 0, "p")
    return -earth / np.linalg.norm(earth, axis=-1, keepdims=True)


def moon_positions(times_ns: Integers) -> Floats:
    return erfa.moon98(*julian_date(times_ns))["p"] * erfa.DAU


def earth_velocities(times_ns: Integers) -> Floats:
    """Barycentric."""
    return _earth(times_ns, 1, "v") * (erfa.DAU / erfa.DAYSEC)


def _earth(times_ns: Integers, centre: int, part: str) -> Floats:
    """One of ERFA's vectors for the Earth. Its series is slow to sum, so it is summed only on the hour."""
    hours, rest_ns = np.divmod(times_ns, _HOUR_NS)
    nodes = np.union1d(hours, hours + 1)
    values, before = erfa.epv00(*julian_date(nodes * _HOUR_NS))[centre][part], np.searchsorted(nodes, hours)
    return values[before] + (rest_ns / _HOUR_NS)[:, None] * (values[before + 1] - values[before])
