"""The expected number of collisions in one encounter, after Hall (2021), "Expected collision rates for tracked
satellites": the flow of probability into the sphere of the hard-body radius, summed over the encounter's time.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from boresight.approaches.encounter import Encounter
from boresight.approaches.overlap import Distribution, Overlaps, overlaps
from boresight.arrays import Floats
from boresight.astro.propagation import POSITION_XYZ

THINNEST = 1 / 40
"""A sigma below this share of the radius is taken as that, which bounds the points on the sphere."""
_FIRST_NODES, _MOST_PIECES, _MOST_NODES = 17, 8, 5000
_STEP_SIGMAS = 0.4
_FADED_SIGMAS = 6.0  # beyond the closest that the two come
_OUT_OF_REACH_SIGMAS = 12.0  # a probability of 1e-32


class Collisions(NamedTuple):
    expected: float
    """A probability, but that one draw may enter the sphere twice."""
    blurred: bool
    """Whether `THINNEST` came into it."""
    settled: bool


def expected_collisions(encounter: Encounter) -> Collisions:
    """Raises `OpenOrbitError`."""
    first, second = map(Distribution, encounter.parties)
    radius_m, turning = encounter.radius_m, max(first.mean_motion, second.mean_motion)
    start_s, end_s = encounter_span(first, second)
    times_s = np.concatenate([np.linspace(start_s, 0.0, _FIRST_NODES)[:-1], np.linspace(0.0, end_s, _FIRST_NODES)])
    nodes = overlaps(first, second, times_s, THINNEST * radius_m)
    while True:
        matters, times_s = _refine(nodes, radius_m, turning)
        if not len(times_s) or len(nodes.times_s) > _MOST_NODES:
            break
        nodes = nodes.merged(overlaps(first, second, times_s, THINNEST * radius_m))
    halves_s = 0.5 * np.diff(nodes.times_s) * matters
    weights_s = np.append(halves_s, 0.0) + np.append(0.0, halves_s)
    used = (weights_s > 0.0) & np.isfinite(nodes.position[:, 0])
    parts = weights_s[used] * [_inflow(nodes.at(index), radius_m) for index in np.flatnonzero(used).tolist()]
    already = _share_within(nodes.at(0), radius_m) if used[0] else 0.0
    return Collisions(
        expected=float(parts.sum()) + already,
        blurred=bool((nodes.sigmas[:, 0] <= THINNEST * radius_m * 1.000001)[np.isfinite(nodes.position[:, 0])].any()),
        settled=not len(times_s) and bool(parts[~nodes.settled[used]].sum() <= 0.05 * parts.sum()),
    )


def encounter_span(first: Distribution, second: Distribution) -> tuple[float, float]:
    """From when the two were last furthest apart to when they next are; half an orbit each way if they only recede."""
    shorter_s, longer_s = sorted(math.tau / one.mean_motion for one in (first, second))
    times_s = np.linspace(-1.0, 1.0, 401) * min(1.1 * longer_s, 2.2 * shorter_s)
    means = np.zeros((len(times_s), 6))
    apart = np.linalg.norm((second.states(means, times_s) - first.states(means, times_s))[:, POSITION_XYZ], axis=1)
    peaks_s = times_s[1:-1][(apart[1:-1] > apart[:-2]) & (apart[1:-1] > apart[2:])]
    before_s, after_s = peaks_s[peaks_s < 0.0], peaks_s[peaks_s > 0.0]
    return (before_s[-1], after_s[0]) if len(before_s) and len(after_s) else (-0.5 * shorter_s, 0.5 * shorter_s)


def _refine(nodes: Overlaps, radius_m: float, turning_radps: float) -> tuple[np.ndarray, Floats]:
    """Which spans between nodes may hold a share of the sum, and the times to add within those that are too long.

    The sigmas between the two change no faster than the relative velocity, in sigmas a second, allows. That finds a
    peak a millisecond wide, and wherever in the encounter it lies.
    """
    apart, size = np.linalg.norm(nodes.position / nodes.sigmas, axis=1), radius_m / nodes.sigmas[:, 0]
    known = np.isfinite(apart)
    squares = nodes.velocity**2 + np.abs(nodes.velocity_covariance.diagonal(axis1=1, axis2=2))
    pace = np.where(known, np.sqrt((squares / nodes.sigmas**2).sum(axis=1)) + turning_radps * (4.0 + size), 0.0)
    crossed = np.diff(nodes.times_s) * np.maximum(pace[:-1], pace[1:])
    clear = np.maximum(apart - size, 0.0)
    nearest = np.where(
        known[:-1] & known[1:], 0.5 * (clear[:-1] + clear[1:] - crossed), np.minimum(clear[:-1], clear[1:]) - crossed
    )
    matters = nearest < min(math.hypot(apart.min(), _FADED_SIGMAS), _OUT_OF_REACH_SIGMAS)
    pieces = np.minimum(np.ceil(crossed / _STEP_SIGMAS), _MOST_PIECES).astype(int)
    added = [
        np.linspace(nodes.times_s[index], nodes.times_s[index + 1], pieces[index] + 1)[1:-1]
        for index in np.flatnonzero(matters & (pieces > 1))
    ]
    return matters, np.concatenate([[], *added])


def _inflow(node: Overlaps, radius_m: float) -> float:
    """The probability that enters the sphere each second."""
    normals, areas = _sphere(math.ceil(radius_m / node.sigmas[0]))
    # The flow has a kink where it grazes the sphere. With the pole on the velocity, that is the grid's equator.
    normals = normals @ np.linalg.svd(node.velocity[None])[2]
    inward = -np.vecdot(normals, node.velocity + radius_m * normals @ node.velocity_slopes.T)
    sigma = np.sqrt(np.maximum(np.vecdot(normals @ node.velocity_covariance, normals), 1e-30))
    mean_inward = inward * ndtr(inward / sigma) + sigma * np.exp(-0.5 * (inward / sigma) ** 2) / math.sqrt(math.tau)
    return radius_m**2 * float(areas @ (_density(node, radius_m * normals) * mean_inward))


def _share_within(node: Overlaps, radius_m: float) -> float:
    """Objects that fly together may be within the radius from the start."""
    fineness = math.ceil(radius_m / node.sigmas[0])
    (normals, areas), (shells, weights) = _sphere(fineness), _gauss(2 * fineness + 4)
    on_shells = [areas @ _density(node, shell * radius_m * normals) for shell in shells]
    return radius_m**3 * float(weights * shells**2 @ on_shells)


def _density(node: Overlaps, places: Floats) -> Floats:
    off = (places - node.position) / node.sigmas
    return np.exp(-0.5 * np.vecdot(off, off)) / (math.tau**1.5 * node.sigmas.prod())


@cache
def _sphere(fineness: int) -> tuple[Floats, Floats]:
    """Points on the unit sphere, with x as its pole, and their areas: enough for a sigma of 1 / `fineness`."""
    shares, weights = _gauss(2 * fineness + 6)
    polar, around = 0.5 * math.pi * np.append(shares, shares + 1.0), np.linspace(0.0, math.tau, 4 * fineness + 17)[1:]
    rings = np.sin(polar)[:, None]
    points = np.broadcast_arrays(np.cos(polar)[:, None], rings * np.cos(around), rings * np.sin(around))
    areas = math.pi**2 / len(around) * np.tile(weights, 2) * np.sin(polar)
    return np.stack(points, axis=-1).reshape(-1, 3), areas.repeat(len(around))


def _gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre, from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return 0.5 * (nodes + 1.0), 0.5 * weights
