"""Puts messages on the bus."""

import math
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

import msgpack
import msgspec

from boresight.batches import SetAside
from boresight.formats.elements import Elements, parse_elements
from boresight.orders import Order
from workers.bus.capacity import MEGABYTE
from workers.bus.connection import Bus
from workers.bus.entries import FLUSHED_AT, Guard, append, data_entries
from workers.bus.inspection import Inspector
from workers.bus.layout import ASSOCIATE, INBOX, ROUTER, Snapshot, State, key
from workers.bus.membership import read_membership
from workers.bus.problems import BacklogFull, Problem, Unavailable
from workers.bus.set_aside import list_set_aside

_ROOM_LASTS_S = 0.25
_LEAST_PAUSE_S, _MOST_PAUSE_S, _PAUSE_FOR_EACH_S = 0.003, 0.05, 2e-6
_RECEIPT_LASTS_S = 60


class Publisher:
    """Safe to share among threads. Every method may raise `Unavailable`, and may then be called again."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._had_room_at = self._refused_at = -math.inf
        self.inspector = Inspector(bus)

    def publish(self, accepted: Iterable[tuple[str, bytes]], rejected: Sequence[SetAside] = ()) -> None:
        """Store valid messages, each given as its routing id and its msgpack bytes, and return once they are on disk.

        The routing id is `sensor_id`, or a cue's `object_id`. `rejected` are counted and listed as set aside.
        Raises `BacklogFull`, having stored nothing, when the workers are too far behind.
        """
        self.check_room()
        by_partition, of_sensor = defaultdict(list), cache(self._bus.layout.of_sensor)
        for routing_id, message in accepted:
            by_partition[of_sensor(routing_id)].append(message)
        self._append({partition: list(data_entries(messages)) for partition, messages in by_partition.items()})
        if rejected:
            count = ("HINCRBY", key(ROUTER, "state"), "count:rejected", len(rejected))
            self._bus.run([count, *list_set_aside(ROUTER, rejected)])

    def check_room(self) -> None:
        """Raise what `publish` would raise for a full backlog, disk or server. Room lasts a quarter second."""
        _refuse_on_error(self.inspector.problems())  # first, so that nothing is taken once `/healthz` has told of it
        began = time.monotonic()
        if self._had_room_at > max(began - _ROOM_LASTS_S, self._refused_at):
            return
        try:
            if self._has_ample_room():
                self._had_room_at = began
        except Unavailable:
            self._refused_at = time.monotonic()  # It overrules any look that began before, however late that ends.
            raise

    def set_catalog(self, data: bytes, place: str) -> Elements:
        """Replace the catalog that names objects with these TLEs or OMMs, and return them as read.

        It serves messages published afterwards. Raises `UserError`, naming `place`, if the data cannot be read.
        """
        elements = parse_elements(data, place)
        self.inspector.check_fit()
        self._append({ASSOCIATE: ["catalog", 1, data]})
        return elements

    def order(self, order: Order, timeout_s: float) -> bool:
        """Store an order: true once it has been obeyed, false if the time ran out first and it still waits."""
        self.inspector.check_fit()
        deadline = time.monotonic() + timeout_s
        end = self._append({ASSOCIATE: ["order", 1, msgspec.msgpack.encode(order)]})[ASSOCIATE]
        try:
            self._wait(lambda now: now.states[ASSOCIATE]["worked"] >= end, deadline)
        except TimeoutError:
            return False
        return True

    def flush(self, timeout_s: float) -> bool:
        """End a pass: true once all that was accepted so far is in final results, false if the time ran out first."""
        deadline = time.monotonic() + timeout_s
        layout, wait = self._bus.layout, partial(self._wait, deadline=deadline)

        def pass_barrier(partitions: list[str], after: dict[str, Any]) -> tuple[dict[str, int], dict[str, State]]:
            ends = self._append({partition: ["flush", 1, msgpack.packb(after)] for partition in partitions})
            return ends, wait(lambda now: all(now.states[name]["worked"] >= end for name, end in ends.items())).states

        try:
            if newest := self._bus.call("XREVRANGE", INBOX, "+", "-", "COUNT", 1):
                wait(lambda _: not self._bus.call("XRANGE", INBOX, "-", newest[0][0], "COUNT", 1))
            ends, sent = pass_barrier(layout.calibrate, {})
            after = {name: sent[name][f"sent:{ASSOCIATE}"] for name in layout.calibrate}
            _, sent = pass_barrier([ASSOCIATE], after | {FLUSHED_AT: ends})
            links = [(source, name) for name in layout.track for source in layout.sources(name)]
            wait(lambda now: all(now.states[b][f"taken:{a}"] >= sent[a][f"sent:{b}"] for a, b in links))
        except TimeoutError:
            return False
        return True

    def _wait(self, done: Callable[[Snapshot], bool], deadline: float) -> Snapshot:
        """It looks more often as the backlog runs out. Raises TimeoutError."""
        while not done(snapshot := self._bus.snapshot(settled=True)):
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(min(_MOST_PAUSE_S, _LEAST_PAUSE_S + _PAUSE_FOR_EACH_S * snapshot.backlog()))
        return snapshot

    def _has_ample_room(self) -> bool:
        """Raises `Unavailable` if there is none at all."""
        snapshot, membership = self._bus.snapshot(), read_membership(self._bus)
        capacity = membership.capacity
        _refuse_on_error(membership.problems)
        if (backlog := snapshot.backlog()) >= capacity.max_backlog:
            raise BacklogFull(f"the backlog is full: {backlog} messages wait to be processed", retry_after_s=2)
        if (size := snapshot.total("input_bytes") // MEGABYTE) >= capacity.max_input_mb:
            raise BacklogFull(f"the backlog is full: {size} MB wait to be processed and archived", retry_after_s=2)
        return backlog < capacity.max_backlog / 2

    def _append(self, entries: dict[str, list[Any]]) -> dict[str, int]:
        """Append to input streams, and return where each now ends."""
        receipt = Guard(f"receipt:{secrets.token_hex(12)}", b"1", lasts_s=_RECEIPT_LASTS_S)
        try:
            appended = append(self._bus, entries, receipt)
        except Unavailable:
            # Usually a connection that went stale. The receipt makes a second try harmless.
            appended = append(self._bus, entries, receipt)
        return {name: one.end for name, one in appended.items()}


def _refuse_on_error(problems: Iterable[Problem]) -> None:
    for problem in problems:
        if problem.severity == "error":
            raise Unavailable(problem.detail, 30 if problem.code == "disk_full" else 2, problem.code)
