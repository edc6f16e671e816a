"""Histories. Each is a sorted set of chunks of rows, ordered by their bytes: the last row's time, then the rows.

Scores are doubles and cannot hold a time in nanoseconds, so they are all 0.
"""

from typing import Literal

import numpy as np

from boresight.arrays import Records
from workers.bus.connection import Command
from workers.bus.scripts import script

CHUNK_ROWS = 64
EARLIEST_NS, LATEST_NS = -(2**63), 2**63 - 2
STAMP_BYTES = 8


def stamp(time_ns: int) -> bytes:
    """Bytes that sort as the time does."""
    return (min(max(time_ns, EARLIEST_NS), LATEST_NS + 1) - EARLIEST_NS).to_bytes(STAMP_BYTES, "big")


def shape(dtype: np.dtype) -> tuple[int, int]:
    """What a script must know of a row: its size, and where its time is."""
    assert dtype.fields
    return dtype.itemsize, dtype.fields["time_ns"][1]


def as_records(rows: list[bytes], dtype: np.dtype) -> Records:
    return np.frombuffer(bytearray().join(rows), dtype)


def select(
    which: Literal["first", "last", "spread"], series: str, dtype: np.dtype, start_ns: int, end_ns: int, limit: int
) -> Command:
    """The command that reads rows from `start_ns` to `end_ns`, both included.

    `first` gives up to `limit` of them, and `last` the one at or before `end_ns`. `spread` gives all if they are at
    most `limit`, or else that many at even steps of time, with the first and the last.
    """
    return script("series", [series], [which, *shape(dtype), stamp(start_ns), stamp(end_ns), limit])
