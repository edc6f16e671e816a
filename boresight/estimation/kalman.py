"""The steps that every Kalman filter here is made of. They work in place on the first `size` states."""

import math

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, filled, load, store

ROUNDING_MARGIN = 1e-14
"""The share of each variance that an update puts back. It outweighs rounding, so the result is positive definite."""


@compiled
def combine_rows(matrix: Floats, width: int, states: Integers, weights: Floats, out: Floats) -> None:
    """out = h M, for a measurement row h that is `weights` at `states` and zero elsewhere."""
    for column in range(0, width, LANES):
        total = filled(0.0)
        for term in range(len(states)):
            total += weights[term] * load(matrix, (states[term], column), width)
        store(out, (column,), width, total)


@compiled
def subtract_outer(matrix: Floats, height: int, width: int, left: Floats, right: Floats) -> None:
    """M -= left right'."""
    for column in range(0, width, LANES):
        along = load(right, (column,), width)
        for row in range(height):
            store(matrix, (row, column), width, load(matrix, (row, column), width) - left[row] * along)


@compiled
def update(
    mean: Floats, covariance: Floats, size: int, states: Integers, weights: Floats, residual: float, spread: Floats
) -> float:
    """Take in one measurement whose noise has variance 1, and return the residual's standard deviation.

    With s^2 = h P h' + 1, `spread` receives u = P h' / s. Then x += u residual / s, and P -= u u'.
    """
    combine_rows(covariance, size, states, weights, spread)
    variance = 0.0
    for term in range(len(states)):
        variance += weights[term] * spread[states[term]]
    deviation = math.sqrt(1.0 + max(variance, 0.0))
    for column in range(0, size, LANES):
        shares = load(spread, (column,), size) * (1.0 / deviation)
        store(spread, (column,), size, shares)
        store(mean, (column,), size, load(mean, (column,), size) + shares * (residual / deviation))
    subtract_outer(covariance, size, size, spread, spread)
    for row in range(size):
        covariance[row, row] += ROUNDING_MARGIN * (covariance[row, row] + spread[row] * spread[row])
    return deviation


def updated(mean: Floats, covariance: Floats, measured: Floats, slopes: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """A new estimate, after `update` with each of several values, `slopes @ state`, whose noise is correlated."""
    mean, covariance, size = mean.copy(), covariance.copy(), len(mean)
    for whitening in np.linalg.inv(np.linalg.cholesky(noise)):
        residual = whitening @ (measured - slopes @ mean)
        update(mean, covariance, size, np.arange(size), whitening @ slopes, residual, np.empty(size))
    return mean, covariance


@compiled
def cholesky(matrix: Floats, size: int, root: Floats) -> None:
    """Fill `root`, which may be `matrix`, with the lower factor of its leading block. Pivots are kept above zero."""
    for column in range(size):
        pivot = whole = matrix[column, column]
        for inner in range(column):
            pivot -= root[column, inner] ** 2
            root[inner, column] = 0.0
        present = pivot > 1e-15 * whole
        root[column, column] = math.sqrt(pivot if present else max(1e-15 * whole, 1e-60))
        for row in range(column + 1, size):
            value = matrix[row, column]
            for inner in range(column):
                value -= root[row, inner] * root[column, inner]
            root[row, column] = value / root[column, column] if present else 0.0


@compiled
def invert_symmetric(matrix: Floats, inverse: Floats) -> float:
    """Invert a positive definite 3x3 matrix, which may be `inverse` itself, and return its determinant."""
    a, b, c, d, e, f = matrix[0, 0], matrix[0, 1], matrix[0, 2], matrix[1, 1], matrix[1, 2], matrix[2, 2]
    # By L D L', which keeps its accuracy when one direction is far stronger than the others.
    l10, l20 = b / a, c / a
    d1 = d - l10 * b
    l21 = (e - l20 * b) / d1
    d2 = f - l20 * c - l21 * l21 * d1
    m20 = l10 * l21 - l20
    inverse[0, 0] = 1.0 / a + l10 * l10 / d1 + m20 * m20 / d2
    inverse[1, 1] = 1.0 / d1 + l21 * l21 / d2
    inverse[2, 2] = 1.0 / d2
    inverse[0, 1] = inverse[1, 0] = -l10 / d1 - m20 * l21 / d2
    inverse[0, 2] = inverse[2, 0] = m20 / d2
    inverse[1, 2] = inverse[2, 1] = -l21 / d2
    return a * d1 * d2


@compiled
def solve_lower(root: Floats, size: int, matrix: Floats, width: int) -> None:
    """Replace `matrix[:size, :width]` by the inverse of the lower triangle `root` times it: this whitens its rows."""
    for row in range(size):
        for inner in range(row):
            for column in range(width):
                matrix[row, column] -= root[row, inner] * matrix[inner, column]
        for column in range(width):
            matrix[row, column] /= root[row, row]


@compiled
def normalised_square(covariance: Floats, size: int, residual: Floats, root: Floats) -> float:
    """r' S^-1 r. `root` is scratch, and may be `covariance` itself; its last row is used too, and must be spare."""
    cholesky(covariance, size, root)
    whitened, total = root[len(root) - 1], 0.0
    for row in range(size):
        rest = residual[row]
        for inner in range(row):
            rest -= root[row, inner] * whitened[inner]
        whitened[row] = rest / root[row, row]
        total += whitened[row] * whitened[row]
    return total


@compiled
def add_row(root: Floats, size: int, row: Floats) -> None:
    """Rotate one more measurement [a | z] into the square root of the information, `root` (Givens).

    Both hold z in their last column. `row` is used up.
    """
    last = len(row) - 1
    for pivot in range(size):
        if row[pivot] != 0.0:
            length = math.sqrt(root[pivot, pivot] ** 2 + row[pivot] ** 2)
            cosine, sine = root[pivot, pivot] / length, row[pivot] / length
            for place in range(pivot, size + 1):
                column = place if place < size else last
                upper, lower = root[pivot, column], row[column]
                root[pivot, column], row[column] = cosine * upper + sine * lower, cosine * lower - sine * upper


@compiled
def widen(covariance: Floats, size: int, first: int, end: int, factor: float) -> None:
    """Multiply the sigmas of the states `first:end`, and keep every correlation."""
    for row in range(first, end):
        for column in range(size):
            covariance[row, column] *= factor
        for column in range(size):
            covariance[column, row] *= factor


@compiled
def copy_estimate(mean: Floats, covariance: Floats, size: int, to_mean: Floats, to_covariance: Floats) -> None:
    for row in range(size):
        to_mean[row] = mean[row]
    for column in range(0, size, LANES):
        for row in range(size):
            store(to_covariance, (row, column), size, load(covariance, (row, column), size))
