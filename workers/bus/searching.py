"""A partition of the search stage."""

from boresight.batches import Checkpoint, Results
from boresight.pipeline.stages.associate_search import SearchStage
from workers.bus.layout import ASSOCIATE, Snapshot
from workers.bus.partition import Batch, Outcome, Partition

_BATCH_SEARCHES = 4
"""One may take a tenth of a second, while the worker's other partitions wait."""


class SearchPartition(Partition[SearchStage]):
    def new_stage(self, checkpoint: Checkpoint) -> SearchStage:
        return SearchStage(checkpoint)

    def next_batch(self, snapshot: Snapshot, limit: int) -> Batch[SearchStage] | None:
        pieces = self.incoming.pieces(snapshot, min(limit, _BATCH_SEARCHES)).get(ASSOCIATE, ())
        errands = [errand for batch, start, end in pieces for errand in batch[start:end]]
        if not errands:
            return None

        def work(stage: SearchStage) -> Outcome:
            return Outcome(Results(), list(self.send(snapshot, ASSOCIATE, len(errands), stage.work(errands))))

        taken = f"taken:{ASSOCIATE}"
        return Batch(len(errands), {taken: snapshot.states[self.name][taken] + len(errands)}, work)
