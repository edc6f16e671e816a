"""The entries of the partitions' streams.

An input entry holds `data` (a msgpack array of messages), or one `flush`, `catalog`, `settings`, `order` or `fault`. An
entry between stages holds `data`, a packed batch, and `worked`, how far its sender had come. Each has a `count` of
items, and its id is the number of its last item.
"""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeAlias

import msgpack

from workers.bus.connection import Bus, Command
from workers.bus.layout import key
from workers.bus.scripts import whole_script
from workers.bus.waking import WAKE

ENTRY_MESSAGES = 1000
ENTRY_BYTES = 1_000_000
FLUSHED_AT = "inputs"
"""In the associate stage's `flush`, beside how much each source had sent: where the flush stands in their inputs."""

_ARRAY_32 = 0xDD
_ARRAY_MARKS = {*range(0x90, 0xA0), 0xDC, _ARRAY_32}

Span: TypeAlias = tuple[str, int, int]
"""A stream, and its items from a start up to an end."""


@dataclass(frozen=True)
class Entry:
    """Items `start` up to `end` of a stream."""

    start: int
    end: int
    fields: dict[bytes, bytes]

    @property
    def size(self) -> int:
        return sum(len(value) for name, value in self.fields.items() if name not in (b"count", b"accepted"))


class Guard(NamedTuple):
    """A key of each partition that makes an append safe to repeat."""

    name: str
    after: bytes
    before: Mapping[str, bytes | None] = {}
    """What it must hold in each partition, if anything."""
    lasts_s: int = 0
    """0 is for ever."""


class Appended(NamedTuple):
    now: bool
    """False if the guard refused."""
    end: int


def append(bus: Bus, entries: Mapping[str, list[Any]], guard: Guard) -> dict[str, Appended]:
    """Append to partitions' input streams. Each list has the field, count and value of one entry after another."""
    groups, commands = bus.by_script(entries), []
    for group in groups:
        keys = [key(name, part) for name in group for part in ("state", "input", guard.name)]
        arguments = [WAKE, guard.after, guard.lasts_s]
        for name in group:
            arguments += [guard.before.get(name) or b"", len(entries[name]) // 3, *entries[name]]
        commands.append(whole_script("append", keys, arguments))
    replies = zip(chain(*groups), chain(*bus.run(commands, settled=True)), strict=True)
    return {name: Appended(bool(now), end) for name, (now, end) in replies}


def read_after(stream: str, position: int, count: int) -> Command:
    return ("XRANGE", stream, f"{position + 1}-0", "+", "COUNT", count)


def trim_to(stream: str, position: int) -> Command:
    return ("XTRIM", stream, "MINID", f"{position + 1}-0")


def fetch(bus: Bus, spans: list[Span]) -> list[list[Entry]]:
    """For each span the entries that end in it, or else the one entry that reaches past it."""
    replies = bus.run([("XRANGE", stream, f"{start + 1}-0", f"{end}-0") for stream, start, end in spans])
    return [
        parse_entries(reply or bus.call(*read_after(stream, start, 1)))
        for reply, (stream, start, _) in zip(replies, spans, strict=True)
    ]


def parse_entries(reply: list[Any]) -> list[Entry]:
    ends = [int(entry_id.partition(b"-")[0]) for entry_id, _ in reply]
    return [Entry(end - int(fields[b"count"]), end, fields) for end, (_, fields) in zip(ends, reply, strict=True)]


def as_array(messages: list[bytes]) -> bytes:
    return b"".join([struct.pack(">BI", _ARRAY_32, len(messages)), *messages])


def data_entries(messages: list[bytes]) -> Iterator[Any]:
    """The values for `append` that hold these messages, in entries of a bounded size."""
    start = size = 0
    for end, message in enumerate(messages, 1):
        size += len(message)
        if end == len(messages) or end - start == ENTRY_MESSAGES or size >= ENTRY_BYTES:
            yield from ("data", end - start, as_array(messages[start:end]))
            start, size = end, 0


def split(data: bytes) -> list[bytes]:
    """The bytes of each message in one message or an array of them. Raises ValueError if it is not msgpack."""
    unpacker = msgpack.Unpacker(max_buffer_size=max(len(data), 1))
    unpacker.feed(data)
    try:
        count = unpacker.read_array_header() if data and data[0] in _ARRAY_MARKS else 1
        edges = [unpacker.tell()]
        for _ in range(count):
            unpacker.skip()
            edges.append(unpacker.tell())
    except msgpack.OutOfData:
        raise ValueError("it ends too soon") from None
    except msgpack.StackError:
        raise ValueError("it is nested too deeply") from None
    except ValueError:
        raise ValueError("it holds a byte that begins no value") from None
    if edges[-1] != len(data):
        raise ValueError("more bytes follow its first value")
    return [data[start:end] for start, end in pairwise(edges)]
