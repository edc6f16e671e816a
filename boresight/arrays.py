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


def copy_of(records: Records) -> Records:
    """Of a contiguous array, as bytes for the same reason."""
    return np.frombuffer(bytearray(records.view(np.uint8).data), records.dtype)
