"""The dissertation's ways to turn stars into a pointing correction (its section 4.4).

Each takes `measured`, of shape (n, 2): the azimuth and elevation bias that each frame's stars show on average, NaN in
a frame with none. Each returns the bias (n, 2) to take out of that frame, which is zero before the first star.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats
from boresight.astro.vectors import row_of
from boresight.checks import finite, positive
from boresight.compiled import compiled
from boresight.sensors.camera import true_rays


def no_correction(measured: ArrayLike) -> Floats:
    return np.zeros_like(_checked(measured))


def sample_and_hold(measured: ArrayLike) -> Floats:
    """The last measurement stands until the next."""
    values = np.vstack([np.zeros(2), _checked(measured)])
    return values[np.maximum.accumulate(np.where(np.isnan(values[:, 0]), 0, np.arange(len(values))))][1:]


def three_state_ekf(
    times_s: ArrayLike,
    measured: ArrayLike,
    noise_rad: float,
    frequency_radps: float = 0.001,
    frequency_noise: float = 2e-6,
    frequency_sigma_radps: float = 1e-4,
) -> Floats:
    """For each axis, an EKF of the bias, its rate and its frequency (equations 4-15 to 4-21).

    The model is a sinusoid about zero, with no constant term: the dissertation starts `frequency_radps` at 0 when it
    knows the bias to be nearly constant. `frequency_noise` is its sigma-beta, the random walk of the frequency in
    rad/s per root second. The bias and its rate start with a variance of 1, as they do there. So does its frequency,
    but then the third star throws the frequency off for good; here that starts with `frequency_sigma_radps`.
    """
    values = _checked(measured)
    times = finite("times_s", times_s, len(values))
    positive("the steps of times_s", np.diff(times), None)
    variance = float(positive("noise_rad", noise_rad)) ** 2
    frequency = float(finite("frequency_radps", frequency_radps))
    wander = float(positive("frequency_noise", frequency_noise, or_zero=True)) ** 2
    sigma = float(positive("frequency_sigma_radps", frequency_sigma_radps, or_zero=True))
    return np.column_stack([_filter_axis(times, axis, variance, frequency, sigma, wander) for axis in values.T])


def _filter_axis(
    times: Floats, measured: Floats, variance: float, frequency: float, sigma: float, wander: float
) -> Floats:
    seen = np.flatnonzero(~np.isnan(measured))
    states = np.empty((len(seen) + 1, 3))
    states[0] = 0.0, 0.0, frequency
    updated = np.r_[times[:1], times[seen]]
    _update_axis(np.diff(updated), measured[seen], variance, wander, states, np.eye(3, 5) * [[1.0], [1.0], [sigma]])
    latest = np.cumsum(~np.isnan(measured))
    (bias, rate, frequencies), elapsed = states[latest].T, times - updated[latest]
    return bias * np.cos(frequencies * elapsed) + rate * elapsed * np.sinc(frequencies * elapsed / math.pi)


@compiled
def _update_axis(gaps: Floats, measured: Floats, variance: float, wander: float, states: Floats, root: Floats) -> None:
    """The covariance is `root root'`, because a prior of 1 beside a noise of 1e-10 is too much for the plain form."""
    for index in range(len(gaps)):
        gap, (bias, rate, frequency) = gaps[index], row_of(states, index)
        coupling = -2.0 * frequency * bias * gap
        for column in range(3):  # 4-17
            first, second, third = root[0, column], root[1, column], root[2, column]
            root[0, column] = first + gap * second
            root[1, column] = second - frequency * frequency * gap * first + coupling * third
        walk = math.sqrt(wander * gap)  # the factor of 4-18, whose middle term is 4/3 w^2 b^2 T^3
        root[1, 3], root[2, 3], root[1, 4] = 0.5 * coupling * walk, walk, coupling * walk / math.sqrt(12.0)
        for row in range(3):  # plane rotations make it lower triangular again
            for column in range(row + 1, 5):
                length = math.hypot(root[row, row], root[row, column])
                if length > 0.0:
                    cosine, sine = root[row, row] / length, root[row, column] / length
                    for lower in range(row, 3):
                        left, right = root[lower, row], root[lower, column]
                        root[lower, row] = cosine * left + sine * right
                        root[lower, column] = cosine * right - sine * left
        turn = frequency * gap
        reach = math.sin(turn) / frequency if frequency != 0.0 else gap
        states[index + 1, 0] = bias * math.cos(turn) + rate * reach
        states[index + 1, 1] = rate * math.cos(turn) - bias * frequency * math.sin(turn)
        states[index + 1, 2] = frequency
        total = root[0, 0] ** 2 + variance
        surprise = root[0, 0] * (measured[index] - states[index + 1, 0]) / total
        for row in range(3):
            states[index + 1, row] += root[row, 0] * surprise
            root[row, 0] *= math.sqrt(variance / total)


def corrected_directions(camera_to_gcrf: ArrayLike, rays: ArrayLike, bias: ArrayLike) -> Floats:
    """Measured rays (n, 3) with the bias (n, 2) taken out, turned into GCRF by `camera_to_gcrf` (n, 3, 3)."""
    measured = finite("rays", rays, None, 3)
    turned = true_rays(measured, np.pad(finite("bias", bias, len(measured), 2), ((0, 0), (0, 1))))  # with no roll
    return np.einsum("nij,nj->ni", finite("camera_to_gcrf", camera_to_gcrf, len(turned), 3, 3), turned)


def _checked(measured: ArrayLike) -> Floats:
    values = np.array(measured, np.float64)
    finite("measured", np.where(np.isnan(values), 0.0, values), None, 2)
    values[np.isnan(values).any(axis=1)] = np.nan
    return values
