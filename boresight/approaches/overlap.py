"""Where two curved distributions overlap most, and the straight-line view of both from there.

Each object's error is Gaussian in its equinoctial elements, and it moves on a conic. So its distribution bends along
the orbit, and a Gaussian in position fits only the part of it about which it was linearised.
"""

import math
from typing import NamedTuple

import numpy as np

from boresight.approaches.encounter import Party
from boresight.arrays import Floats
from boresight.astro.equinoctial import LONGITUDE, MEAN_MOTION, chart, states_of
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ

_MOST_STEPS, _WHOLE_STEPS = 40, 6
_SETTLED_SIGMAS = 0.003


class OpenOrbitError(ValueError):
    """There are no elements in which to take the error as Gaussian."""


class Distribution:
    """One object's distribution. A draw is six numbers, each of unit variance."""

    def __init__(self, party: Party) -> None:
        self._reference = np.array(party.state)
        self._elements, slopes = chart(self._reference, self._reference)
        if not np.isfinite(self._elements.sum() + slopes.sum()):
            raise OpenOrbitError
        self.mean_motion = float(self._elements[MEAN_MOTION])
        self._root = _clipped_root(slopes @ party.covariance @ slopes.T)
        self._nudges = 1e-6 * np.where(np.arange(6) == MEAN_MOTION, self.mean_motion, 1.0)

    def states(self, draws: Floats, times_s: Floats) -> Floats:
        return self._flown(self._elements + draws @ self._root.T, times_s)

    def linearised(self, draws: Floats, times_s: Floats) -> tuple[Floats, Floats]:
        """The states (n, 6) of the draws, and their derivatives (n, 6, 6) by them."""
        stencil = np.vstack([np.zeros(6), np.diag(self._nudges), -np.diag(self._nudges)])
        states = self._flown((self._elements + draws @ self._root.T)[:, None] + stencil, times_s[:, None])
        return states[:, 0], (states[:, 1:7] - states[:, 7:]).mT / (2.0 * self._nudges) @ self._root

    def _flown(self, elements: Floats, times_s: Floats) -> Floats:
        elements[..., LONGITUDE] += elements[..., MEAN_MOTION] * times_s
        return states_of(elements, self._reference)


def _clipped_root(covariance: Floats) -> Floats:
    """A covariance from a message may fall short of being positive, if only by rounding."""
    scale = np.sqrt(np.maximum(np.abs(covariance.diagonal()), 1e-60))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * axes * np.sqrt(np.maximum(variances, 0.0))


class Overlaps(NamedTuple):
    """The relative state as a Gaussian at each of n times, along the axes of its position's error, thinnest first."""

    times_s: Floats
    position: Floats
    """(n, 3), the mean; infinite where the distributions are too far apart to say."""
    sigmas: Floats
    velocity: Floats
    """(n, 3), its mean where the two positions are the same."""
    velocity_slopes: Floats
    """(n, 3, 3), how that mean changes with the relative position."""
    velocity_covariance: Floats
    """(n, 3, 3), once the position is known."""
    settled: np.ndarray

    def at(self, chosen: np.ndarray | int) -> "Overlaps":
        return Overlaps(*(part[chosen] for part in self))

    def merged(self, other: "Overlaps") -> "Overlaps":
        both = Overlaps(*map(np.concatenate, zip(self, other, strict=True)))
        return both.at(both.times_s.argsort())


def overlaps(first: Distribution, second: Distribution, times_s: Floats, least_sigma_m: float) -> Overlaps:
    """By Gauss-Newton, toward the likeliest pair of draws that are at one place."""
    count = len(times_s)
    draws, means, slopes = np.zeros((count, 12)), np.zeros((count, 6)), np.zeros((count, 6, 12))
    settled, lost, moving = np.zeros(count, bool), np.zeros(count, bool), np.arange(count)
    for attempt in range(_MOST_STEPS):
        one, by_one = first.linearised(draws[moving, :ORBIT], times_s[moving])
        other, by_other = second.linearised(draws[moving, ORBIT:], times_s[moving])
        slope = np.concatenate([-by_one, by_other], axis=2)
        mean = other - one - _times(slope, draws[moving])
        sound = np.isfinite(slope.sum(axis=(1, 2)))
        lost[moving[~sound]] = True
        moving, mean, slope = moving[sound], mean[sound], slope[sound]
        means[moving], slopes[moving] = mean, slope
        axes, sigmas = _position_axes(slope, least_sigma_m)
        pull = _times(axes.mT, mean[:, POSITION_XYZ]) / sigmas**2
        step = -_times(slope[:, POSITION_XYZ].mT @ axes, pull) - draws[moving]
        draws[moving] += step if attempt < _WHOLE_STEPS else 0.4 * step  # far out, whole steps may swing for ever
        settled[moving] = np.vecdot(step, step) < _SETTLED_SIGMAS**2 * (1.0 + np.vecdot(draws[moving], draws[moving]))
        if not len(moving := moving[~settled[moving]]):
            break
    axes, sigmas = _position_axes(slopes, least_sigma_m)
    by_position, by_velocity = axes.mT @ slopes[:, POSITION_XYZ], axes.mT @ slopes[:, VELOCITY_XYZ]
    position, coupling = _times(axes.mT, means[:, POSITION_XYZ]), by_velocity @ by_position.mT
    gain = coupling / sigmas[:, None] ** 2
    velocity = _times(axes.mT, means[:, VELOCITY_XYZ]) - _times(gain, position)
    position[lost] = math.inf
    return Overlaps(
        times_s, position, sigmas, velocity, gain, by_velocity @ by_velocity.mT - gain @ coupling.mT, settled
    )


def _position_axes(slopes: Floats, least_sigma_m: float) -> tuple[Floats, Floats]:
    variances, axes = np.linalg.eigh(slopes[:, POSITION_XYZ] @ slopes[:, POSITION_XYZ].mT)
    return axes, np.sqrt(np.maximum(variances, least_sigma_m**2))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)
