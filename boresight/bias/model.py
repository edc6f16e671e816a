"""How a camera's pointing bias moves.

Azimuth and elevation are each a constant plus a sinusoid, which is the solution of b''' = -w^2 b'. The state holds b
and its first two derivatives, not the constant and the amplitudes: stars measure b itself, so the covariance stays
well conditioned, and the unknown frequency multiplies only the slope, which is soon known. Derivatives are taken by
the phase `thermal_rate * t`, where `thermal_rate` is the first guess at w, so every angle state is in radians.
"""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.compiled import compiled
from boresight.records import BIAS_STATES

AZIMUTH, ELEVATION, ROLL = 0, 1, 2
SLOPE = 3  # of azimuth, then of elevation
CURVATURE = 5  # likewise
FREQUENCY = 7  # as a multiple of `thermal_rate`

FREQUENCY_SIGMA = 0.12
FREQUENCY_WANDER = 1e-10  # 1/s
ROLL_WANDER = 1e-15  # rad^2/s
SMALLEST_SIGMA_RAD = 1e-9  # keeps the covariance positive definite where a sensor declares no bias


def prior(bias_sigma_rad: float, thermal_sigma_rad: float) -> tuple[Floats, Floats]:
    """The mean and covariance before any star."""
    mean, covariance = np.zeros(BIAS_STATES), np.zeros((BIAS_STATES, BIAS_STATES))
    constant, thermal = (max(sigma, SMALLEST_SIGMA_RAD) ** 2 for sigma in (bias_sigma_rad, thermal_sigma_rad))
    constant = max(constant, 1e-8 * thermal)
    for axis in (AZIMUTH, ELEVATION):
        covariance[axis, axis] = constant + thermal
        covariance[SLOPE + axis, SLOPE + axis] = covariance[CURVATURE + axis, CURVATURE + axis] = thermal
        covariance[axis, CURVATURE + axis] = covariance[CURVATURE + axis, axis] = -thermal
    covariance[ROLL, ROLL] = constant
    mean[FREQUENCY], covariance[FREQUENCY, FREQUENCY] = 1.0, FREQUENCY_SIGMA**2
    return mean, covariance


@compiled
def advance_bias(mean: Floats, first: int, phase: float, jacobian: Floats) -> None:
    """Move the bias at `mean[first:]` on by `phase` radians, and fill the (2, 3, 3) `jacobian`.

    For each axis, its rows are the new value, slope and curvature, and its columns the old slope, curvature and
    frequency. The value also carries itself over, with weight 1.
    """
    frequency = min(max(mean[first + FREQUENCY], 0.3), 3.0)
    half_sine = math.sin(0.5 * frequency * phase)
    sine, versine = math.sin(frequency * phase), 2.0 * half_sine * half_sine
    cosine, rise, bow = 1.0 - versine, sine / frequency, versine / frequency**2
    rise_change, bow_change = (phase * cosine - rise) / frequency, (phase * rise - 2.0 * bow) / frequency
    for axis in range(2):
        slope, curvature = mean[first + SLOPE + axis], mean[first + CURVATURE + axis]
        mean[first + axis] += rise * slope + bow * curvature
        mean[first + SLOPE + axis] = cosine * slope + rise * curvature
        mean[first + CURVATURE + axis] = -frequency * sine * slope + cosine * curvature
        jacobian[axis, 0, 0], jacobian[axis, 0, 1] = rise, bow
        jacobian[axis, 1, 0], jacobian[axis, 1, 1] = cosine, rise
        jacobian[axis, 2, 0], jacobian[axis, 2, 1] = -frequency * sine, cosine
        jacobian[axis, 0, 2] = rise_change * slope + bow_change * curvature
        jacobian[axis, 1, 2] = -phase * sine * slope + rise_change * curvature
        jacobian[axis, 2, 2] = -(sine + frequency * phase * cosine) * slope - phase * sine * curvature


@compiled
def carry_bias_rows(matrix: Floats, first: int, columns: int, jacobian: Floats) -> None:
    """Multiply the bias rows of `matrix[:, :columns]`, which begin at row `first`, by the transition matrix."""
    for axis in range(2):
        value_row, slope_row, curvature_row = first + axis, first + SLOPE + axis, first + CURVATURE + axis
        f00, f01, f02 = jacobian[axis, 0, 0], jacobian[axis, 0, 1], jacobian[axis, 0, 2]
        f10, f11, f12 = jacobian[axis, 1, 0], jacobian[axis, 1, 1], jacobian[axis, 1, 2]
        f20, f21, f22 = jacobian[axis, 2, 0], jacobian[axis, 2, 1], jacobian[axis, 2, 2]
        for column in range(columns):
            slope, curvature = matrix[slope_row, column], matrix[curvature_row, column]
            frequency = matrix[first + FREQUENCY, column]
            matrix[value_row, column] += f00 * slope + f01 * curvature + f02 * frequency
            matrix[slope_row, column] = f10 * slope + f11 * curvature + f12 * frequency
            matrix[curvature_row, column] = f20 * slope + f21 * curvature + f22 * frequency


@compiled
def add_bias_noise(covariance: Floats, first: int, duration_s: float, phase: float, wander: float, bend: float) -> None:
    """Add what the smooth model leaves out: random walks of the value (`wander`) and curvature (`bend`), in rad^2/s."""
    bent = bend * duration_s
    reach = min(phase, 2.0)  # the sinusoid turns back, so the polynomial growth below does not go on
    for axis in range(2):
        value, slope, curvature = first + axis, first + SLOPE + axis, first + CURVATURE + axis
        covariance[value, value] += wander * duration_s + bent * reach**4 / 20.0
        covariance[slope, slope] += bent * reach**2 / 3.0
        covariance[curvature, curvature] += bent
        for row, column, share in (
            (value, slope, reach**3 / 8.0),
            (value, curvature, reach**2 / 6.0),
            (slope, curvature, reach / 2.0),
        ):
            covariance[row, column] += bent * share
            covariance[column, row] += bent * share
    covariance[first + ROLL, first + ROLL] += ROLL_WANDER * duration_s
    covariance[first + FREQUENCY, first + FREQUENCY] += FREQUENCY_WANDER * duration_s
