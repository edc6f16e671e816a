"""Other frames to and from GCRF.

A state is position then velocity, shape (..., 6); its times have shape (...), or are one time for all.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import erfa
import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_SPIN_RADPS
from boresight.astro.time import julian_date

if TYPE_CHECKING:
    from boresight.astro.environment import Environment

_WGS84 = 1
_POLE_SPACING_NS = 3_600_000_000_000
_SPIN = np.array([[0.0, -EARTH_SPIN_RADPS, 0.0], [EARTH_SPIN_RADPS, 0.0, 0.0], [0.0, 0.0, 0.0]])

EME2000_TO_GCRF: Floats = erfa.bp06(erfa.DJ00, 0.0)[0].T
"""The frame bias, a fixed turn of 23 milliarcseconds."""


def teme_to_gcrf_matrix(time_ns: int | Integers) -> Floats:
    """Shape (..., 3, 3). TEME is the frame of SGP4; it turns so slowly that velocities take the same matrix."""
    universal = julian_date(time_ns, "UTC")  # UT1 cancels in the difference of the two angles
    return erfa.rz(erfa.era00(*universal) - erfa.gmst82(*universal), _to_intermediate(time_ns)).swapaxes(-1, -2)


def teme_to_gcrf(state: Floats, time_ns: int | Integers) -> Floats:
    return _turn(teme_to_gcrf_matrix(time_ns), state)


def gcrf_to_teme(state: Floats, time_ns: int | Integers) -> Floats:
    return _turn(teme_to_gcrf_matrix(time_ns).swapaxes(-1, -2), state)


def eme2000_to_gcrf(state: Floats) -> Floats:
    return _turn(EME2000_TO_GCRF, state)


def gcrf_to_eme2000(state: Floats) -> Floats:
    return _turn(EME2000_TO_GCRF.T, state)


def itrf_to_gcrf_transform(time_ns: int | Integers, environment: Environment) -> Floats:
    """The (..., 6, 6) matrix for states and covariances, which adds the Earth's spin to the velocity."""
    shape = np.shape(time_ns)
    ut1_minus_tai_s, pole_x, pole_y = environment.orientation(np.ravel(time_ns)).T.reshape(3, *shape)
    day, fraction = julian_date(time_ns, "TAI")
    spun = erfa.rz(erfa.era00(day, fraction + ut1_minus_tai_s / erfa.DAYSEC), _to_intermediate(time_ns)).swapaxes(
        -1, -2
    )
    wobble = erfa.pom00(pole_x, pole_y, 0.0).swapaxes(-1, -2)
    transform = np.zeros((*shape, 6, 6))
    transform[..., :3, :3] = transform[..., 3:, 3:] = spun @ wobble
    transform[..., 3:, :3] = spun @ _SPIN @ wobble
    return transform


def itrf_to_gcrf(state: Floats, time_ns: int | Integers, environment: Environment) -> Floats:
    return np.einsum("...ij,...j->...i", itrf_to_gcrf_transform(time_ns, environment), state)


def gcrf_to_itrf(state: Floats, time_ns: int | Integers, environment: Environment) -> Floats:
    return np.einsum("...ij,...j->...i", np.linalg.inv(itrf_to_gcrf_transform(time_ns, environment)), state)


def site_state(
    latitude_rad: float, longitude_rad: float, height_m: float, time_ns: int | Integers, environment: Environment
) -> Floats:
    """The GCRF state of a place on the ground, given on WGS 84 with east longitude positive."""
    fixed = np.concatenate([erfa.gd2gc(_WGS84, longitude_rad, latitude_rad, height_m), np.zeros(3)])
    return itrf_to_gcrf(fixed, time_ns, environment)


def horizon_axes(latitude_rad: float, longitude_rad: float, time_ns: Integers, environment: Environment) -> Floats:
    """East, north and up at a place on WGS 84, as the columns of (n, 3, 3) in GCRF."""
    east, up = erfa.s2c(longitude_rad + 0.5 * np.pi, 0.0), erfa.s2c(longitude_rad, latitude_rad)
    return itrf_to_gcrf_transform(time_ns, environment)[:, :3, :3] @ np.column_stack([east, np.cross(up, east), up])


def _to_intermediate(time_ns: int | Integers) -> Floats:
    """Precession and nutation. The series is slow to sum and slow to change, so it is summed only on the hour."""
    hours, rest_ns = np.divmod(np.ravel(time_ns), _POLE_SPACING_NS)
    nodes = np.union1d(hours, hours + 1)
    matrices, before = erfa.c2i06a(*julian_date(nodes * _POLE_SPACING_NS, "TT")), np.searchsorted(nodes, hours)
    share = (rest_ns / _POLE_SPACING_NS)[:, None, None]
    return ((1.0 - share) * matrices[before] + share * matrices[before + 1]).reshape(*np.shape(time_ns), 3, 3)


def _turn(matrix: Floats, state: Floats) -> Floats:
    halves = np.reshape(state, (*np.shape(state)[:-1], 2, 3)) @ matrix.swapaxes(-1, -2)
    return halves.reshape(*halves.shape[:-2], 6)
