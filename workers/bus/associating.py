"""The one partition of the associate stage. Its input stream carries catalogs, settings, orders and flushes."""

from pathlib import Path

import msgpack
import msgspec

from boresight.batches import Results, Shelf, Unlabelled
from boresight.formats.elements import parse_elements
from boresight.orders import Order
from boresight.pipeline.stages.associate import AssociateStage
from boresight.settings import Settings
from workers.bus.amendments import amend
from workers.bus.capacity import Capacity
from workers.bus.entries import FLUSHED_AT, Entry
from workers.bus.handoff import join_unlabelled, slice_unlabelled
from workers.bus.journal import JournalArchiver, note_effect
from workers.bus.layout import ROUTER, Snapshot, key
from workers.bus.lease import Lease
from workers.bus.partition import Batch, Outcome, Partition, first_frame


class AssociatePartition(Partition[AssociateStage]):
    def __init__(self, lease: Lease, settings: Settings, archive: Path) -> None:
        super().__init__(lease, settings)
        self._journal = JournalArchiver(lease, archive)
        self._told_caught_up = False

    def new_stage(self, shelf: Shelf) -> AssociateStage:
        stage = AssociateStage(self.settings, shelf)
        if catalog := self.bus.call("GET", key(self.name, "catalog")):
            stage.set_catalog(parse_elements(catalog, "the catalog"))
        return stage

    def next_batch(self, snapshot: Snapshot, limit: int) -> Batch[AssociateStage] | None:
        state = snapshot.states[self.name]
        if snapshot.unworked(self.name):
            entry = self.fetch_input(state["worked"], state["worked"] + 1)[0]
            if b"catalog" in entry.fields:
                return Batch(1, {"worked": entry.end}, lambda stage: self._set_catalog(stage, snapshot, entry))
            if b"settings" in entry.fields:
                return Batch(1, {"worked": entry.end}, lambda _: self._note_settings(snapshot, entry))
            if b"order" in entry.fields:
                return Batch(1, {"worked": entry.end}, lambda stage: self._obey(stage, snapshot, entry))
            sent = msgpack.unpackb(entry.fields[b"flush"])
            if all(state[f"taken:{name}"] >= end for name, end in sent.items() if name != FLUSHED_AT):
                return Batch(
                    1, {"worked": entry.end}, lambda stage: self._work(stage, snapshot, Unlabelled(), True, True)
                )
        return self._sightings(snapshot, limit)

    def tidy(self, snapshot: Snapshot, capacity: Capacity, closing: bool = False) -> None:
        super().tidy(snapshot, capacity, closing)
        self._journal.catch_up(snapshot, capacity, closing)

    def _sightings(self, snapshot: Snapshot, limit: int) -> Batch[AssociateStage] | None:
        state, sources = snapshot.states[self.name], snapshot.layout.calibrate
        waiting = [source for source in sources if snapshot.untaken(source, self.name)]
        share = max(1, limit // max(1, len(waiting)))
        parts, positions = [], {}
        for source, pieces in list(self.incoming(snapshot, share).items())[:limit]:
            parts += [slice_unlabelled(*piece) for piece in pieces]
            positions[f"taken:{source}"] = state[f"taken:{source}"] + sum(piece.end - piece.start for piece in pieces)
        items = sum(end - state[name] for name, end in positions.items())
        for source in sources:
            if f"taken:{source}" in positions and (heard := self.heard(source, positions[f"taken:{source}"])):
                positions[f"heard:{source}"] = heard
        upstream_idle = not any(snapshot.waiting(name) for name in (ROUTER, *sources))
        caught_up = upstream_idle and items == sum(snapshot.untaken(source, self.name) for source in waiting)
        if not parts and (self._told_caught_up or not caught_up):
            return None
        self._told_caught_up = caught_up

        joined = join_unlabelled(parts) if parts else Unlabelled()
        return Batch(
            items,
            positions,
            lambda stage: self._work(stage, snapshot, joined, caught_up, False),
            lambda: first_frame(joined.frames, joined.names),
        )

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
            *self.send_to_tracks(snapshot, sightings),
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

    def _work(
        self, stage: AssociateStage, snapshot: Snapshot, batch: Unlabelled, caught_up: bool, flush: bool
    ) -> Outcome:
        sightings, results = stage.work(batch, caught_up, flush=flush)
        return Outcome(results, list(self.send_to_tracks(snapshot, sightings)))
