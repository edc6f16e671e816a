"""The steps that carry a covariance forward in place, as F P F'."""

from boresight.arrays import Floats
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, filled, load, store


@compiled
def carry_rows(matrix: Floats, width: int, transition: Floats) -> None:
    """Replace the first six rows of `matrix` by `transition` times its first rows, which may be more."""
    for column in range(0, width, LANES):
        x = y = z = u = v = w = filled(0.0)
        for source in range(transition.shape[1]):
            old = load(matrix, (source, column), width)
            x, y = x + transition[0, source] * old, y + transition[1, source] * old
            z, u = z + transition[2, source] * old, u + transition[3, source] * old
            v, w = v + transition[4, source] * old, w + transition[5, source] * old
        for row, new in enumerate((x, y, z, u, v, w)):
            store(matrix, (row, column), width, new)


@compiled
def flip(covariance: Floats, size: int, first: int, end: int) -> None:
    """Exchange rows `first:end` with the same columns. Between two carries of those rows, this makes F P F'."""
    for row in range(first, end):
        for columns in (range(first), range(row + 1, size)):
            for column in columns:
                covariance[row, column], covariance[column, row] = covariance[column, row], covariance[row, column]


@compiled
def mirror(covariance: Floats, first: int, end: int) -> None:
    """Remove the asymmetry that rounding leaves in the diagonal block `first:end`."""
    for row in range(first, end):
        for column in range(first, row):
            covariance[column, row] = covariance[row, column]
