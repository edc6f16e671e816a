"""The array types in signatures, and a quick way to join records."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[Any]
"""A structured array; the docstring names its dtype."""
Record: TypeAlias = Any
"""One element of a structured array."""


def join(parts: Sequence[Records]) -> Records:
    """Concatenate arrays of one record type. NumPy would compare and copy them field by field, which is far slower."""
    dtype = parts[0].dtype
    return np.concatenate([np.ascontiguousarray(part).view(np.uint8) for part in parts]).view(dtype)


def copy_of(array: NDArray[Any]) -> NDArray[Any]:
    """Records are copied as bytes, for the same reason."""
    return np.frombuffer(bytearray(array.view(np.uint8).data), array.dtype) if array.dtype.names else array.copy()
