"""Merges the sensors' frames into one order of time, without letting a silent sensor hold up the rest."""

from itertools import pairwise

import numpy as np

from boresight.arrays import Records, join
from boresight.batches import Checkpoint, Unlabelled
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.calibrate_order import JUMP_NS
from boresight.records import DETECTION, FRAME, SECOND_NS
from boresight.settings import LONGEST_WAIT_S, Settings

MOST_FRAMES, MOST_DETECTIONS = 100_000, 1_000_000
"""Past either, frames are let go whoever is still awaited."""
_NO_HORIZON = 2**62
PATIENCE = 3.0
"""In multiples of `max_lateness_s`: how far a sensor may fall behind the newest before it is no longer awaited."""


class FrameQueue:
    def __init__(self, settings: Settings, checkpoint: Checkpoint) -> None:
        self._checkpoint, self._patience_ns = checkpoint, int(PATIENCE * settings.max_lateness_s * SECOND_NS)
        self._max_delay_ns = int(min(settings.max_pass_delay_s, LONGEST_WAIT_S) * SECOND_NS)
        awaited, newcomers, count, *horizon = unpack(checkpoint.get("queue") or pack((np.empty(0), False, 0)))
        self._awaited: dict[int, int] = dict(awaited.tolist())
        """Each awaited sensor's progress."""
        self._newcomers: bool = newcomers
        """Whether any sensor has joined since `caught_up` was last true."""
        self._horizon_ns: int = horizon[0] if horizon else _NO_HORIZON
        self._parts: list[tuple[Records, Records]] = [unpack(checkpoint[f"queue:{index}"]) for index in range(count)]
        self._stored = count

    def pass_through(
        self, batch: Unlabelled, caught_up: bool, flush: bool, horizon_ns: int | None
    ) -> tuple[Records, Records]:
        """Take in a batch. Returns the frames that nothing earlier is now expected before, and their detections."""
        self._newcomers = not caught_up and (self._newcomers or not batch.progress.keys() <= self._awaited.keys())
        self._awaited |= batch.progress
        if len(batch.frames):
            self._parts.append((batch.frames, batch.detections))
        self._horizon_ns = _NO_HORIZON if caught_up else self._horizon_ns if horizon_ns is None else horizon_ns
        stored, held = self._stored, self._held_span(caught_up)
        held = min(held[0], self._horizon_ns - 1), held[1]
        if flush or self._is_full():
            held = 0, 0
        released = np.empty(0, FRAME), np.empty(0, DETECTION)
        if not all(_within(frames, held).all() for frames, _ in self._parts):
            released, stored = self._release(held), 0
        for index in range(len(self._parts), self._stored):
            del self._checkpoint[f"queue:{index}"]
        for index in range(stored, len(self._parts)):
            self._checkpoint[f"queue:{index}"] = pack(self._parts[index])
        self._stored = len(self._parts)
        awaited = np.array(list(self._awaited.items()), np.int64).reshape(-1, 2)
        self._checkpoint["queue"] = pack((awaited, self._newcomers, self._stored, self._horizon_ns))
        return released

    @property
    def settled_ns(self) -> int:
        """No frame from before this is still expected."""
        return -(2**62) if self._newcomers else min(self._horizon_ns, min(self._awaited.values(), default=-(2**62)))

    def sensors(self) -> set[int]:
        """Those with frames waiting."""
        return {sensor for frames, _ in self._parts for sensor in frames["sensor"].tolist()}

    def _held_span(self, caught_up: bool) -> tuple[int, int]:
        """Frames after the first time, and up to the second, have to wait.

        While frames are still on their way, a sensor that seems silent may only be in a slower partition. A sensor that
        is alone far ahead of others may have a wrong date: it waits for none of them, and ends no wait among them.
        """
        if not self._awaited or self._newcomers:
            return -(2**62), 2**62
        patience_ns = self._patience_ns if caught_up else self._max_delay_ns
        far_ns, times_ns = max(JUMP_NS, patience_ns), sorted(self._awaited.values(), reverse=True)
        newest_ns = next((ahead for ahead, behind in pairwise(times_ns) if ahead - behind <= far_ns), times_ns[0])
        oldest_ns = newest_ns - patience_ns
        self._awaited = {sensor: time_ns for sensor, time_ns in self._awaited.items() if time_ns >= oldest_ns}
        return min(self._awaited.values()), 2**62 if newest_ns == times_ns[0] else newest_ns + far_ns

    def _is_full(self) -> bool:
        frames, detections = (sum(len(part[side]) for part in self._parts) for side in range(2))
        return frames > MOST_FRAMES or detections > MOST_DETECTIONS

    def _release(self, span: tuple[int, int]) -> tuple[Records, Records]:
        frames, detections = (join([part[side] for part in self._parts]) for side in range(2))
        firsts = np.cumsum([0, *(len(part[0]) for part in self._parts[:-1])])
        owners = detections["frame"] + np.repeat(firsts, [len(part[1]) for part in self._parts])
        waits = _within(frames, span)
        order = np.lexsort((frames["sensor"], frames["time_ns"], waits))
        ranks = np.argsort(order)[owners]
        detections = detections.take(np.argsort(ranks, kind="stable"))
        detections["frame"] = np.sort(ranks)
        count = int(np.count_nonzero(~waits))
        later, held = _from(count, order, detections)
        self._parts = [(frames.take(later), held)] if len(later) else []
        return frames.take(order[:count]), detections[: len(detections) - len(held)]


class Remainder:
    """Frames that left the queue, but wait for the answer to a search. They are stored only once."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self._batch: tuple[Records, Records, bool] | None = (
            unpack(checkpoint["remainder"]) if "remainder" in checkpoint else None
        )
        self._done: int = unpack(checkpoint["remainder_done"]) if self._batch else 0

    @property
    def exists(self) -> bool:
        return self._batch is not None

    def keep(self, frames: Records, detections: Records, flush: bool, done: int) -> None:
        """All but the first `done` of a new batch, or of what `take` gave."""
        if self._batch is None:
            self._batch, done = (*_from(done, frames, detections), flush), 0
            self._checkpoint["remainder"] = pack(self._batch)
        self._done += done
        self._checkpoint["remainder_done"] = pack(self._done)

    def take(self) -> tuple[Records, Records, bool]:
        """The frames, their detections, and whether a flush follows them."""
        frames, detections, flush = self._batch or (np.empty(0, FRAME), np.empty(0, DETECTION), False)
        return *_from(self._done, frames, detections), flush

    def clear(self) -> None:
        if self._batch:
            self._batch, self._done = None, 0
            del self._checkpoint["remainder"], self._checkpoint["remainder_done"]


def _from(first: int, frames: Records, detections: Records) -> tuple[Records, Records]:
    later = detections[detections["frame"].searchsorted(first) :].copy()
    later["frame"] -= first
    return frames[first:], later


def _within(frames: Records, span: tuple[int, int]) -> np.ndarray:
    return (frames["time_ns"] > span[0]) & (frames["time_ns"] <= span[1])
