"""The one partition of the associate stage. Its input stream carries catalogs, settings, orders and flushes.

It sends its searches to the search partitions. While it waits for one of their answers it takes nothing else, so all
that it does comes in the order in which `process` would do it.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import msgpack
import msgspec

from boresight.association.discovery import Search
from boresight.batches import Checkpoint, Results, Sightings, Unlabelled
from boresight.formats.elements import parse_elements
from boresight.orders import Order
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.associate_search import Dispatcher, Errand
from boresight.settings import Settings
from workers.bus.amendments import amend
from workers.bus.capacity import Capacity
from workers.bus.connection import Command
from workers.bus.entries import FLUSHED_AT, Entry, fetch
from workers.bus.handoff import join_unlabelled, slice_unlabelled
from workers.bus.journal import JournalArchiver, note_effect
from workers.bus.layout import Snapshot, key
from workers.bus.lease import Lease, LeaseLost
from workers.bus.partition import Batch, Outcome, Partition, first_frame

log = logging.getLogger(__name__)


class AssociatePartition(Partition[AssociateStage]):
    def __init__(self, lease: Lease, settings: Settings, archive: Path) -> None:
        super().__init__(lease, settings)
        self._journal = JournalArchiver(lease, archive)
        self._told_caught_up = False

    def new_stage(self, checkpoint: Checkpoint) -> AssociateStage:
        self._dispatcher, self._posed = Dispatcher(), list[Search]()
        stage = AssociateStage(self.settings, checkpoint, self._posed.append)
        if catalog := self.bus.call("GET", key(self.name, "catalog")):
            stage.set_catalog(parse_elements(catalog, "the catalog"))
        return stage

    def next_batch(self, snapshot: Snapshot, limit: int) -> Batch[AssociateStage] | None:
        state = snapshot.states[self.name]
        if state["waiting"]:
            return self._answers(snapshot, limit) or self._rescue(snapshot)
        if snapshot.unprocessed(self.name):
            entry = self._input_after(state["worked"])
            if b"catalog" in entry.fields:
                return Batch(1, {"worked": entry.end}, lambda stage: self._set_catalog(stage, snapshot, entry))
            if b"settings" in entry.fields:
                return Batch(1, {"worked": entry.end}, lambda _: self._note_settings(snapshot, entry))
            if b"order" in entry.fields:
                return Batch(1, {"worked": entry.end}, lambda stage: self._obey(stage, snapshot, entry))
            if state["flushed"] == entry.end:
                return Batch(1, {"worked": entry.end}, lambda _: Outcome(Results()))
            sent = msgpack.unpackb(entry.fields[b"flush"])
            if all(state[f"taken:{name}"] >= end for name, end in sent.items() if name != FLUSHED_AT):
                return Batch(1, {"flushed": entry.end}, lambda stage: self._flush(stage, snapshot))
        return self._sightings(snapshot, limit) or self._answers(snapshot, limit)

    def tidy(self, snapshot: Snapshot, capacity: Capacity, closing: bool = False) -> None:
        super().tidy(snapshot, capacity, closing)
        self._journal.catch_up(snapshot, capacity, closing)

    def _input_after(self, position: int) -> Entry:
        (entries,) = fetch(self.bus, [(key(self.name, "input"), position, position + 1)])
        if not entries or entries[0].start > position:
            raise LeaseLost(self.name)  # Only a successor can have trimmed it.
        return entries[0]

    def _sightings(self, snapshot: Snapshot, limit: int) -> Batch[AssociateStage] | None:
        state, sources = snapshot.states[self.name], snapshot.layout.calibrate
        waiting = [source for source in sources if snapshot.untaken(source, self.name)]
        share = max(1, limit // max(1, len(waiting)))
        parts, positions, incoming = [], {}, self.incoming.pieces(snapshot, share)
        told_ns = {source: state[f"told:{source}"] for source in sources}
        for source, pieces in [(source, incoming[source]) for source in waiting[:limit]]:
            for part in (slice_unlabelled(*piece) for piece in pieces):
                parts.append(part)
                told_ns[source] = max(part.progress.values(), default=told_ns[source])
            positions[f"taken:{source}"] = state[f"taken:{source}"] + sum(piece.end - piece.start for piece in pieces)
        items = sum(end - state[name] for name, end in positions.items())
        for source in sources:
            if f"taken:{source}" in positions and (heard := self.incoming.heard(source, positions[f"taken:{source}"])):
                positions[f"heard:{source}"] = heard
        behind = [source for source in sources if self._has_more(snapshot, source, positions)]
        caught_up, horizon_ns = not behind, min((told_ns[source] for source in behind), default=None)
        if not parts and (self._told_caught_up or not caught_up):
            return None
        self._told_caught_up = caught_up

        joined = join_unlabelled(parts) if parts else Unlabelled()
        return Batch(
            items,
            positions | {f"told:{source}": told_ns[source] for source in waiting},
            lambda stage: self._outcome(stage, snapshot, *stage.work(joined, caught_up, horizon_ns=horizon_ns)),
            lambda: first_frame(joined.frames, joined.names),
        )

    def _has_more(self, snapshot: Snapshot, source: str, positions: dict[str, int]) -> bool:
        """Whether anything that has been published may still come from it, after the batch with these positions."""
        taken = positions.get(f"taken:{source}", snapshot.states[self.name][f"taken:{source}"])
        return (
            bool(snapshot.inbox or snapshot.unprocessed(source)) or taken < snapshot.states[source][f"sent:{self.name}"]
        )

    def _answers(self, snapshot: Snapshot, limit: int) -> Batch[AssociateStage] | None:
        state, incoming = snapshot.states[self.name], self.incoming.pieces(snapshot, limit)
        answers, positions = [], {}
        for source in [source for source in snapshot.layout.search if source in incoming][:limit]:
            given = [answer for batch, start, end in incoming[source] for answer in batch[start:end]]
            answers += given
            positions[f"taken:{source}"] = state[f"taken:{source}"] + len(given)

        def work(stage: AssociateStage) -> Outcome:
            stage.take_answers(answers)
            return self._outcome(stage, snapshot, *stage.resume())

        return Batch(len(answers), positions, work) if answers else None

    def _rescue(self, snapshot: Snapshot) -> Batch[AssociateStage] | None:
        """An answer will never come if it or its search was set aside, or lost in a failover."""
        if any(snapshot.untaken(self.name, name) for name in snapshot.layout.search):
            return None
        state = snapshot.states[self.name]

        def work(stage: AssociateStage) -> Outcome:
            if state["rescued"] == state["rescues"]:
                log.warning("went on without the answer to a search", extra={"partition": self.name})
                stage.give_up_searches()
            else:
                log.error("left out unlabelled frames that could not be processed", extra={"partition": self.name})
                stage.give_up_batch()
            outcome = self._outcome(stage, snapshot, *stage.resume())
            outcome.operations.append(("HSET", key(self.name, "state"), "rescued", state["rescues"] + 1))
            return outcome

        return Batch(1, {"rescues": state["rescues"] + 1}, work)

    def _set_catalog(self, stage: AssociateStage, snapshot: Snapshot, entry: Entry) -> Outcome:
        stage.set_catalog(parse_elements(entry.fields[b"catalog"], "the catalog"))
        return Outcome(Results(), [
            ("SET", key(self.name, "catalog"), entry.fields[b"catalog"]),
            *note_effect(entry, after=self._heard_so_far(snapshot)),
            ("HSET", key(self.name, "state"), "catalog_in_journal", 1),
        ])  # fmt: skip

    def _obey(self, stage: AssociateStage, snapshot: Snapshot, entry: Entry) -> Outcome:
        order = msgspec.msgpack.decode(entry.fields[b"order"], type=Order)
        order = msgspec.structs.replace(order, born_ns=stage.birth_of(order.track_id))
        sightings, results = stage.work(Unlabelled(), caught_up=False, orders=[order])
        return Outcome(results, [
            *self._outcome(stage, snapshot, sightings, results).operations,
            *amend(self.bus, results.events),
            *note_effect(entry, after=self._heard_so_far(snapshot), order=msgspec.to_builtins(order)),
        ])  # fmt: skip

    def _heard_so_far(self, snapshot: Snapshot) -> dict[str, int]:
        return {name: snapshot.states[self.name][f"heard:{name}"] for name in snapshot.layout.calibrate}

    def _note_settings(self, snapshot: Snapshot, entry: Entry) -> Outcome:
        """A catalog that format 1 stored enters the journal along with the first settings."""
        in_journal = snapshot.states[self.name]["catalog_in_journal"]
        catalog = None if in_journal else self.bus.call("GET", key(self.name, "catalog"))
        noted = ("HSET", key(self.name, "state"), "catalog_in_journal", 1)
        return Outcome(Results(), [*note_effect(entry, catalog=catalog), noted])

    def _flush(self, stage: AssociateStage, snapshot: Snapshot) -> Outcome:
        return self._outcome(stage, snapshot, *stage.work(Unlabelled(), caught_up=True, flush=True))

    def _outcome(self, stage: AssociateStage, snapshot: Snapshot, sightings: Sightings, results: Results) -> Outcome:
        waiting = "HSET", key(self.name, "state"), "waiting", int(stage.waiting)
        return Outcome(results, [*self.send_to_tracks(snapshot, sightings), *self._send_searches(snapshot), waiting])

    def _send_searches(self, snapshot: Snapshot) -> Iterator[Command]:
        """Each goes to the partition with the fewest to work, and of those to the one that has had the fewest."""
        state, errands = snapshot.states[self.name], dict[str, list[Errand]]()

        def load(name: str) -> tuple[int, int]:
            return snapshot.untaken(self.name, name) + len(errands.get(name, ())), state[f"sent:{name}"]

        for search in self._posed:
            name = min(snapshot.layout.search, key=load)
            errands.setdefault(name, []).append(self._dispatcher.errand(search, name))
        self._posed.clear()
        for name, own in errands.items():
            yield from self.send(snapshot, name, len(own), own)
