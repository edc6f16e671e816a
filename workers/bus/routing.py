"""Moves what was published straight to the inbox on to the calibrate partitions."""

from collections import defaultdict
from itertools import groupby
from typing import Any

import msgpack

from boresight.limits import MAX_BODY_BYTES
from workers.bus.capacity import MEGABYTE, Capacity
from workers.bus.connection import Command
from workers.bus.entries import Guard, append, data_entries, split
from workers.bus.layout import INBOX, Snapshot, key
from workers.bus.lease import Lease

_MOST_ENTRIES = 2000
_BATCH_BYTES = 4 * MEGABYTE


class Router:
    """Each partition remembers the last inbox entry that it was given, so routing one twice does no harm."""

    def __init__(self, lease: Lease) -> None:
        self.lease = lease
        self._bus = lease.bus
        self._entries_to_read = 1

    def step(self, snapshot: Snapshot, capacity: Capacity) -> list[Command] | None:
        """As that of a partition, but it leaves nothing to commit."""
        # While the partitions are full the inbox grows, which is how its publishers can tell that they should wait.
        full = snapshot.total("input_bytes") >= capacity.max_input_mb * MEGABYTE
        if not snapshot.inbox or full or snapshot.backlog() - snapshot.inbox >= capacity.max_backlog:
            return None
        entries = self._bus.run([("XRANGE", INBOX, "-", "+", "COUNT", self._entries_to_read)], settled=True)[0]
        if not entries:
            return None
        size = sum(len(value) for _, fields in entries for value in fields.values())
        self._entries_to_read = max(1, min(_MOST_ENTRIES, 8 * len(entries), len(entries) * _BATCH_BYTES // (size + 1)))
        routed = defaultdict(list)
        for entry_id, fields in entries:
            order = _order(entry_id)
            for routing_id, item in _items(fields):
                routed[snapshot.layout.of_sensor(routing_id)].append((order, item))
        last, fresh = entries[-1][0], {}
        reads = [("GET", key(partition, "routed")) for partition in routed]
        marks = dict(zip(routed, self._bus.run(reads, settled=True), strict=True))
        for partition, items in routed.items():
            given = _order(marks[partition] or b"0-0")
            if unrouted := [item for order, item in items if order > given]:
                fresh[partition] = _values(unrouted)
        if all(one.now for one in append(self._bus, fresh, Guard("routed", last, marks)).values()):
            self._bus.run([("XTRIM", INBOX, "MINID", last), ("XDEL", INBOX, last)])
        return []

    def tidy(self, snapshot: Snapshot, capacity: Capacity, closing: bool = False) -> None:
        """The inbox is trimmed as it is routed."""


def _order(entry_id: bytes) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split(b"-")))


def _items(fields: dict[bytes, bytes]) -> list[tuple[str, bytes | str]]:
    """Each message of an entry with its routing id; or, as text, why the entry cannot be read."""
    data = fields.get(b"data")
    if data is None:
        return [("", f"an entry of {INBOX} has no field named data")]
    if len(data) > MAX_BODY_BYTES:
        return [("", f"an entry of {INBOX} has {len(data)} bytes, and the limit is {MAX_BODY_BYTES}")]
    try:
        return [(_routing_id(message), message) for message in split(data)]
    except ValueError as error:
        return [("", f"an entry of {INBOX} that begins {data[:24]!r} is not msgpack: {error}")]


def _routing_id(message: bytes) -> str:
    """An invalid message may go to any partition, which will set it aside."""
    try:
        fields = msgpack.unpackb(message)
        routing_id = fields["object_id" if fields.get("type") == "cue" else "sensor_id"]
    except (ValueError, TypeError, KeyError, AttributeError):
        return ""
    return routing_id if isinstance(routing_id, str) else ""


def _values(items: list[Any]) -> list[Any]:
    values: list[Any] = []
    for kind, run in groupby(items, type):
        alike = list(run)
        values += data_entries(alike) if kind is bytes else [word for why in alike for word in ("fault", 1, why)]
    return values
