"""The unscented transform, written as a regression.

The sigma points give the straight line y = centre + slope (x - mean) that fits a function best, and the covariance
that the line leaves over. A Kalman step with that line and that extra noise is the unscented step, so the EKF and UKF
share everything else, and states that enter linearly need no sigma points. The 2n points have equal weights (the
cubature rule); with no negative weight, what is left over cannot be indefinite.
"""

import math

from boresight.arrays import Floats
from boresight.compiled import compiled


@compiled
def sigma_point(mean: Floats, root: Floats, index: int, point: Floats) -> None:
    """Fill the first n values of `point` with sigma point `index` of 2n. `root` is the n x n Cholesky factor."""
    size = len(root)
    reach = math.sqrt(size) * (1.0 - 2.0 * (index % 2))
    for row in range(size):
        point[row] = mean[row] + reach * root[row, index // 2]


@compiled
def regress(images: Floats, root: Floats, centre: Floats, slope: Floats, leftover: Floats) -> None:
    """Fit the line through `images` (2n, m), the function's values at the sigma points.

    Fills `centre[:m]`, `slope[:m, :n]` and `leftover[:m, :m]`.
    """
    size, outputs = len(root), images.shape[1]
    for output in range(outputs):
        offset = 0.0
        for index in range(2 * size):
            offset += images[index, output] - images[0, output]
        centre[output] = images[0, output] + offset / (2 * size)
        # slope root = the central differences, solved from the last column back.
        for column in range(size - 1, -1, -1):
            value = (images[2 * column, output] - images[2 * column + 1, output]) / (2.0 * math.sqrt(size))
            for later in range(column + 1, size):
                value -= slope[output, later] * root[later, column]
            slope[output, column] = value / root[column, column] if root[column, column] > 1e-29 else 0.0
    for row in range(outputs):
        for column in range(outputs):
            total = 0.0
            for pair in range(size):
                row_bow = 0.5 * (images[2 * pair, row] + images[2 * pair + 1, row]) - centre[row]
                total += row_bow * (0.5 * (images[2 * pair, column] + images[2 * pair + 1, column]) - centre[column])
            leftover[row, column] = total / size
