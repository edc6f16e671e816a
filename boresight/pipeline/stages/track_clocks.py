"""What time it is, by the sensors' own stamps, where any one sensor's date may be wrong."""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from boresight.arrays import Records
from boresight.batches import Checkpoint
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.calibrate_order import JUMP_NS
from boresight.records import SECOND_NS

_KEY = "clocks"
_TICK_NS = 60 * SECOND_NS
_FORGET_NS = 10 * 86_400 * SECOND_NS
_NEVER = -(2**62)


class SensorClocks:
    """Each sensor's newest minute. `_elapsed_ns` counts time that was seen to pass, which no jump adds to."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        elapsed_ns, clocks = unpack(checkpoint[_KEY]) if _KEY in checkpoint else (0, np.empty((0, 3), np.int64))
        self._elapsed_ns: int = elapsed_ns
        self._clocks: dict[int, tuple[int, int]] = {key: (now, heard) for key, now, heard in clocks.tolist()}
        """For each sensor, its time and the elapsed time at which that last moved."""
        self._run_starts: list[int] = []
        self._run_ends: list[int] = []
        """What the last batch ran through without a jump: the spans' starts in order, and the latest end so far."""
        self.fastest_ns = self._majority_ns = _NEVER

    def advance(self, sightings: Records) -> bool:
        """Take in a batch, and say whether any clock has moved."""
        sensors, ticks = sightings["sensor"], sightings["time_ns"] // _TICK_NS * _TICK_NS
        order = np.lexsort((ticks, sensors))
        sensors, ticks = sensors[order], ticks[order]
        fresh = np.ones(len(order), bool)
        fresh[1:] = (sensors[1:] != sensors[:-1]) | (ticks[1:] != ticks[:-1])
        runs: list[tuple[int, int]] = []
        ran_ns: dict[int, int] = {}
        for sensor, tick_ns in zip(sensors[fresh].tolist(), ticks[fresh].tolist(), strict=True):
            before_ns = self._clocks.get(sensor, (_NEVER, 0))[0]
            if tick_ns == before_ns:
                continue
            ran_ns.setdefault(sensor, 0)
            if 0 < tick_ns - before_ns <= JUMP_NS:
                runs.append((before_ns, tick_ns))
                ran_ns[sensor] += tick_ns - before_ns
            self._clocks[sensor] = tick_ns, self._clocks.get(sensor, (0, self._elapsed_ns))[1]
        if not ran_ns:
            return False
        # Sensors run side by side, so each counts on from where it was last heard.
        self._elapsed_ns = max(self._elapsed_ns, *(self._clocks[key][1] + ran for key, ran in ran_ns.items()))
        self._clocks |= {key: (self._clocks[key][0], self._elapsed_ns) for key in ran_ns}
        self._clocks = {key: clock for key, clock in self._clocks.items() if self._elapsed_ns - clock[1] <= _FORGET_NS}
        runs.sort()
        self._run_starts = [start for start, _ in runs]
        self._run_ends = np.maximum.accumulate(np.array([end for _, end in runs], np.int64)).tolist()
        times_ns = sorted(now_ns for now_ns, _ in self._clocks.values())
        self.fastest_ns, self._majority_ns = times_ns[-1], times_ns[(len(times_ns) - 1) // 2]
        rows = np.array([(key, *clock) for key, clock in self._clocks.items()], np.int64)
        self._checkpoint[_KEY] = pack((self._elapsed_ns, rows))
        return True

    def have_passed(self, time_ns: int, own: Iterable[int]) -> bool:
        """Whether a moment is over for a track that the sensors among `own` have seen.

        All of those must be past it, or most of all sensors, or one must just have run through it. A clock that jumps
        over the moment, or was ahead of it all along, shows nothing.
        """
        started = bisect_left(self._run_starts, time_ns + 1)
        if self._majority_ns > time_ns or (started and self._run_ends[started - 1] > time_ns):
            return True
        return min((self._clocks[key][0] for key in own if key in self._clocks), default=_NEVER) > time_ns

    def slowest_ns(self, own: Iterable[int], silence_ns: int, default_ns: int) -> int:
        """The time of the slowest sensor among `own`, leaving out any that has been silent for `silence_ns`."""
        clocks = (self._clocks[key] for key in own if key in self._clocks)
        return min((now for now, heard in clocks if self._elapsed_ns - heard <= silence_ns), default=default_ns)
