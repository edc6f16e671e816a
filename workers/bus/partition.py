"""What the partitions of all three stages share: a stage on a shelf, one commit a batch, and a way past poison."""

import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar

from boresight.arrays import Records
from boresight.batches import Results, SetAside, Shelf, Sightings
from boresight.formats.refusals import WHOLE_MESSAGE
from boresight.pipeline.packing import pack, unpack
from boresight.settings import Settings
from workers.bus.capacity import MEGABYTE, Capacity
from workers.bus.connection import Bus, Command, Unavailable
from workers.bus.entries import Entry, Span, fetch, parse_entries, read_after, trim_to
from workers.bus.handoff import count_sightings, share_out
from workers.bus.layout import Snapshot, State, key
from workers.bus.lease import Lease, LeaseLost, hash_writes
from workers.bus.names import adopt_names, prune_names
from workers.bus.shelf import RedisShelf
from workers.bus.storing import store
from workers.bus.waking import WAKE

BATCH_ITEMS = 4000
_SHRINK_STEP_BYTES = 16 * MEGABYTE

Stage = TypeVar("Stage")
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
    worked: int


@dataclass
class Outcome:
    results: Results
    operations: list[Command] = field(default_factory=list)


@dataclass
class Batch(Generic[Stage]):
    """The next piece of a partition's work."""

    items: int
    positions: dict[str, int]
    """The fields of the state hash that say it is done."""
    work: Callable[[Stage], Outcome]
    subject: Callable[[], tuple[str | None, int | None]] = lambda: (None, None)
    """The sensor and the time of its first item, for when that must be set aside."""


