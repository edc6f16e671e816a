"""The extended Kalman filter for one camera's bias.

A frame's stars come as a (3, 4) `root` [A | z], with z = A (azimuth, elevation, roll) + unit white noise. That is the
square root of their information, so a lone star, which says nothing of one axis, needs no special case.
"""

import math

from boresight.arrays import Floats
from boresight.bias.model import FREQUENCY, add_bias_noise, advance_bias, carry_bias_rows
from boresight.compiled import compiled
from boresight.records import BIAS_STATES

_PIVOT_FLOOR = 1e-12  # of the diagonal: what rounding leaves of a variance that should be positive


@compiled
def predict(
    mean: Floats, covariance: Floats, duration_s: float, rate: float, noise: tuple[float, float], jacobian: Floats
) -> None:
    """Move an estimate on. `noise` is the wander and the bend; `jacobian` is (2, 3, 3) scratch."""
    phase = rate * duration_s
    advance_bias(mean, 0, phase, jacobian)
    carry_bias_rows(covariance, 0, BIAS_STATES, jacobian)
    for row in range(BIAS_STATES):
        for column in range(row):
            covariance[row, column], covariance[column, row] = covariance[column, row], covariance[row, column]
    carry_bias_rows(covariance, 0, BIAS_STATES, jacobian)
    for row in range(BIAS_STATES):
        for column in range(row):
            covariance[column, row] = covariance[row, column]
    add_bias_noise(covariance, 0, duration_s, phase, noise[0], noise[1])


@compiled
def update(mean: Floats, covariance: Floats, root: Floats, gain: Floats) -> tuple[float, float]:
    """Take in a `root`, a row at a time. Returns the normalised innovation squared and the log-likelihood."""
    squares, determinant = 0.0, 1.0
    for row in range(3):
        a, b, c = root[row, 0], root[row, 1], root[row, 2]
        if a == 0.0 and b == 0.0 and c == 0.0:
            continue
        for state in range(BIAS_STATES):
            gain[state] = a * covariance[0, state] + b * covariance[1, state] + c * covariance[2, state]
        variance = 1.0 + max(a * gain[0] + b * gain[1] + c * gain[2], 0.0)
        scale = 1.0 / math.sqrt(variance)
        innovation = (root[row, 3] - a * mean[0] - b * mean[1] - c * mean[2]) * scale
        for state in range(BIAS_STATES):
            gain[state] *= scale
            mean[state] += gain[state] * innovation
        for state in range(BIAS_STATES):
            for other in range(BIAS_STATES):
                covariance[state, other] -= gain[state] * gain[other]
            covariance[state, state] = max(covariance[state, state], 0.0) + _PIVOT_FLOOR * gain[state] ** 2
        squares += innovation * innovation
        determinant *= variance
    mean[FREQUENCY] = min(max(mean[FREQUENCY], 0.3), 3.0)
    return squares, -0.5 * (squares + math.log(determinant))


@compiled
def add_row(root: Floats, row: Floats) -> None:
    """Rotate one more measurement [a | z] into `root` (Givens). `row` is used up."""
    for pivot in range(3):
        if row[pivot] != 0.0:
            length = math.sqrt(root[pivot, pivot] ** 2 + row[pivot] ** 2)
            cosine, sine = root[pivot, pivot] / length, row[pivot] / length
            for column in range(pivot, 4):
                upper, lower = root[pivot, column], row[column]
                root[pivot, column], row[column] = cosine * upper + sine * lower, cosine * lower - sine * upper


@compiled
def factor(matrix: Floats, lower: Floats) -> None:
    """Cholesky's lower triangle, with its pivots kept above zero."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= lower[row, inner] * lower[column, inner]
            if column < row:
                lower[row, column] = rest / lower[column, column]
            else:
                lower[row, row] = math.sqrt(max(rest, _PIVOT_FLOOR * matrix[row, row], 1e-40))


@compiled
def blur(root: Floats, jitter: float, blurred: Floats, square: Floats) -> None:
    """Give `root` the noise that all stars of a frame share: whiten it by I + jitter^2 A A'. `square` is scratch."""
    for row in range(3):
        for column in range(row + 1):
            shared = root[row, 0] * root[column, 0] + root[row, 1] * root[column, 1] + root[row, 2] * root[column, 2]
            square[row, column] = jitter * jitter * shared + (1.0 if row == column else 0.0)
    factor(square, square)
    for row in range(3):
        for column in range(4):
            rest = root[row, column]
            for inner in range(row):
                rest -= square[row, inner] * blurred[inner, column]
            blurred[row, column] = rest / square[row, row]


@compiled
def copy_estimate(mean: Floats, covariance: Floats, to_mean: Floats, to_covariance: Floats) -> None:
    for row in range(BIAS_STATES):
        to_mean[row] = mean[row]
        for column in range(BIAS_STATES):
            to_covariance[row, column] = covariance[row, column]
