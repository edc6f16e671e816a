"""A partition of the track stage."""

import numpy as np

from boresight.batches import Checkpoint, Sightings
from boresight.pipeline.stages.track import TrackStage
from workers.bus.handoff import count_sightings, join_sightings, slice_sightings
from workers.bus.layout import ASSOCIATE, Snapshot
from workers.bus.partition import Batch, Outcome, Partition, first_frame
from workers.bus.series import EARLIEST_NS, LATEST_NS


class TrackPartition(Partition[TrackStage]):
    """Never runs ahead, in data time, of a calibrate partition that has more to come.

    A late sighting would cost filtering its track again. Worse, in a fast replay a partition that waits a few seconds
    for a new worker could fall further behind than any pass may be.
    """

    def new_stage(self, checkpoint: Checkpoint) -> TrackStage:
        return TrackStage(self.settings, checkpoint)

    def next_batch(self, snapshot: Snapshot, limit: int) -> Batch[TrackStage] | None:
        state, incoming = snapshot.states[self.name], self.incoming.pieces(snapshot, limit)
        if not incoming:
            return None
        offers = {source: [slice_sightings(*piece) for piece in pieces] for source, pieces in incoming.items()}
        horizon = self._horizon(snapshot, offers)
        room = limit if self.bisecting else limit * len(offers)
        parts, positions = [], {}
        for source, offer in offers.items():
            count = min(room, _ready(offer, LATEST_NS if source == ASSOCIATE else horizon))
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

        return Batch(count_sightings(joined), positions, work, lambda: first_frame(joined.sightings, joined.names))

    def _horizon(self, snapshot: Snapshot, offers: dict[str, list[Sightings]]) -> int:
        """The time up to which every calibrate partition with more to come has been heard."""
        times = [LATEST_NS]
        for source in snapshot.layout.calibrate:
            offer = offers.get(source, [])
            if sum(map(count_sightings, offer)) < snapshot.untaken(source, self.name):
                times.append(max(int(batch.sightings["time_ns"].max(initial=EARLIEST_NS)) for batch in offer))
            elif snapshot.unprocessed(source):
                times.append(snapshot.states[source].get("reached", EARLIEST_NS))
        return min(times)


def _ready(offer: list[Sightings], horizon: int) -> int:
    """How many items come before the first sighting past the horizon."""
    count = 0
    for batch in offer:
        ready = int(np.searchsorted(batch.sightings["time_ns"], horizon, side="right"))
        count += len(batch.cues) + ready
        if ready < len(batch.sightings):
            break
    return count
