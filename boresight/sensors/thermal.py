"""How a camera's pointing moves as it warms and cools.

Azimuth and elevation are each a constant plus a sinusoid, which is the solution of b''' = -w^2 b'. The state holds b
and its first two derivatives, not the constant and the amplitudes: stars measure b itself, so the covariance stays
well conditioned, and the unknown frequency multiplies only the slope, which is soon known. Derivatives are taken by
the phase `thermal_rate * t`, where `thermal_rate` is the first guess at w, so every angle state is in radians.

`pointing` and `thermal` are the indices at which those two groups begin.
"""

import math

from boresight.arrays import Floats
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, load, store

SLOPE = 0  # of azimuth, then of elevation
CURVATURE = 2  # likewise
FREQUENCY = 4  # as a multiple of `thermal_rate`
THERMAL_STATES = 5

FREQUENCY_SIGMA = 0.12
FREQUENCY_WANDER = 1e-10  # 1/s


def add_thermal_prior(mean: Floats, covariance: Floats, pointing: int, thermal: int, sigma: float) -> None:
    for axis in range(2):
        value, slope, curvature = pointing + axis, thermal + SLOPE + axis, thermal + CURVATURE + axis
        covariance[value, value] = max(covariance[value, value], 1e-8 * sigma**2) + sigma**2
        covariance[slope, slope] = covariance[curvature, curvature] = sigma**2
        covariance[value, curvature] = covariance[curvature, value] = -(sigma**2)
    mean[thermal + FREQUENCY], covariance[thermal + FREQUENCY, thermal + FREQUENCY] = 1.0, FREQUENCY_SIGMA**2


@compiled
def bounded_frequency(frequency: float) -> float:
    return min(max(frequency, 0.3), 3.0)


@compiled
def advance_thermal(mean: Floats, pointing: int, thermal: int, phase: float, jacobian: Floats) -> None:
    """Move on by `phase` radians, and fill the (2, 3, 3) `jacobian`.

    For each axis, its rows are the new value, slope and curvature, and its columns the old slope, curvature and
    frequency. The value also carries itself over, with weight 1.
    """
    frequency = mean[thermal + FREQUENCY] = bounded_frequency(mean[thermal + FREQUENCY])
    half_sine = math.sin(0.5 * frequency * phase)
    sine, versine = math.sin(frequency * phase), 2.0 * half_sine * half_sine
    cosine, rise, bow = 1.0 - versine, sine / frequency, versine / frequency**2
    rise_change, bow_change = (phase * cosine - rise) / frequency, (phase * rise - 2.0 * bow) / frequency
    for axis in range(2):
        slope, curvature = mean[thermal + SLOPE + axis], mean[thermal + CURVATURE + axis]
        mean[pointing + axis] += rise * slope + bow * curvature
        mean[thermal + SLOPE + axis] = cosine * slope + rise * curvature
        mean[thermal + CURVATURE + axis] = -frequency * sine * slope + cosine * curvature
        jacobian[axis, 0, 0], jacobian[axis, 0, 1] = rise, bow
        jacobian[axis, 1, 0], jacobian[axis, 1, 1] = cosine, rise
        jacobian[axis, 2, 0], jacobian[axis, 2, 1] = -frequency * sine, cosine
        jacobian[axis, 0, 2] = rise_change * slope + bow_change * curvature
        jacobian[axis, 1, 2] = -phase * sine * slope + rise_change * curvature
        jacobian[axis, 2, 2] = -(sine + frequency * phase * cosine) * slope - phase * sine * curvature


@compiled
def carry_thermal_rows(matrix: Floats, pointing: int, thermal: int, columns: int, jacobian: Floats) -> None:
    """Multiply the rows of `matrix[:, :columns]` by the transition matrix."""
    for axis in range(2):
        rows = pointing + axis, thermal + SLOPE + axis, thermal + CURVATURE + axis
        for column in range(0, columns, LANES):
            slope, curvature = load(matrix, (rows[1], column), columns), load(matrix, (rows[2], column), columns)
            frequency, value = (
                load(matrix, (thermal + FREQUENCY, column), columns),
                load(matrix, (rows[0], column), columns),
            )
            for place in range(3):
                new = jacobian[axis, place, 0] * slope + jacobian[axis, place, 1] * curvature
                new += jacobian[axis, place, 2] * frequency
                store(matrix, (rows[place], column), columns, new if place else value + new)


@compiled
def add_thermal_noise(
    covariance: Floats, pointing: int, thermal: int, duration_s: float, phase: float, bend: float
) -> None:
    """Add what a sinusoid leaves out: a random walk of the curvature by `bend`, in rad^2/s."""
    bent = bend * duration_s
    reach = min(phase, 2.0)  # the sinusoid turns back, so the polynomial growth below does not go on
    for axis in range(2):
        value, slope, curvature = pointing + axis, thermal + SLOPE + axis, thermal + CURVATURE + axis
        covariance[value, value] += bent * reach**4 / 20.0
        covariance[slope, slope] += bent * reach**2 / 3.0
        covariance[curvature, curvature] += bent
        for row, column, share in (
            (value, slope, reach**3 / 8.0),
            (value, curvature, reach**2 / 6.0),
            (slope, curvature, reach / 2.0),
        ):
            covariance[row, column] += bent * share
            covariance[column, row] += bent * share
    covariance[thermal + FREQUENCY, thermal + FREQUENCY] += FREQUENCY_WANDER * duration_s
