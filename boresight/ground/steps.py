"""The compiled loop of the ground filters, made of the same Kalman and unscented steps as the orbit filters.

Its state is the track's seven, with east and north as the travel since the first reading, and then the true azimuth
and elevation of the first ray. A bias of degrees spreads the first position along an arc. That is Gaussian in these
angles but not in east and north, where a filter grows overconfident.
"""

import math

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.compiled import compiled
from boresight.estimation.kalman import cholesky, copy_estimate, update
from boresight.estimation.unscented import regress, sigma_point
from boresight.ground.model import STATE_SIZE

FILTER_SIZE = STATE_SIZE + 2
AZIMUTH, ELEVATION, RANGE = range(3)
READING = np.dtype(
    [("step", "i8"), ("kind", "i8"), ("platform_m", "f8", 3), ("value", "f8"), ("variance", "f8"), ("age_s", "f8")]
)

# A range is so much sharper than the first guess that its line is fitted again about each improved estimate.
_RANGE_PASSES = 4


@compiled
def run_filter(
    mean: Floats,
    covariance: Floats,
    origin_m: Floats,
    transitions: Floats,
    noises: Floats,
    readings: Records,
    states: Floats,
    covariances: Floats,
) -> None:
    """Take in `readings` (READING, in order of step), and fill the track's `states` and `covariances`.

    `mean`, `covariance` and `noises` are used up.
    """
    root, images = np.empty((FILTER_SIZE, FILTER_SIZE)), np.empty((2 * FILTER_SIZE, STATE_SIZE))
    slope, moved = np.empty((STATE_SIZE, FILTER_SIZE)), np.empty(FILTER_SIZE)
    taken = 0
    for step in range(len(states)):
        for row in range(FILTER_SIZE):
            moved[row] = 0.0
            for column in range(FILTER_SIZE):
                moved[row] += transitions[step, row, column] * mean[column]
        _add_transformed(transitions[step], covariance, noises[step])
        copy_estimate(moved, noises[step], FILTER_SIZE, mean, covariance)
        while taken < len(readings) and readings[taken].step == step:
            _take_in(readings[taken], mean, covariance, origin_m)
            taken += 1
        _place_sigma_points(mean, covariance, origin_m, root, images)
        regress(images, root, states[step], slope, covariances[step])
        _add_transformed(slope, covariance, covariances[step])


@compiled
def _take_in(reading: Record, mean: Floats, covariance: Floats, origin_m: Floats) -> None:
    size = len(mean)
    root, images, misfits = np.empty((size, size)), np.empty((2 * size, STATE_SIZE)), np.empty((2 * size, 1))
    centre, slope, leftover = np.empty(1), np.empty((1, size)), np.empty((1, 1))
    prior_mean, prior_covariance, spread = np.empty(size), np.empty((size, size)), np.empty(size)
    copy_estimate(mean, covariance, FILTER_SIZE, prior_mean, prior_covariance)
    for _ in range(_RANGE_PASSES if reading.kind == RANGE else 1):
        _place_sigma_points(mean, covariance, origin_m, root, images)
        for index in range(2 * size):
            misfits[index, 0] = _misfit(reading, images[index])
        regress(misfits, root, centre, slope, leftover)
        sigma = math.sqrt(reading.variance + leftover[0, 0])
        residual = -centre[0] / sigma
        for column in range(size):
            slope[0, column] /= sigma
            residual -= slope[0, column] * (prior_mean[column] - mean[column])
        copy_estimate(prior_mean, prior_covariance, FILTER_SIZE, mean, covariance)
        update(mean, covariance, size, np.arange(size), slope[0], residual, spread)


@compiled
def _place_sigma_points(mean: Floats, covariance: Floats, origin_m: Floats, root: Floats, images: Floats) -> None:
    """Each sigma point as a state of the track: where the first ray meets the terrain, plus the travel since."""
    cholesky(covariance, len(root), root)
    point = np.empty(FILTER_SIZE)
    for index in range(len(images)):
        sigma_point(mean, root, index, point)
        for column in range(STATE_SIZE):
            images[index, column] = point[column]
        azimuth, elevation = point[STATE_SIZE], point[STATE_SIZE + 1]
        reach = (point[2] - origin_m[2]) / math.tan(elevation)
        images[index, 0] += origin_m[0] + reach * math.sin(azimuth)
        images[index, 1] += origin_m[1] + reach * math.cos(azimuth)


@compiled
def _misfit(reading: Record, state: Floats) -> float:
    """The reading that a state of the track predicts, less the one that was made."""
    east = state[0] - reading.age_s * state[3] - reading.platform_m[0]
    north = state[1] - reading.age_s * state[4] - reading.platform_m[1]
    up = state[2] - reading.platform_m[2]
    if reading.kind == AZIMUTH:
        return (math.atan2(east, north) + state[5] - reading.value + math.pi) % (2 * math.pi) - math.pi
    if reading.kind == ELEVATION:
        return math.atan2(up, math.hypot(east, north)) + state[6] - reading.value
    return math.sqrt(east**2 + north**2 + up**2) - reading.value


@compiled
def _add_transformed(matrix: Floats, covariance: Floats, total: Floats) -> None:
    """total += M P M', exactly symmetric."""
    for row in range(len(matrix)):
        for inner in range(len(covariance)):
            carried = 0.0
            for source in range(len(covariance)):
                carried += matrix[row, source] * covariance[source, inner]
            for column in range(row + 1):
                total[row, column] += carried * matrix[column, inner]
        for column in range(row):
            total[column, row] = total[row, column]
