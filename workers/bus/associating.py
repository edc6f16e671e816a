"""The one partition of the associate stage. Its input stream carries catalogs and flushes."""

import msgpack

from boresight.batches import Results, Shelf, Unlabelled
from boresight.formats.elements import parse_elements
from boresight.pipeline.stages.associate import AssociateStage
from boresight.settings import Settings
from workers.bus.capacity import Capacity
from workers.bus.entries import Entry, trim_to
from workers.bus.handoff import join_unlabelled, slice_unlabelled
from workers.bus.layout import ROUTER, Snapshot, key
from workers.bus.lease import Lease
from workers.bus.partition import Batch, Outcome, Partition, first_frame


class AssociatePartition(Partition[AssociateStage]):
    def __init__(self, lease: Lease, settings: Settings) -> None:
        super().__init__(lease, settings)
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
                return Batch(1, {"worked": entry.end}, lambda stage: self._set_catalog(stage, entry))
            if all(state[f"taken:{name}"] >= end for name, end in msgpack.unpackb(entry.fields[b"flush"]).items()):
                return Batch(
                    1, {"worked": entry.end}, lambda stage: self._work(stage, snapshot, Unlabelled(), True, True)
                )
        return self._sightings(snapshot, limit)

    def tidy(self, snapshot: Snapshot, capacity: Capacity, closing: bool = False) -> None:
        super().tidy(snapshot, capacity, closing)
        state, stream = snapshot.states[self.name], key(self.name, "input")
        if state["archived"] < state["worked"]:
            size = sum(entry.size for entry in self.fetch_input(state["archived"], state["worked"]))
            self.lease.commit([
                trim_to(stream, state["worked"]),
                ("HSET", key(self.name, "state"), "archived", state["worked"]),
                ("HINCRBY", key(self.name, "state"), "input_bytes", -size),
            ])  # fmt: skip

    def _sightings(self, snapshot: Snapshot, limit: int) -> Batch[AssociateStage] | None:
        state, sources = snapshot.states[self.name], snapshot.layout.calibrate
        waiting = [source for source in sources if snapshot.untaken(source, self.name)]
        share = max(1, limit // max(1, len(waiting)))
        parts, positions = [], {}
        for source, pieces in list(self.incoming(snapshot, share).items())[:limit]:
            parts += [slice_unlabelled(*piece) for piece in pieces]
            positions[f"taken:{source}"] = state[f"taken:{source}"] + sum(piece.end - piece.start for piece in pieces)
        items = sum(end - state[name] for name, end in positions.items())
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

    def _set_catalog(self, stage: AssociateStage, entry: Entry) -> Outcome:
        stage.set_catalog(parse_elements(entry.fields[b"catalog"], "the catalog"))
        return Outcome(Results(), [("SET", key(self.name, "catalog"), entry.fields[b"catalog"])])

    def _work(
        self, stage: AssociateStage, snapshot: Snapshot, batch: Unlabelled, caught_up: bool, flush: bool
    ) -> Outcome:
        sightings, results = stage.work(batch, caught_up, flush=flush)
        return Outcome(results, list(self.send_to_tracks(snapshot, sightings)))
