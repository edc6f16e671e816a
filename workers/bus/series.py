"""Histories. Each is a sorted set of chunks of rows, ordered by their bytes: the last row's time, then the rows.

Scores are doubles and cannot hold a time in nanoseconds, so they are all 0.
"""

import numpy as np

from boresight.arrays import Records
from workers.bus.connection import Bus
from workers.bus.scripts import script

CHUNK_ROWS = 64
EARLIEST_NS, LATEST_NS = -(2**63), 2**63 - 2
STAMP_BYTES = 8


def stamp(time_ns: int) -> bytes:
    """Bytes that sort as the time does."""
    return (min(max(time_ns, EARLIEST_NS), LATEST_NS + 1) - EARLIEST_NS).to_bytes(STAMP_BYTES, "big")


def shape(dtype: np.dtype) -> tuple[int, int]:
    """What a script must know of a row: its size, and where its time is."""
    return dtype.itemsize, (dtype.fields or {})["time_ns"][1]


def as_records(rows: list[bytes], dtype: np.dtype) -> Records:
    return np.frombuffer(bytearray().join(rows), dtype)


def read_rows(bus: Bus, series: str, dtype: np.dtype, start_ns: int, end_ns: int, limit: int) -> Records:
    """The first `limit` rows from `start_ns` to `end_ns`, both included."""
    arguments = ["first", *shape(dtype), stamp(start_ns), stamp(end_ns), limit]
    return as_records(bus.call(*script("series", [series], arguments)), dtype)


def read_spread(bus: Bus, series: str, dtype: np.dtype, start_ns: int, end_ns: int, limit: int) -> Records:
    """All those rows if they are at most `limit`, or else that many at even steps of time, with the first and last."""
    arguments = ["spread", *shape(dtype), stamp(start_ns), stamp(end_ns), limit]
    return as_records(bus.call(*script("series", [series], arguments)), dtype)


def read_last(bus: Bus, series: list[str], dtype: np.dtype) -> Records:
    """The newest row of each history that has one."""
    replies = bus.run([("ZRANGE", name, -1, -1) for name in series])
    return as_records([chunk[-dtype.itemsize :] for reply in replies for chunk in reply], dtype)
