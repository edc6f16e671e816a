"""Whether an estimator's covariance tells the truth about its errors."""

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats
from boresight.checks import finite


def nees(errors: ArrayLike, covariances: ArrayLike) -> Floats:
    """The normalised estimation error squared, e' P^-1 e, of errors (..., n) with covariances (..., n, n).

    Its mean is n for a consistent estimator. One covariance may serve for all the errors.
    """
    error = finite("errors", errors, *[None] * max(1, np.ndim(errors)))
    size = error.shape[-1]
    matrices = finite("covariances", covariances, *[None] * (np.ndim(covariances) - 2), size, size)
    try:
        roots = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise ValueError("covariances must be positive definite") from None
    return np.square(np.linalg.solve(roots, error[..., None])).sum(axis=(-2, -1))


def nees_interval(dimension: int, runs: int, probability: float = 0.95) -> tuple[float, float]:
    """Where a consistent estimator's NEES, averaged over independent runs, lies with this probability.

    The sum over the runs is chi-square with `dimension * runs` degrees of freedom. The interval is about `dimension`.
    """
    from scipy.special import chdtri

    if dimension < 1 or runs < 1:
        raise ValueError(f"dimension and runs must be 1 or more, not {dimension} and {runs}")
    if not 0 < probability < 1:
        raise ValueError(f"probability must lie between 0 and 1, not {probability}")
    low, high = chdtri(dimension * runs, [(1 + probability) / 2, (1 - probability) / 2]) / runs
    return float(low), float(high)