class Partition(ABC, Generic[Stage]):
    """One leased partition. After `Unavailable` or `LeaseLost` it must be thrown away."""

    def __init__(self, lease: Lease, settings: Settings) -> None:
        self.lease = lease
        self.bus = lease.bus
        self.name = lease.partition
        self.settings = settings
        self._loaded: tuple[Stage, RedisShelf] | None = None
        self.limit = BATCH_ITEMS
        self._trimmed: dict[str, int] = {}
        self._fetched: dict[str, list[_Fetched]] = {}

    @abstractmethod
    def new_stage(self, shelf: Shelf) -> Stage: ...

    @abstractmethod
    def next_batch(self, snapshot: Snapshot, limit: int) -> Batch[Stage] | None:
        """Up to `limit` items, or None if there is nothing to do now."""

    @property
    def closing_in(self) -> bool:
        """Whether batches are being kept small to find an item that cannot be worked."""
        return self.limit < BATCH_ITEMS

    def step(self, snapshot: Snapshot, capacity: Capacity) -> list[Command] | None:
        """Work one batch, and return what must be committed before the next. None if there was nothing to do."""
        self.check(snapshot)
        if adopt_names(self.lease, snapshot):
            return []
        began_ns = time.thread_time_ns()
        batch = self.next_batch(snapshot, self.limit)
        if batch is None:
            return None
        if self._loaded is None:
            shelf = RedisShelf(self.bus, self.name)
            self._loaded = self.new_stage(shelf), shelf
        stage, shelf = self._loaded
        try:
            outcome = batch.work(stage)
            operations = [*shelf.take_writes(), *outcome.operations, *self._store(outcome.results, capacity)]
            self.limit = min(BATCH_ITEMS, self.limit + self.limit // 2 + 1)
        except (Unavailable, LeaseLost, OSError):  # These are no fault of the messages.
            raise
        except Exception as error:
            # The stage may be half changed, so go back to its checkpoint, and close in on the item by halving.
            self._loaded = None
            self.limit = max(1, batch.items // 2)
            if batch.items > 1:
                return []
            if isinstance(error, MemoryError):
                raise
            operations = list(self._store(self._set_aside(batch, error), capacity))
        cpu_us = snapshot.states[self.name]["cpu_us"] + (time.thread_time_ns() - began_ns) // 1000
        operations += hash_writes(key(self.name, "state"), batch.positions | {"cpu_us": cpu_us})
        return operations if self.name in snapshot.layout.track else [*operations, ("wake", WAKE)]

    def tidy(self, snapshot: Snapshot, capacity: Capacity, closing: bool = False) -> None:
        """Trim the streams that this partition has read, and its share of the histories."""
        self.check(snapshot)
        state = snapshot.states[self.name]
        taken = {source: state[f"taken:{source}"] for source in snapshot.layout.sources(self.name)}
        moved = [source for source in taken if taken[source] != self._trimmed.get(source, 0)]
        self.bus.run([trim_to(key(source, "to", self.name), taken[source]) for source in moved])
        self._trimmed = taken
        sizes = [one["history_bytes"] for one in snapshot.states.values()]
        size, share = state["history_bytes"], fair_share(sizes, round(capacity.retention_mb * MEGABYTE))
        while size > share and self.bus.call("ZCARD", key(self.name, "oldest")):
            self.lease.commit([("shrink", min(size - share, _SHRINK_STEP_BYTES))])
            size = int(self.bus.call("HGET", key(self.name, "state"), "history_bytes"))
        prune_names(self.lease, snapshot)

    def check(self, snapshot: Snapshot) -> None:
        if snapshot.states[self.name]["commits"] != self.lease.commits:
            raise LeaseLost(self.name)

    def fetch_input(self, start: int, end: int) -> list[Entry]:
        (entries,) = fetch(self.bus, [(key(self.name, "input"), start, end)])
        if not entries or entries[0].start > start:
            raise LeaseLost(self.name)  # Only a successor can have trimmed them.
        return entries

    def unread(self, snapshot: Snapshot) -> dict[str, Span]:
        """By source, what the next batch may need and has not been fetched. What had to wait is not fetched again."""
        state, spans = snapshot.states[self.name], {}
        for source in snapshot.layout.sources(self.name):
            start = state[f"taken:{source}"]
            end = start + min(self.limit, snapshot.untaken(source, self.name))
            held = self._fetched[source] = [one for one in self._fetched.get(source, ()) if one.end > start]
            if (reach := held[-1].end if held else start) < end:
                spans[source] = key(source, "to", self.name), reach, end
        return spans

    def receive(self, source: str, entries: list[Entry]) -> None:
        """The entries of a span that was `unread`."""
        self._fetched[source] += [
            _Fetched(one.start, one.end, unpack(one.fields[b"data"]), int(one.fields.get(b"worked", 0)))
            for one in entries
        ]

    def incoming(self, snapshot: Snapshot, limit: int) -> dict[str, list[Piece]]:
        """For each source that has any waiting, the pieces of batches that make up its next `limit` items at most."""
        state, pieces = snapshot.states[self.name], {}
        for source in snapshot.layout.sources(self.name):
            start, sent = state[f"taken:{source}"], snapshot.states[source][f"sent:{self.name}"]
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
        """How far the source had worked its input when it sent the first `taken` items; 0 if `incoming` did not say."""
        return max((one.worked for one in self._fetched[source] if one.end <= taken), default=0)

    def send(self, snapshot: Snapshot, partition: str, count: int, batch: object, worked: int = 0) -> Iterator[Command]:
        if count:
            end = snapshot.states[self.name][f"sent:{partition}"] + count
            fields = "count", count, "worked", worked, "data", pack(batch)
            yield "XADD", key(self.name, "to", partition), f"{end}-0", *fields
            yield "HSET", key(self.name, "state"), f"sent:{partition}", end

    def send_to_tracks(self, snapshot: Snapshot, batch: Sightings) -> Iterator[Command]:
        if count_sightings(batch):
            for index, share in share_out(batch, snapshot.layout.count).items():
                yield from self.send(snapshot, snapshot.layout.track[index], count_sightings(share), share)

    def _rejoin(self, source: str, taken: int) -> NoReturn:
        """The two seem to disagree on what has passed between them, which would stop this partition for good.

        Either a successor has been at work, and the commit is refused, or a failover has undone commits of one of them.
        """
        theirs, stream = key(source, "state"), key(source, "to", self.name)
        reads = [("HGETALL", theirs), ("EXISTS", stream), read_after(stream, taken, 1)]
        # Settled, as a primary that has been replaced may still be answering.
        reply, has_stream, following = self.bus.run(reads, settled=True)
        sent = State.parse(reply)[f"sent:{self.name}"]
        position = min(sent, max(taken, parse_entries(following)[0].start)) if following else sent
        # Keys that are gone altogether may be in a slot that is half moved, which an operator can still mend.
        if position != taken and reply and (has_stream or not sent):
            self.lease.commit(
                [("HSET", key(self.name, "state"), f"taken:{source}", position, "undone_at", int(time.time()))]
            )
            log.error(
                "the server lost writes, so rows may be missing", extra={"partition": self.name, "source": source}
            )
        raise LeaseLost(self.name)

    def _store(self, results: Results, capacity: Capacity) -> Iterator[Command]:
        return store(self.name, results, capacity.retention_s, self.settings.max_tracks)

    def _set_aside(self, batch: Batch[Stage], error: Exception) -> Results:
        log.error("set aside a message that could not be worked", exc_info=error, extra={"partition": self.name})
        reason = f"could not be worked by {self.name}: {type(error).__name__}: {error}"[:500]
        sensor_id, time_ns = batch.subject()
        aside = SetAside("rejected", WHOLE_MESSAGE, reason, sensor_id=sensor_id, time_ns=time_ns)
        return Results(set_aside=[aside], counts=Counter(rejected=1))


def read_ahead(bus: Bus, partitions: Iterable[Partition[Any]], snapshot: Snapshot) -> None:
    """Fetch for all of them in one round trip. It must come before their `step` with this snapshot."""
    wanted = [(one, source, span) for one in partitions for source, span in one.unread(snapshot).items()]
    for (one, source, (_, start, _)), entries in zip(wanted, fetch(bus, [span for *_, span in wanted]), strict=True):
        if entries and entries[0].start <= start:  # Otherwise `step` will find them missing.
            one.receive(source, entries)


def first_frame(frames: Records, names: dict[int, str]) -> tuple[str | None, int | None]:
    return (names.get(int(frames["sensor"][0])), int(frames["time_ns"][0])) if len(frames) else (None, None)


def fair_share(sizes: list[int], budget: int) -> int:
    """The greatest size that the largest may keep, so that all fit the budget and the small ones lose nothing."""
    for index, size in enumerate(sorted(sizes)):
        share = budget // (len(sizes) - index)
        if size > share:
            return share
        budget -= size
    return max(sizes)
