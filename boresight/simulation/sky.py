"""The light that reaches a scenario's cameras, from stars and from objects."""

from typing import NamedTuple

import erfa
import numpy as np
from scipy.spatial import KDTree

from boresight.arrays import Floats, Integers
from boresight.astro.constants import SPEED_OF_LIGHT_MPS
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.star_catalog import StarCatalog
from boresight.astro.time import julian_date
from boresight.astro.visibility import clears_the_air
from boresight.simulation.cameras import Exposures
from boresight.simulation.motion import Paths
from boresight.simulation.orbits import unit

STAR, UNCATALOGUED_STAR, FALSE_DETECTION, HOT_PIXEL = -1, -2, -3, -4
"""The sources that are not objects. An object's source is its index."""

_HIPPARCOS_JULIAN_DATE = 2_448_349.0625
_STAR_MARGIN_RAD = 2e-3  # aberration, and decades of the fastest proper motion
_OBJECT_MARGIN_M = 2e3  # how far a path bends from its tangent between nodes, and light time nearby
_PAIRS_AT_ONCE = 200_000


class Light(NamedTuple):
    """One row for each source near a frame's field."""

    frames: Integers
    sources: Integers
    directions: Floats
    magnitudes: Floats


class StarField:
    """The catalog down to `faintest`, and `extra_share` as many stars again that no catalog holds."""

    def __init__(self, stars: StarCatalog, faintest: float, extra_share: float, random: np.random.Generator) -> None:
        real = int(np.searchsorted(stars.magnitude, faintest))
        extra = round(extra_share * real)
        self._directions = np.vstack([stars.direction[:real], unit(random.normal(size=(extra, 3)))])
        self._motions = np.pad(stars.motion[:real], ((0, extra), (0, 0)))
        self._parallaxes = np.pad(stars.parallax[:real], (0, extra))
        self._magnitudes = np.append(stars.magnitude[:real], random.choice(stars.magnitude[:real], extra))
        self._sources = np.repeat([STAR, UNCATALOGUED_STAR], [real, extra])
        self._tree = KDTree(self._directions)

    def __len__(self) -> int:
        return len(self._sources)

    def light(self, exposures: Exposures, frames: Integers, half_diagonals: Floats, ends_ns: Integers) -> Light:
        """The stars near the fields of these frames, which lie between the two times `ends_ns`."""
        reach = 2.0 * np.sin(0.5 * half_diagonals + 0.5 * _STAR_MARGIN_RAD)
        found = self._tree.query_ball_point(exposures.actual[frames, :, 2], reach, return_sorted=True)
        frames = np.repeat(frames, [len(near) for near in found])
        stars = np.fromiter((star for near in found for star in near), int, len(frames))

        # The Earth's path bends so slowly that its two ends serve a stretch of hours.
        (day, fraction), times_ns = julian_date(ends_ns), exposures.times_ns[frames]
        earth = erfa.epv00(day, fraction)[1]
        share = ((times_ns - ends_ns[0]) / (ends_ns[1] - ends_ns[0]))[:, None]
        velocity_mps = (earth["v"][0] + share * (earth["v"][1] - earth["v"][0])) * erfa.DAU / erfa.DAYSEC
        years = (day[0] + fraction[0] - _HIPPARCOS_JULIAN_DATE) / erfa.DJY
        moved = self._directions[stars] + years * self._motions[stars] - self._parallaxes[stars, None] * earth["p"][0]
        directions = aberrated(unit(moved), velocity_mps + exposures.states[frames, VELOCITY_XYZ])

        clear = clears_the_air(exposures.states[frames, POSITION_XYZ], directions, np.inf)
        return Light(frames[clear], self._sources[stars[clear]], directions[clear], self._magnitudes[stars[clear]])


def object_light(
    exposures: Exposures, half_diagonals: Floats, first_bodies: Integers, count: int, paths: Paths, magnitudes: Floats
) -> Light:
    """Each frame may see the `count` bodies from its own of `first_bodies`."""
    nodes, slab = paths.node_before(exposures.times_ns), max(_PAIRS_AT_ONCE // max(count, 1), 1)
    near_frames, near_bodies = [], []
    for frames in np.split(np.arange(len(nodes)), np.arange(slab, len(nodes), slab)):
        bodies = first_bodies[frames, None] + np.arange(count)
        rough = paths.states[nodes[frames, None], bodies]
        ahead_s = (exposures.times_ns[frames] - paths.times_ns[nodes[frames]])[:, None, None] * 1e-9
        offsets = rough[..., POSITION_XYZ] + ahead_s * rough[..., VELOCITY_XYZ]
        offsets -= exposures.states[frames, None, POSITION_XYZ]
        depths = np.einsum("nki,ni->nk", offsets, exposures.actual[frames, :, 2])
        asides = np.sqrt(np.abs(np.einsum("nki,nki->nk", offsets, offsets) - depths**2))
        near = asides < depths * np.tan(half_diagonals[frames, None] + 1e-4) + _OBJECT_MARGIN_M
        rows, columns = np.nonzero(near & paths.present[nodes[frames, None] + 1, bodies])
        near_frames.append(frames[rows])
        near_bodies.append(bodies[rows, columns])
    frames, bodies = np.concatenate(near_frames), np.concatenate(near_bodies)

    states, sensors = paths.at(bodies, exposures.times_ns[frames]), exposures.states[frames]
    directions, distances = apparent_directions(states, sensors)
    clear = clears_the_air(sensors[:, POSITION_XYZ], directions, distances)
    return Light(frames[clear], bodies[clear], directions[clear], magnitudes[bodies[clear]])


def apparent_directions(states: Floats, sensors: Floats) -> tuple[Floats, Floats]:
    """Where objects seem to be, with light time and the sensor's geocentric aberration, and how far off."""
    offsets = states[:, POSITION_XYZ] - sensors[:, POSITION_XYZ]
    for _ in range(2):
        distances = np.linalg.norm(offsets, axis=1)
        light_s = distances[:, None] / SPEED_OF_LIGHT_MPS
        offsets = states[:, POSITION_XYZ] - states[:, VELOCITY_XYZ] * light_s - sensors[:, POSITION_XYZ]
    return aberrated(unit(offsets), sensors[:, VELOCITY_XYZ]), distances


def aberrated(directions: Floats, velocities: Floats) -> Floats:
    beta = velocities / SPEED_OF_LIGHT_MPS
    return erfa.ab(directions, beta, 1.0, np.sqrt(1.0 - np.einsum("ni,ni->n", beta, beta)))
