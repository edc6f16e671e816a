"""Merges the sensors' frames into one order of time, without letting a silent sensor hold up the rest."""

import numpy as np

from boresight.arrays import Records, join
from boresight.batches import Shelf, Unlabelled
from boresight.pipeline.packing import pack, unpack
from boresight.records import DETECTION, FRAME, SECOND_NS
from boresight.settings import Settings

MOST_FRAMES, MOST_DETECTIONS = 100_000, 1_000_000
"""Past either, frames are let go whoever is still awaited."""
PATIENCE = 3.0
"""In multiples of `max_lateness_s`: how far a sensor may fall behind the newest before it is no longer awaited."""


class FrameQueue:
    def __init__(self, settings: Settings, shelf: Shelf) -> None:
        self._shelf, self._patience_ns = shelf, int(PATIENCE * settings.max_lateness_s * SECOND_NS)
        self._max_delay_ns = int(settings.max_pass_delay_s * SECOND_NS)
        awaited, newcomers, count = unpack(shelf.get("queue") or pack((np.empty(0), False, 0)))
        self._awaited: dict[int, int] = dict(awaited.tolist())
        """Each awaited sensor's progress."""
        self._newcomers: bool = newcomers
        """Whether any sensor has joined since `caught_up` was last true."""
        self._parts: list[tuple[Records, Records]] = [unpack(shelf[f"queue:{index}"]) for index in range(count)]
        self._stored = count

    def pass_through(self, batch: Unlabelled, caught_up: bool, flush: bool) -> tuple[Records, Records]:
        """Take in a batch. Returns the frames that nothing earlier is now expected before, and their detections."""
        self._newcomers = not caught_up and (self._newcomers or not batch.progress.keys() <= self._awaited.keys())
        self._awaited |= batch.progress
        if len(batch.frames):
            self._parts.append((batch.frames, batch.detections))
        stored, until_ns = self._stored, self._horizon_ns(caught_up)
        released = np.empty(0, FRAME), np.empty(0, DETECTION)
        if self._parts and (
            flush or self._is_full() or any(frames["time_ns"].min() <= until_ns for frames, _ in self._parts)
        ):
            released, stored = self._release(2**62 if flush or self._is_full() else until_ns), 0
        for index in range(len(self._parts), self._stored):
            del self._shelf[f"queue:{index}"]
        for index in range(stored, len(self._parts)):
            self._shelf[f"queue:{index}"] = pack(self._parts[index])
        self._stored = len(self._parts)
        awaited = np.array(list(self._awaited.items()), np.int64).reshape(-1, 2)
        self._shelf["queue"] = pack((awaited, self._newcomers, self._stored))
        return released

    def sensors(self) -> set[int]:
        """Those with frames waiting."""
        return {sensor for frames, _ in self._parts for sensor in frames["sensor"].tolist()}

    def _horizon_ns(self, caught_up: bool) -> int:
        """While frames are still on their way, a sensor that seems silent may only be in a slower partition."""
        if not self._awaited or self._newcomers:
            return -(2**62)
        oldest_ns = max(self._awaited.values()) - (self._patience_ns if caught_up else self._max_delay_ns)
        self._awaited = {sensor: time_ns for sensor, time_ns in self._awaited.items() if time_ns >= oldest_ns}
        return min(self._awaited.values())

    def _is_full(self) -> bool:
        frames, detections = (sum(len(part[side]) for part in self._parts) for side in range(2))
        return frames > MOST_FRAMES or detections > MOST_DETECTIONS

    def _release(self, until_ns: int) -> tuple[Records, Records]:
        frames, detections = (join([part[side] for part in self._parts]) for side in range(2))
        firsts = np.cumsum([0, *(len(part[0]) for part in self._parts[:-1])])
        owners = detections["frame"] + np.repeat(firsts, [len(part[1]) for part in self._parts])
        order = np.lexsort((frames["sensor"], frames["time_ns"]))
        ranks = np.argsort(order)[owners]
        detections = detections.take(np.argsort(ranks, kind="stable"))
        detections["frame"] = np.sort(ranks)
        count = int(np.count_nonzero(frames["time_ns"] <= until_ns))
        split = int(detections["frame"].searchsorted(count))
        held = detections[split:].copy()
        held["frame"] -= count
        self._parts = [(frames.take(order[count:]), held)] if count < len(frames) else []
        return frames.take(order[:count]), detections[:split]
