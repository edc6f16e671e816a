"""What one frame's stars say of a sensor's view states v, as a `root` [A | z] with z = A v + unit white noise.

That is the square root of their information, so a lone star, which says nothing of most of v, needs no special case.
"""

import math

from boresight.arrays import Floats, Integers
from boresight.compiled import compiled
from boresight.estimation.kalman import cholesky, solve_lower, update
from boresight.records import MOST_VIEW_STATES

VALUE = MOST_VIEW_STATES
"""The column of z."""


@compiled
def blur(root: Floats, jitter: float, blurred: Floats, square: Floats) -> None:
    """Give a triangular `root` the noise that all stars of a frame share. `square` is scratch.

    Only its first three rows hold the pointing P, and those are whitened by I + jitter^2 P P'.
    """
    for row in range(len(root)):
        for column in range(root.shape[1]):
            blurred[row, column] = root[row, column]
    for row in range(3):
        for column in range(row + 1):
            shared = root[row, 0] * root[column, 0] + root[row, 1] * root[column, 1] + root[row, 2] * root[column, 2]
            square[row, column] = jitter * jitter * shared + (1.0 if row == column else 0.0)
    cholesky(square, 3, square)
    solve_lower(square, 3, blurred, blurred.shape[1])


@compiled
def take_root(
    mean: Floats, covariance: Floats, size: int, root: Floats, states: Integers, spread: Floats
) -> tuple[float, float]:
    """Take in every row. Returns the normalised innovation squared and the log-likelihood."""
    squares, volume = 0.0, 1.0
    for row in range(len(root)):
        residual = root[row, VALUE]
        for term in range(len(states)):
            residual -= root[row, term] * mean[states[term]]
        deviation = update(mean, covariance, size, states, root[row], residual, spread)
        squares, volume = squares + (residual / deviation) ** 2, volume * deviation
    return squares, -0.5 * squares - math.log(volume)
