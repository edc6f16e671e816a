"""The entries of streams. An input entry's `data` is one msgpack message or an array of them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from workers.bus.connection import Command

ENTRY_MESSAGES = 1000
ENTRY_BYTES = 1_000_000
WAKE = "boresight:wake"
"""The channel on which idle workers hear that there is something to do."""


@dataclass(frozen=True)
class Entry:
    """Items `start` up to `end` of a stream."""

    start: int
    end: int
    fields: dict[bytes, bytes]


def read_after(stream: str, position: int, count: int) -> Command:
    return ("XRANGE", stream, f"{position + 1}-0", "+", "COUNT", count)


def trim_to(stream: str, position: int) -> Command:
    return ("XTRIM", stream, "MINID", f"{position + 1}-0")


def parse_entries(reply: list[Any]) -> list[Entry]:
    ends = [int(entry_id.partition(b"-")[0]) for entry_id, _ in reply]
    return [Entry(end - int(fields[b"count"]), end, fields) for end, (_, fields) in zip(ends, reply, strict=True)]


def as_arrays(messages: list[bytes]) -> Iterator[tuple[int, bytes]]:
    """Packed messages as msgpack arrays of a bounded size, each with its length."""
    start = size = 0
    for end, message in enumerate(messages, 1):
        size += len(message)
        if end == len(messages) or end - start == ENTRY_MESSAGES or size >= ENTRY_BYTES:
            yield end - start, b"".join([struct.pack(">BI", 0xDD, end - start), *messages[start:end]])
            start, size = end, 0
