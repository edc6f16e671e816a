"""The dissertation's trackers (its section 5.2), on rays that have been corrected already.

They keep its simple world: gravity is a constant 9.8 m/s^2 toward the Earth's centre, light takes no time, and what is
left of the bias is taken for white noise. A large acceleration noise makes up for the first.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.vectors import add_scaled, dot, norm, row_of, vector_of
from boresight.baselines.crossing import checked_rays, cross_rays
from boresight.checks import finite, positive
from boresight.compiled import compiled
from boresight.estimation.kalman import cholesky
from boresight.estimation.unscented import regress, sigma_point

GRAVITY_MPS2 = 9.8
ACCELERATION_NOISE_MPS2 = 10.0
_FIRST_SPEED_SIGMA_MPS = 1e4


@dataclass(frozen=True)
class Track:
    states: Floats
    """(times, 6): position, then velocity."""
    covariances: Floats


def linear_filter(
    times_s: ArrayLike,
    origins: ArrayLike,
    directions: ArrayLike,
    noise_rad: float,
    acceleration_noise_mps2: float = ACCELERATION_NOISE_MPS2,
) -> Track:
    """A Kalman filter on the positions that `cross_rays` gives for rays of shape (times, sensors, 3)."""
    positions, covariances = cross_rays(origins, directions, noise_rad)
    track, gaps, push = _start(times_s, positions[0], covariances[0], len(positions), acceleration_noise_mps2)
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    _filter_positions(gaps, push, positions, np.ascontiguousarray(whitening), track.states, track.covariances)
    return track


def fused_filters(
    times_s: ArrayLike,
    origins: ArrayLike,
    directions: ArrayLike,
    noise_rad: float,
    acceleration_noise_mps2: float = ACCELERATION_NOISE_MPS2,
    *,
    unscented: bool = False,
) -> Track:
    """An EKF or a UKF for each sensor, and the fusion of their tracks (equations 5-45 to 5-48).

    Each sensor updates the fused prediction with its own angles. The fused information is that prediction's plus what
    each sensor added to it, so the prediction counts once; 5-48 as printed counts it once more for every sensor.
    Angles are taken about the measured ray, where the dissertation's right ascension and declination have a pole.
    """
    starts, rays = checked_rays(origins, directions)
    positions, covariances = cross_rays(starts[:1], rays[:1], noise_rad)
    track, gaps, push = _start(times_s, positions[0], covariances[0], len(rays), acceleration_noise_mps2)
    sideways = np.cross(rays, np.eye(3)[np.abs(rays).argmin(axis=2)])
    sideways /= np.linalg.norm(sideways, axis=2, keepdims=True)
    axes = np.stack([sideways / noise_rad, np.cross(rays, sideways) / noise_rad, rays, starts], axis=2)
    _filter_angles(gaps, push, axes, bool(unscented), track.states, track.covariances)
    return track


def _start(
    times_s: ArrayLike, position: Floats, covariance: Floats, count: int, acceleration_noise_mps2: float
) -> tuple[Track, Floats, float]:
    gaps = positive("the steps of times_s", np.diff(finite("times_s", times_s, count)), None)
    track = Track(np.zeros((count, 6)), np.zeros((count, 6, 6)))
    track.states[0, POSITION_XYZ], track.covariances[0, POSITION_XYZ, POSITION_XYZ] = position, covariance
    track.covariances[0, VELOCITY_XYZ, VELOCITY_XYZ] = _FIRST_SPEED_SIGMA_MPS**2 * np.eye(3)
    return track, gaps, float(positive("acceleration_noise_mps2", acceleration_noise_mps2, or_zero=True))


@compiled
def _predict(states: Floats, covariances: Floats, index: int, gap: float, push: float) -> None:
    """Fill row `index` from the one before (equations 5-8 to 5-10)."""
    before, after = covariances[index - 1], covariances[index]
    pull = -GRAVITY_MPS2 / norm(row_of(states, index - 1))
    for row in range(3):
        position, velocity = states[index - 1, row], states[index - 1, 3 + row]
        states[index, row] = position + gap * velocity + 0.5 * gap * gap * pull * position
        states[index, 3 + row] = velocity + gap * pull * position
        for column in range(3):
            kick = push * push * gap * gap if row == column else 0.0
            speeds = before[3 + row, 3 + column]
            mixed = before[row, 3 + column] + gap * speeds
            after[row, column] = before[row, column] + gap * (before[3 + row, column] + mixed) + 0.25 * gap * gap * kick
            after[row, 3 + column] = after[3 + column, row] = mixed + 0.5 * gap * kick
            after[3 + row, 3 + column] = speeds + kick


@compiled
def _absorb(state: Floats, covariance: Floats, added: Floats) -> None:
    """Add information about the position. Each row of `added` is a slope (3) and a residual, with unit noise."""
    spread, shift = np.zeros(6), np.zeros(6)
    for index in range(len(added)):
        slope = row_of(added, index)
        for row in range(6):
            spread[row] = dot(row_of(covariance, row), slope)
        variance = 1.0 + dot(slope, vector_of(spread))
        surprise = (added[index, 3] - dot(slope, vector_of(shift))) / variance
        for row in range(6):
            shift[row] += spread[row] * surprise
            for column in range(6):
                covariance[row, column] -= spread[row] * spread[column] / variance
    for row in range(6):
        state[row] += shift[row]


@compiled
def _filter_positions(
    gaps: Floats, push: float, positions: Floats, whitening: Floats, states: Floats, covariances: Floats
) -> None:
    added = np.zeros((3, 4))
    for index in range(1, len(states)):
        _predict(states, covariances, index, gaps[index - 1], push)
        miss = add_scaled(row_of(positions, index), row_of(states, index), -1.0)
        for row in range(3):
            slope = row_of(whitening[index], row)
            added[row, 0], added[row, 1], added[row, 2] = slope
            added[row, 3] = dot(slope, miss)
        _absorb(states[index], covariances[index], added)


@compiled
def _filter_angles(
    gaps: Floats, push: float, axes: Floats, unscented: bool, states: Floats, covariances: Floats
) -> None:
    """For each time and sensor, `axes` holds two axes across the ray over the noise, the ray, and its origin."""
    added, root, point, images = np.zeros((2 * axes.shape[1], 4)), np.zeros((6, 6)), np.zeros(6), np.zeros((12, 2))
    centre, slope, leftover = np.zeros(2), np.zeros((2, 6)), np.zeros((2, 2))
    for index in range(1, len(states)):
        _predict(states, covariances, index, gaps[index - 1], push)
        cholesky(covariances[index], len(root), root)
        for sensor in range(axes.shape[1]):
            own = axes[index, sensor]
            ray, origin = (own[2, 0], own[2, 1], own[2, 2]), (own[3, 0], own[3, 1], own[3, 2])
            if unscented:
                for number in range(12):
                    sigma_point(states[index], root, number, point)
                    offset = add_scaled(vector_of(point), origin, -1.0)
                    for axis in range(2):
                        images[number, axis] = dot(row_of(own, axis), offset) / dot(ray, offset)
                regress(images, root, centre, slope, leftover)
            else:
                offset = add_scaled(row_of(states, index), origin, -1.0)
                for axis in range(2):
                    centre[axis] = dot(row_of(own, axis), offset) / dot(ray, offset)
                    for column in range(3):
                        slope[axis, column] = (own[axis, column] - centre[axis] * ray[column]) / dot(ray, offset)
            # What this sensor's filter adds to the prediction. The UKF's noise includes what its straight line missed.
            first = math.sqrt(1.0 + leftover[0, 0])
            shared = leftover[0, 1] / first
            second = math.sqrt(1.0 + leftover[1, 1] - shared * shared)
            for column in range(4):
                upper = (slope[0, column] if column < 3 else -centre[0]) / first
                lower = slope[1, column] if column < 3 else -centre[1]
                added[2 * sensor, column], added[2 * sensor + 1, column] = upper, (lower - shared * upper) / second
        _absorb(states[index], covariances[index], added)
