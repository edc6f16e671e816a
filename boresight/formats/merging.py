"""Merges files of messages by time, while each file's frames keep their own order.

The first description of each sensor goes before everything, if it stands at the top of any file. A later one waits for
the frames that it stands before. A cue goes in at its own time, or before the next frame of its file if that is
earlier. A wild stamp, or a run that jumps ahead of a time that then resumes, does not hold up its file.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from boresight.arrays import Integers
from boresight.formats.frames import NO_TIME, FastOsm, times_of
from boresight.formats.parsing import Item
from boresight.messages import Cue, Echo, RaDec, Sensor
from boresight.records import SECOND_NS

_LOOK_AHEAD = 64
"""A frame stamped later than most of this many that follow it goes at once, so that a wild stamp stalls nothing."""
_JUMP_NS = 600 * SECOND_NS
_LONGEST_DETOUR, _DETOUR_BUDGET = 10_000, 100_000
"""After a jump, so many frames of one file, and of all files, are searched for a return to the old time."""
_FRAMES = (FastOsm, RaDec, Echo)
_FIRST = NO_TIME + 1
_LAST = np.iinfo(np.int64).max


@dataclass
class Run:
    """Items in order, each with the number that says where it came from."""

    items: list[Item]
    places: Integers


class _Source:
    def __init__(self, runs: Iterator[Run], longest_detour: int) -> None:
        self._runs, self._longest_detour = runs, longest_detour
        self._items: list[Item] = []
        self._places = self._times = np.empty(0, np.int64)
        self._newest = _FIRST
        self._ended = False
        self.due = np.empty(0, np.int64)
        """When each of the first items is to go. It never falls, and the items past its end are still to be judged."""
        self.fill()

    def fill(self) -> None:
        while not len(self.due) and not self._ended:
            if (run := next(self._runs, None)) is None:
                self._ended = True
            else:
                self._items += run.items
                self._places = np.concatenate([self._places, run.places])
                self._times = np.concatenate([self._times, _stamps(run.items)])
            self._judge()

    def _judge(self) -> None:
        is_frame = np.array([type(item) in _FRAMES for item in self._items], bool) & (self._times != NO_TIME)
        frames = np.flatnonzero(is_frame)
        due = np.where(self._times == NO_TIME, _LAST, self._times - 1)
        ready = len(due)
        if len(frames):
            times = self._times[frames]
            ahead = sliding_window_view(np.r_[times, np.full(_LOOK_AHEAD, times[-2:].max())], _LOOK_AHEAD + 1)
            usual = np.partition(ahead, _LOOK_AHEAD // 2)[:, _LOOK_AHEAD // 2]
            times[times > usual] = _FIRST
            judged = min(self._hurry_detours(times, usual), len(frames) - _LOOK_AHEAD)
            due[frames] = np.maximum.accumulate(np.maximum(times, self._newest))
            if not self._ended and len(due) - len(frames) < 100 * _LOOK_AHEAD:
                ready = frames[judged - 1] + 1 if judged > 0 else 0
        # Anything else goes just before the next frame or cue, so that it is ahead of other files' frames of that time.
        following = np.minimum.accumulate(due[::-1])[::-1]
        due = np.where(is_frame, due, np.where(following == _LAST, self._newest, following - 1))
        self.due = np.maximum.accumulate(np.maximum(due, self._newest))[:ready]

    def _hurry_detours(self, times: Integers, usual: Integers) -> int:
        """Let frames go at once that jump ahead of a time which then resumes. Returns how many frames are settled."""
        start, newest = 0, self._newest
        while True:
            reached = np.maximum.accumulate(np.r_[newest, times[start:]])
            for jump in np.flatnonzero(reached[1:] > reached[:-1] + _JUMP_NS).tolist():
                first, newest = start + jump, int(reached[jump])
                following = usual[first : first + self._longest_detour]
                if len(back := np.flatnonzero((following >= newest) & (following < times[first] - _JUMP_NS))):
                    start = first + int(back[0]) + 1
                    times[first:start] = _FIRST
                    break
                if len(following) < self._longest_detour and not self._ended:
                    return first
            else:
                return len(times)

    def opening_sensors(self) -> Iterator[tuple[int, int, Sensor]]:
        """The due time, index and content of each `sensor` message that stands before the first frame."""
        for index, (due, item) in enumerate(zip(self.due.tolist(), self._items, strict=False)):
            if isinstance(item, _FRAMES):
                return
            if isinstance(item, Sensor):
                yield due, index, item

    def bring_forward(self, indices: list[int]) -> None:
        order = indices + sorted(set(range(len(self._items))) - set(indices))
        self._items = [self._items[index] for index in order]
        self._places, self._times, self.due = self._places[order], self._times[order], self.due[order[: len(self.due)]]
        self.due[: len(indices)] = _FIRST

    def take(self, count: int) -> tuple[Integers, Run]:
        taken = self.due[:count], Run(self._items[:count], self._places[:count])
        self._newest = int(self.due[count - 1])
        del self._items[:count]
        self._places, self._times, self.due = self._places[count:], self._times[count:], self.due[count:]
        return taken


def merge(files: list[Iterator[Run]]) -> Iterator[Run]:
    """Where times are equal, the file given first goes first."""
    if len(files) == 1:
        yield from files[0]
        return
    sources = [_Source(runs, min(_LONGEST_DETOUR, _DETOUR_BUDGET // len(files))) for runs in files]
    _declare_sensors_first(sources)
    while sources := [source for source in sources if len(source.due)]:
        limiting = min(range(len(sources)), key=lambda index: sources[index].due[-1])
        horizon = sources[limiting].due[-1]
        taken: list[tuple[Integers, Run]] = []
        for index, source in enumerate(sources):
            if count := int(source.due.searchsorted(horizon, "right" if index <= limiting else "left")):
                taken.append(source.take(count))
                source.fill()
        order = np.concatenate([due for due, _ in taken]).argsort(kind="stable")
        items = [item for _, run in taken for item in run.items]
        yield Run([items[index] for index in order.tolist()], np.concatenate([run.places for _, run in taken])[order])


def _declare_sensors_first(sources: list[_Source]) -> None:
    """A sensor's earliest description goes before everything, as any file may hold its frames. Later ones wait."""
    earliest: dict[str, tuple[int, int, int]] = {}
    for number, source in enumerate(sources):
        for due, index, sensor in source.opening_sensors():
            earliest[sensor.sensor_id] = min((due, number, index), earliest.get(sensor.sensor_id, (_LAST, 0, 0)))
    chosen: dict[int, list[int]] = {}
    for _, number, index in earliest.values():
        chosen.setdefault(number, []).append(index)
    for number, indices in chosen.items():
        sources[number].bring_forward(sorted(indices))


def _stamps(items: list[Item]) -> Integers:
    timed = {index: item.time for index, item in enumerate(items) if isinstance(item, (*_FRAMES, Cue))}
    stamps = np.full(len(items), NO_TIME)
    stamps[list(timed)] = times_of(list(timed.values()))
    return stamps
