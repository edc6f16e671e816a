"""The streams on which other partitions send to one."""

import logging
import time
from typing import Any, NamedTuple, NoReturn

from boresight.pipeline.packing import unpack
from workers.bus.entries import Entry, Span, parse_entries, read_after, trim_to
from workers.bus.layout import Snapshot, State, key
from workers.bus.lease import Lease, LeaseLost

log = logging.getLogger(__name__)


class Piece(NamedTuple):
    """Items `start` up to `end` of a batch from upstream."""

    batch: Any
    start: int
    end: int


class _Fetched(NamedTuple):
    start: int
    end: int
    batch: Any
    processed: int


class Incoming:
    def __init__(self, lease: Lease) -> None:
        self._lease, self._name = lease, lease.partition
        self._fetched: dict[str, list[_Fetched]] = {}
        self._trimmed: dict[str, int] = {}

    def unread(self, snapshot: Snapshot, limit: int) -> dict[str, Span]:
        """By source, what the next batch may need and has not been fetched. What had to wait is not fetched again."""
        state, spans = snapshot.states[self._name], {}
        for source in snapshot.layout.sources(self._name):
            start = state[f"taken:{source}"]
            end = start + min(limit, snapshot.untaken(source, self._name))
            held = self._fetched[source] = [one for one in self._fetched.get(source, ()) if one.end > start]
            if (reach := held[-1].end if held else start) < end:
                spans[source] = key(source, "to", self._name), reach, end
        return spans

    def receive(self, source: str, entries: list[Entry]) -> None:
        self._fetched[source] += [
            _Fetched(one.start, one.end, unpack(one.fields[b"data"]), int(one.fields.get(b"worked", 0)))
            for one in entries
        ]

    def pieces(self, snapshot: Snapshot, limit: int) -> dict[str, list[Piece]]:
        """For each source that has any waiting, the pieces of batches that make up its next `limit` items at most."""
        state, pieces = snapshot.states[self._name], {}
        for source in snapshot.layout.sources(self._name):
            start, sent = state[f"taken:{source}"], snapshot.states[source][f"sent:{self._name}"]
            if sent == start:
                continue
            end, held = min(sent, start + limit), self._fetched[source]
            if sent < start or not held or held[0].start > start:
                self._rejoin(source, start)
            pieces[source] = [
                Piece(batch, max(start, first) - first, min(end, last) - first)
                for first, last, batch, _ in held
                if first < end
            ]
        return pieces

    def heard(self, source: str, taken: int) -> int:
        """How far the source had come in its input when it sent the first `taken` items; 0 if `pieces` did not say."""
        return max((one.processed for one in self._fetched[source] if one.end <= taken), default=0)

    def trim(self, snapshot: Snapshot) -> None:
        state = snapshot.states[self._name]
        taken = {source: state[f"taken:{source}"] for source in snapshot.layout.sources(self._name)}
        moved = [source for source in taken if taken[source] != self._trimmed.get(source, 0)]
        self._lease.bus.run([trim_to(key(source, "to", self._name), taken[source]) for source in moved])
        self._trimmed = taken

    def _rejoin(self, source: str, taken: int) -> NoReturn:
        """The two seem to disagree on what has passed between them, which would stop this partition for good.

        Either a successor has been at work, and the commit is refused, or a failover has undone commits of one of them.
        """
        theirs, stream = key(source, "state"), key(source, "to", self._name)
        reads = [("HGETALL", theirs), ("EXISTS", stream), read_after(stream, taken, 1)]
        # Settled, as a primary that has been replaced may still be answering.
        reply, has_stream, following = self._lease.bus.run(reads, settled=True)
        sent = State.parse(reply)[f"sent:{self._name}"]
        position = min(sent, max(taken, parse_entries(following)[0].start)) if following else sent
        # Keys that are gone altogether may be in a slot that is half moved, which an operator can still mend.
        if position != taken and reply and (has_stream or not sent):
            self._lease.commit(
                [("HSET", key(self._name, "state"), f"taken:{source}", position, "undone_at", int(time.time()))]
            )
            log.error(
                "the server lost writes, so rows may be missing", extra={"partition": self._name, "source": source}
            )
        raise LeaseLost(self._name)
