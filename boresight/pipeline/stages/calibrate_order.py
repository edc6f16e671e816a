"""Puts one sensor's frames in time order, and tells repeats, late frames and wild stamps from the rest."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, TypeAlias

from boresight.batches import Shelf
from boresight.pipeline.packing import pack, unpack
from boresight.records import SECOND_NS
from boresight.settings import Settings

Entry: TypeAlias = tuple[int, int, int]
"""A frame's time, a tag that tells a telescope's sightings of one instant apart, and its row in the batch."""

JUMP_NS = 600 * SECOND_NS
"""A stamp this far ahead is held as a suspect until another bears it out."""
WILD_NS = 30 * 86_400 * SECOND_NS
"""A suspect this far ahead is not believed on its own, even at a flush."""
MAX_WAITING, MAX_SUSPECTS = 10_000, 4

_NEAR_NS = 60 * SECOND_NS
_PAGE_STAMPS = 128
_NEVER, _FOREVER = -(2**62), 2**62
_UNUSED: list[Any] = [_NEVER, _NEVER, [0, 0], False, [], [], None]
_time_of = itemgetter(0)


@dataclass
class Verdicts:
    """Rows of the batch, gathered over all its sensors."""

    ready: list[int] = field(default_factory=list)
    late: list[tuple[int, int]] = field(default_factory=list)
    """Each with how far behind it was, in nanoseconds."""
    wild: list[int] = field(default_factory=list)
    duplicates: int = 0


class Stamps:
    """The frames that have been worked. All but the newest lie on the shelf in pages, each written once."""

    def __init__(self, shelf: Shelf, prefix: str, saved: list[Any] | None) -> None:
        self._shelf, self._prefix = shelf, prefix
        self._first_page: int = saved[0] if saved else 0
        self._page_ends: list[int] = saved[1] if saved else []
        self._newest: list[int] = saved[2] if saved else []
        self._open_page: tuple[int, set[int]] = (-1, set())

    def saved(self) -> list[Any]:
        return [self._first_page, self._page_ends, self._newest]

    def add(self, entries: list[Entry]) -> None:
        self._newest += [time_ns ^ tag for time_ns, tag, _ in entries]
        if len(self._newest) >= _PAGE_STAMPS:
            self._shelf[f"{self._prefix}{self._first_page + len(self._page_ends)}"] = pack(self._newest)
            self._page_ends.append(entries[-1][0])
            self._newest = []

    def holds(self, time_ns: int, tag: int) -> bool:
        last = min(bisect_right(self._page_ends, time_ns) + 1, len(self._page_ends))
        pages = range(bisect_left(self._page_ends, time_ns), last)
        return time_ns ^ tag in self._newest or any(time_ns ^ tag in self._page(page) for page in pages)

    def forget_before(self, time_ns: int) -> None:
        while self._page_ends and self._page_ends[0] < time_ns:
            del self._shelf[f"{self._prefix}{self._first_page}"], self._page_ends[0]
            self._first_page += 1

    def clear(self) -> None:
        self.forget_before(_FOREVER)
        self._newest = []

    def _page(self, page: int) -> set[int]:
        number = self._first_page + page
        if self._open_page[0] != number:
            self._open_page = (number, set(unpack(self._shelf[f"{self._prefix}{number}"])))
        return self._open_page[1]


class Timeline:
    """Every verdict depends on the order of arrival alone, never on where a batch ends."""

    def __init__(self, settings: Settings, shelf: Shelf, prefix: str, saved: list[Any] | None = None) -> None:
        self._lateness_ns = round(min(settings.max_lateness_s, 1e9) * SECOND_NS)
        self._memory_ns = max(round(min(settings.max_pass_delay_s, 1e9) * SECOND_NS), self._lateness_ns)
        newest_ns, floor_ns, way_back, alone, waiting, suspects, stamps = saved or _UNUSED
        self._newest_ns: int = newest_ns
        self._floor_ns: int = floor_ns  # frames up to here are gone, though they may not have waited their time
        self._way_back: list[int] = way_back  # the span that a doubtful jump passed over
        self._alone: bool = alone  # whether no second frame has borne out the newest
        self._waiting: list[Entry] = [(time_ns, tag, 0) for time_ns, tag in waiting]
        self._suspects: list[Entry] = [(time_ns, tag, 0) for time_ns, tag in suspects]
        self._stamps = Stamps(shelf, prefix, stamps)

    def saved(self) -> list[Any]:
        held = [[[time_ns, tag] for time_ns, tag, _ in entries] for entries in (self._waiting, self._suspects)]
        return [self._newest_ns, self._floor_ns, self._way_back, self._alone, *held, self._stamps.saved()]

    def held_rows(self) -> list[int]:
        return [row for _, _, row in self._waiting + self._suspects]

    def renumber(self, first_row: int) -> None:
        """In a new batch, the frames of `held_rows` have rows from `first_row` on."""
        self._waiting = [(time_ns, tag, row) for row, (time_ns, tag, _) in enumerate(self._waiting, first_row)]
        first_row += len(self._waiting)
        self._suspects = [(time_ns, tag, row) for row, (time_ns, tag, _) in enumerate(self._suspects, first_row)]

    def add(self, entries: Iterable[Entry], verdicts: Verdicts) -> None:
        for entry in entries:
            if 0 < entry[0] - self._newest_ns <= JUMP_NS and not self._suspects and not self._alone:
                self._waiting.append(entry)
                self._newest_ns = entry[0]
            else:
                self._judge(entry, verdicts)
            if len(self._waiting) > MAX_WAITING:
                self._release_due(verdicts)
                if len(self._waiting) > MAX_WAITING:
                    self._floor_ns = self._waiting[0][0]
                    self._release_due(verdicts)

    def release(self, verdicts: Verdicts, flush: bool) -> None:
        """Pass on the frames that have waited long enough, or with `flush` all of them."""
        if flush:
            if self._suspects and self._newest_ns == _NEVER:
                self._follow(self._suspects.pop(0), verdicts)
            for suspect in sorted(self._suspects):
                if 0 <= suspect[0] - self._newest_ns <= WILD_NS:
                    self._follow(suspect, verdicts, alone=True)
                else:
                    verdicts.wild.append(suspect[2])
            self._suspects, self._floor_ns = [], self._newest_ns
        self._release_due(verdicts)
        self._stamps.forget_before(self._newest_ns - self._memory_ns)

    def _horizon_ns(self) -> int:
        return max(self._newest_ns - self._lateness_ns, self._floor_ns)

    def _release_due(self, verdicts: Verdicts) -> None:
        count = bisect_right(self._waiting, self._horizon_ns(), key=_time_of)
        if count:
            due, self._waiting = self._waiting[:count], self._waiting[count:]
            verdicts.ready += [row for _, _, row in due]
            self._stamps.add(due)

    def _judge(self, entry: Entry, verdicts: Verdicts) -> None:
        time_ns = entry[0]
        if self._has_seen(entry):
            verdicts.duplicates += 1
            return
        borne_out = [held for held in self._suspects if -_NEAR_NS - self._lateness_ns <= time_ns - held[0] <= WILD_NS]
        if borne_out:
            verdicts.wild += [held[2] for held in self._suspects if held not in borne_out]
            self._suspects = []
            for suspect in sorted(borne_out, key=_time_of):
                self._follow(suspect, verdicts)

        if self._newest_ns == _NEVER and self._lateness_ns == 0:  # asked not to wait, even for a second opinion
            self._follow(entry, verdicts)
        elif time_ns - self._newest_ns > JUMP_NS + self._lateness_ns or self._way_back[0] < time_ns < self._way_back[1]:
            self._suspects.append(entry)
            if len(self._suspects) > MAX_SUSPECTS:
                verdicts.wild.append(self._suspects.pop(0)[2])
        elif time_ns < self._horizon_ns():
            verdicts.late.append((entry[2], self._newest_ns - time_ns))
        else:
            verdicts.wild += [held[2] for held in self._suspects]
            self._suspects = []
            self._follow(entry, verdicts)

    def _has_seen(self, entry: Entry) -> bool:
        time_ns, tag, _ = entry
        first, last = (bisect(self._waiting, time_ns, key=_time_of) for bisect in (bisect_left, bisect_right))
        remembered = time_ns >= self._newest_ns - self._memory_ns
        if any(held[:2] == (time_ns, tag) for held in self._suspects + self._waiting[first:last] * remembered):
            return True
        return remembered and time_ns <= self._horizon_ns() and self._stamps.holds(time_ns, tag)

    def _follow(self, entry: Entry, verdicts: Verdicts, alone: bool = False) -> None:
        """Take a frame into the timeline. After a jump that is vast, or made `alone`, a way back stays open."""
        time_ns, alone = entry[0], alone or self._newest_ns == _NEVER
        if self._way_back[0] < time_ns < self._way_back[1]:  # the jump was the clock's mistake after all
            self._release_due(verdicts)
            verdicts.wild += [row for _, _, row in self._waiting]
            self._stamps.clear()
            self._waiting, self._newest_ns, self._floor_ns, self._way_back = [], time_ns, self._way_back[0], [0, 0]
        elif time_ns - self._newest_ns > (JUMP_NS if alone else WILD_NS):
            self._way_back = [self._newest_ns, time_ns - JUMP_NS - self._lateness_ns]
        elif self._alone:
            self._way_back = [0, 0]
        self._alone = alone
        insort(self._waiting, entry, key=_time_of)
        self._newest_ns = max(self._newest_ns, time_ns)
