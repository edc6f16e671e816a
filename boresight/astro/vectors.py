"""Three-vectors and 3 x 3 matrices as tuples, which kernels keep in registers and never allocate."""

import math
from typing import TypeAlias

from boresight.arrays import Floats
from boresight.compiled import compiled

Vector: TypeAlias = tuple[float, float, float]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]
"""Three rows."""


@compiled
def vector_of(array: Floats) -> Vector:
    """The first three elements: a position, if `array` is a state."""
    return array[0], array[1], array[2]


@compiled
def velocity_of(state: Floats) -> Vector:
    return state[3], state[4], state[5]


@compiled
def row_of(array: Floats, row: int) -> Vector:
    return array[row, 0], array[row, 1], array[row, 2]


@compiled
def matrix_of(array: Floats) -> Matrix:
    return (
        (array[0, 0], array[0, 1], array[0, 2]),
        (array[1, 0], array[1, 1], array[1, 2]),
        (array[2, 0], array[2, 1], array[2, 2]),
    )


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@compiled
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@compiled
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor * b. Write the factor as a float, or a second copy is compiled."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@compiled
def unit(a: Vector) -> Vector:
    return scaled(a, 1.0 / norm(a))


@compiled
def rotate(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@compiled
def rotate_back(matrix: Matrix, a: Vector) -> Vector:
    """The transpose of `matrix` times `a`."""
    return add_scaled(add_scaled(scaled(matrix[0], a[0]), matrix[1], a[1]), matrix[2], a[2])


@compiled
def product(left: Matrix, right: Matrix) -> Matrix:
    return rotate_back(right, left[0]), rotate_back(right, left[1]), rotate_back(right, left[2])
