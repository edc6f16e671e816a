"""What the partitions of all the stages share: a stage with its checkpoint, one commit a batch, and a way past
poison.
"""

import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from boresight.arrays import Records
from boresight.batches import Checkpoint, Results, SetAside, Sightings
from boresight.formats.refusals import WHOLE_MESSAGE
from boresight.pipeline.packing import pack
from boresight.settings import Settings
from workers.bus.capacity import Capacity
from workers.bus.checkpoint import RedisCheckpoint
from workers.bus.connection import Bus, Command, Unavailable
from workers.bus.entries import Entry, Span, fetch
from workers.bus.handoff import count_sightings, share_out
from workers.bus.incoming import Incoming
from workers.bus.layout import Snapshot, key
from workers.bus.lease import Lease, LeaseLost, hash_writes
from workers.bus.names import adopt_names, prune_names
from workers.bus.retention import shrink_histories
from workers.bus.storing import store
from workers.bus.waking import WAKE

BATCH_ITEMS = 4000

Stage = TypeVar("Stage")
log = logging.getLogger(__name__)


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
        self._loaded: tuple[Stage, RedisCheckpoint] | None = None
        self.limit = BATCH_ITEMS
        self.incoming = Incoming(lease)

    @abstractmethod
    def new_stage(self, checkpoint: Checkpoint) -> Stage: ...

    @abstractmethod
    def next_batch(self, snapshot: Snapshot, limit: int) -> Batch[Stage] | None:
        """Up to `limit` items, or None if there is nothing to do now."""

    @property
    def bisecting(self) -> bool:
        """Whether batches are being kept small to find an item that cannot be processed."""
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
            checkpoint = RedisCheckpoint(self.bus, self.name)
            self._loaded = self.new_stage(checkpoint), checkpoint
        stage, checkpoint = self._loaded
        try:
            outcome = batch.work(stage)
            operations = [*checkpoint.take_writes(), *outcome.operations, *self._store(outcome.results, capacity)]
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
        self.incoming.trim(snapshot)
        shrink_histories(self.lease, snapshot, capacity)
        prune_names(self.lease, snapshot)

    def check(self, snapshot: Snapshot) -> None:
        if snapshot.states[self.name]["commits"] != self.lease.commits:
            raise LeaseLost(self.name)

    def unread(self, snapshot: Snapshot) -> dict[str, Span]:
        """By source, what the next batch may need and has not been fetched."""
        return self.incoming.unread(snapshot, self.limit)

    def receive(self, source: str, entries: list[Entry]) -> None:
        """The entries of a span that was `unread`."""
        self.incoming.receive(source, entries)

    def send(
        self, snapshot: Snapshot, partition: str, count: int, batch: object, processed: int = 0
    ) -> Iterator[Command]:
        if count:
            end = snapshot.states[self.name][f"sent:{partition}"] + count
            fields = "count", count, "worked", processed, "data", pack(batch)
            yield "XADD", key(self.name, "to", partition), f"{end}-0", *fields
            yield "HSET", key(self.name, "state"), f"sent:{partition}", end

    def send_to_tracks(self, snapshot: Snapshot, batch: Sightings) -> Iterator[Command]:
        if count_sightings(batch):
            for index, share in share_out(batch, snapshot.layout.count).items():
                yield from self.send(snapshot, snapshot.layout.track[index], count_sightings(share), share)

    def _store(self, results: Results, capacity: Capacity) -> Iterator[Command]:
        return store(self.name, results, capacity.retention_s, self.settings.max_tracks)

    def _set_aside(self, batch: Batch[Stage], error: Exception) -> Results:
        log.error("set aside a message that could not be processed", exc_info=error, extra={"partition": self.name})
        reason = f"could not be processed by {self.name}: {type(error).__name__}: {error}"[:500]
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
