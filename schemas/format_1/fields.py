"""Copies between two layouts of a record."""

from collections.abc import Container

import numpy as np

from boresight.arrays import Records


def by_name(old: Records, dtype: np.dtype, but: Container[str] = ()) -> Records:
    """The fields that both layouts have. The rest are zero, as is the end of an array that has grown."""
    if not dtype.names:
        return old.astype(dtype)
    new = np.zeros(len(old), dtype)
    copy_fields(old, new, but)
    return new


def copy_fields(old: Records, new: Records, but: Container[str] = ()) -> None:
    for name in old.dtype.names or ():
        if name in (new.dtype.names or ()) and name not in but:
            new[name][tuple(map(slice, old[name].shape))] = old[name]
