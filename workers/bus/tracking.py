"""A partition of the track stage."""

import time

import numpy as np

from schemas.batches import Shelf, Sightings
from schemas.packing import unpack
from schemas.settings import Settings
from workers.bus.entries import Entry
from workers.bus.handoff import count_sightings, join_sightings, slice_sightings
from workers.bus.layout import ASSOCIATE, Snapshot
from workers.bus.lease import Lease
from workers.bus.partition import Batch, Outcome, Partition
from workers.bus.series import EARLIEST_NS, LATEST_NS
from workers.stages.track import TrackStage

PATIENCE_S = 2.0
"""How long sightings wait for those of a calibrate partition that is behind."""


class TrackPartition(Partition[TrackStage]):
    """Takes sightings in time order across its sources where it can.

    The order never changes a row, but a late sighting makes the stage filter its track again.
    """

    def __init__(self, lease: Lease, settings: Settings) -> None:
        super().__init__(lease, settings)
        self._held_since: dict[str, float] = {}

    def new_stage(self, shelf: Shelf) -> TrackStage:
        return TrackStage(self.settings, shelf)

    def next_batch(self, snapshot: Snapshot, limit: int) -> Batch[TrackStage] | None:
        state, fetched = snapshot.states[self.name], self.fetch_sent(snapshot, limit)
        if not fetched:
            return None
        offers = {source: _offer(entries, state[f"taken:{source}"]) for source, entries in fetched.items()}
        horizon = self._horizon(snapshot, offers)
        room = limit if limit < len(offers) else limit * len(offers)
        parts, positions = [], {}
        for source, offer in offers.items():
            count = min(room, limit, self._ready(source, offer, horizon))
            room -= count
            if count:
                positions[f"taken:{source}"] = state[f"taken:{source}"] + count
            for batch in offer:
                if count > 0:
                    parts.append(slice_sightings(batch, 0, count))
                count -= count_sightings(batch)
        if not parts:
            return None
        joined = join_sightings(parts)

        def work(stage: TrackStage) -> Outcome:
            results = stage.work(joined)
            results.names = joined.names | results.names
            return Outcome(results)

        def subject() -> tuple[str | None, int | None]:
            first = [(joined.names.get(one["sensor"]), int(one["time_ns"])) for one in joined.sightings[:1]]
            return first[0] if first else (None, None)

        return Batch(count_sightings(joined), positions, work, subject)

    def _horizon(self, snapshot: Snapshot, offers: dict[str, list[Sightings]]) -> int:
        """The time up to which every calibrate partition with more to come has been heard."""
        times = [LATEST_NS]
        for source in snapshot.layout.calibrate:
            offer = offers.get(source, [])
            if sum(map(count_sightings, offer)) < snapshot.untaken(source, self.name):
                times.append(max(int(batch.sightings["time_ns"].max(initial=EARLIEST_NS)) for batch in offer))
            elif snapshot.unworked(source):
                times.append(snapshot.states[source].get("reached", EARLIEST_NS))
        return min(times)

    def _ready(self, source: str, offer: list[Sightings], horizon: int) -> int:
        """How many of a source's items to take now."""
        total, count = sum(map(count_sightings, offer)), 0
        for batch in offer:
            ready = int(np.searchsorted(batch.sightings["time_ns"], horizon, side="right"))
            count += len(batch.cues) + ready
            if ready < len(batch.sightings):
                break
        now = time.monotonic()
        if source == ASSOCIATE or (not count and now - self._held_since.setdefault(source, now) > PATIENCE_S):
            count = total
        if count:
            self._held_since.pop(source, None)
        return count


def _offer(entries: list[Entry], taken: int) -> list[Sightings]:
    """What the entries hold past the position `taken`."""
    return [
        slice_sightings(unpack(entry.fields[b"data"]), max(0, taken - entry.start), entry.end - entry.start)
        for entry in entries
    ]
