"""A partition of the calibrate stage."""

from pathlib import Path

from boresight.batches import Checkpoint, Messages, SetAside
from boresight.formats.decode import decode_packed
from boresight.formats.refusals import WHOLE_MESSAGE
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.settings import Settings
from workers.bus.archiving import MessageArchiver
from workers.bus.capacity import MEGABYTE, Capacity
from workers.bus.entries import Entry, Span, as_array, split
from workers.bus.handoff import count_unlabelled
from workers.bus.hearing import Hearing
from workers.bus.layout import ASSOCIATE, Snapshot, key
from workers.bus.lease import Lease, LeaseLost
from workers.bus.partition import Batch, Outcome, Partition, first_frame

_BATCH_BYTES = 8 * MEGABYTE


class CalibratePartition(Partition[CalibrateStage]):
    def __init__(self, lease: Lease, settings: Settings, archive: Path) -> None:
        super().__init__(lease, settings)
        self._archiver = MessageArchiver(lease, archive)
        self._hearing = Hearing(lease.bus, lease.partition)
        self._entries: list[Entry] = []

    def new_stage(self, checkpoint: Checkpoint) -> CalibrateStage:
        return CalibrateStage(self.settings, checkpoint)

    def unread(self, snapshot: Snapshot) -> dict[str, Span]:
        state, self._entries = snapshot.states[self.name], []
        if not (waiting := snapshot.unprocessed(self.name)):
            return {}
        fitting = _BATCH_BYTES * (state["received"] - state["archived"]) // max(1, state["input_bytes"])
        end = state["worked"] + max(1, min(waiting, self.limit, fitting))
        return {self.name: (key(self.name, "input"), state["worked"], end)}

    def receive(self, source: str, entries: list[Entry]) -> None:
        self._entries = entries

    def next_batch(self, snapshot: Snapshot, limit: int) -> Batch[CalibrateStage] | None:
        if not snapshot.unprocessed(self.name):
            return None
        start = end = snapshot.states[self.name]["worked"]
        entries, self._entries = self._entries, []
        if not entries:
            raise LeaseLost(self.name)  # Only a successor can have trimmed them.
        arrays, origins, faults, flush = [], [], [], False
        for entry in entries:
            first, end = max(start, entry.start), min(entry.end, start + limit)
            if data := entry.fields.get(b"data"):
                whole = (first, end) == (entry.start, entry.end)
                arrays.append(data if whole else as_array(split(data)[first - entry.start : end - entry.start]))
                origins.append(first)
            elif reason := entry.fields.get(b"fault"):
                faults.append(SetAside("rejected", WHOLE_MESSAGE, reason.decode(), first))
            else:
                flush = True
                break

        def work(stage: CalibrateStage) -> Outcome:
            messages, invalid = decode_packed(arrays, origins)
            return self._work(stage, snapshot, messages, faults + invalid, flush, end)

        def subject() -> tuple[str | None, int | None]:
            try:
                messages = decode_packed(arrays, origins)[0]
            except Exception:  # Decoding is what failed.
                return None, None
            return first_frame(messages.frames, messages.names)

        return Batch(end - start, {"worked": end}, work, subject)

    def tidy(self, snapshot: Snapshot, capacity: Capacity, closing: bool = False) -> None:
        super().tidy(snapshot, capacity, closing)
        self._archiver.catch_up(snapshot, capacity, closing)

    def _work(
        self,
        stage: CalibrateStage,
        snapshot: Snapshot,
        messages: Messages,
        invalid: list[SetAside],
        flush: bool,
        end: int,
    ) -> Outcome:
        sightings, unlabelled, results = stage.work(messages, flush=flush)
        results.set_aside += invalid
        results.counts.update(one.count for one in invalid)
        operations = [
            *self.send_to_tracks(snapshot, sightings),
            *self.send(snapshot, ASSOCIATE, count_unlabelled(unlabelled), unlabelled, end),
        ]
        if len(results.biases):
            reached = int(results.biases["time_ns"].max())
            newest = max(reached, snapshot.states[self.name].get("newest_time", reached))
            operations.append(("HSET", key(self.name, "state"), "reached", reached, "newest_time", newest))
        self._hearing.note(results)
        return Outcome(results, operations)
