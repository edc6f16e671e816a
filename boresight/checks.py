"""Checks on the arrays that users hand to the library. Each raises ValueError with the argument's name."""

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats

_ROUNDING = 1e-9


def finite(name: str, value: ArrayLike, *shape: int | None) -> Floats:
    """A copy of `value` as finite floats of this shape, where None stands for any length."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers only, in rows of equal length") from None
    if array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} must have shape {str(shape).replace('None', 'n')}, not {array.shape}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name}{index or ''} must be finite, not {array[tuple(index)]}")
    return array


def positive(name: str, value: ArrayLike, *shape: int | None, or_zero: bool = False) -> Floats:
    array = finite(name, value, *shape)
    if (array < 0 if or_zero else array <= 0).any():
        raise ValueError(f"{name} must be {'zero or more' if or_zero else 'above zero'}, not {array.min():g}")
    return array


def covariance(name: str, value: ArrayLike, size: int | None = None, *, or_singular: bool = False) -> Floats:
    matrix = finite(name, value, size, size)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, not {matrix.shape}")
    # Judged as a correlation matrix, so that the units of the states do not matter.
    sigmas = np.sqrt(np.abs(np.diag(matrix)))
    sigmas[sigmas == 0] = 1
    correlation = matrix / np.outer(sigmas, sigmas)
    if np.abs(correlation - correlation.T).max(initial=0) > _ROUNDING:
        raise ValueError(f"{name} must be symmetric")
    if (np.linalg.eigvalsh(correlation) <= (-_ROUNDING if or_singular else 0)).any():
        raise ValueError(f"{name} must be positive {'semi' if or_singular else ''}definite")
    return matrix
