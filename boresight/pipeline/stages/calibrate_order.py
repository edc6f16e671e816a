"""Puts one sensor's frames in time order, and tells repeats, late frames and wild stamps from the rest."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Any, TypeAlias

from boresight.batches import Checkpoint
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.calibrate_steps import SMALLEST_STEP_S, clock_stepped
from boresight.records import SECOND_NS
from boresight.settings import Settings

Entry: TypeAlias = tuple[int, int, int]
"""A frame's time, a tag that tells a telescope's sightings of one instant apart, and its row in the batch."""

JUMP_NS = 600 * SECOND_NS
"""A stamp this far ahead starts a detour."""
WILD_NS = 30 * 86_400 * SECOND_NS
"""A frame this far ahead is not believed on its own, even at a flush, unless its sensor declares such gaps."""
DOUBT_NS = 1800 * SECOND_NS
"""How long a new time must last to be believed, where there is reason to doubt it."""
BLIND_FRAMES, BLIND_NS = 6, 120 * SECOND_NS
"""Either bears out a jump that the sensor's own motion cannot check."""
MAX_WAITING, MAX_DETOURS, MAX_SPANS = 10_000, 4, 64

_NEAR_NS = round(SMALLEST_STEP_S * SECOND_NS)
_PAGE_STAMPS = 128
_NEVER, _FOREVER = -(2**62), 2**62
_time_of = itemgetter(0)


@dataclass
class Verdicts:
    """Rows of the batch, gathered over all its sensors."""

    ready: list[int] = field(default_factory=list)
    late: list[tuple[int, int]] = field(default_factory=list)
    """Each with how far behind it was, in nanoseconds."""
    wild: list[tuple[int, int]] = field(default_factory=list)
    """Each with how far it was ahead of the time that the sensor keeps."""
    duplicates: int = 0


class Stamps:
    """The frames that have been processed. All but the newest lie in the checkpoint in pages, each written once."""

    def __init__(self, checkpoint: Checkpoint, prefix: str, saved: list[Any] | None) -> None:
        self._checkpoint, self._prefix = checkpoint, prefix
        self._first_page: int = saved[0] if saved else 0
        self._page_ends: list[int] = saved[1] if saved else []
        self._newest: list[int] = saved[2] if saved else []
        self._open_page: tuple[int, set[int]] = (-1, set())

    def saved(self) -> list[Any]:
        return [self._first_page, self._page_ends, self._newest]

    def add(self, entries: list[Entry]) -> None:
        self._newest += [time_ns ^ tag for time_ns, tag, _ in entries]
        if len(self._newest) >= _PAGE_STAMPS:
            self._checkpoint[f"{self._prefix}{self._first_page + len(self._page_ends)}"] = pack(self._newest)
            self._page_ends.append(entries[-1][0])
            self._newest = []

    def holds(self, time_ns: int, tag: int) -> bool:
        last = min(bisect_right(self._page_ends, time_ns) + 1, len(self._page_ends))
        pages = range(bisect_left(self._page_ends, time_ns), last)
        return time_ns ^ tag in self._newest or any(time_ns ^ tag in self._page(page) for page in pages)

    def forget_before(self, time_ns: int) -> None:
        while self._page_ends and self._page_ends[0] < time_ns:
            del self._checkpoint[f"{self._prefix}{self._first_page}"], self._page_ends[0]
            self._first_page += 1

    def clear(self) -> None:
        self.forget_before(_FOREVER)
        self._newest = []

    def _page(self, page: int) -> set[int]:
        number = self._first_page + page
        if self._open_page[0] != number:
            self._open_page = (number, set(unpack(self._checkpoint[f"{self._prefix}{number}"])))
        return self._open_page[1]


@dataclass(eq=False)
class Detour:
    """Frames that agree on a time far from the sensor's own, held in order of arrival until one of the two prevails."""

    entries: list[Entry]
    newest_ns: int
    stepped: bool | None = None
    """Whether the sensor's own motion shows that its clock stepped; None if it cannot tell."""
    since_ns: int = _NEVER
    """When this time began, which a flush does not make it forget."""

    @property
    def first_ns(self) -> int:
        return self.entries[0][0]

    @cached_property
    def stamps(self) -> set[tuple[int, int]]:
        return {entry[:2] for entry in self.entries}

    def add(self, entry: Entry) -> None:
        self.stamps.add(entry[:2])
        self.entries.append(entry)
        self.newest_ns = max(self.newest_ns, entry[0])

    def saved(self) -> list[Any]:
        return [_unnumbered(self.entries), self.newest_ns, self.stepped, self.since_ns]


class Timeline:
    """Every verdict depends on the order of arrival alone, never on where a batch ends.

    A jump is provisional twice over. Its frames are held as a detour, and rejected if the old time resumes. Once they
    are believed, the gap that they passed over stays open, and a clock that comes back into it is followed back.
    """

    def __init__(self, settings: Settings, checkpoint: Checkpoint, prefix: str, saved: list[Any] | None = None) -> None:
        self._lateness_ns = round(min(settings.max_lateness_s, 1e9) * SECOND_NS)
        self._memory_ns = max(round(min(settings.max_pass_delay_s, 1e9) * SECOND_NS), self._lateness_ns)
        newest_ns, floor_ns, taken, gaps, refuted, last, waiting, detours, stamps = _current(saved)
        self._newest_ns: int = newest_ns
        self._floor_ns: int = floor_ns  # frames up to here are gone, though they may not have waited their time
        self._taken: int = taken  # how many frames speak for the time that it keeps
        self._gaps: list[list[int]] = gaps  # the spans that jumps passed over
        self._refuted: list[list[int]] = refuted  # the spans of rejected detours, which may be sent again
        self._last_ns: int = last[0]  # of the frame that came last
        self._last_state: list[float] = last[1]
        self._step_ns: int = last[2]  # the first stamp after a step of the clock that is still in doubt
        self._waiting = _numbered(waiting)
        self._detours = [Detour(_numbered(entries), *rest) for entries, *rest in detours]
        self._stamps = Stamps(checkpoint, prefix, stamps)
        self.longest_gap_ns = WILD_NS

    def saved(self) -> list[Any]:
        last = [self._last_ns, self._last_state, self._step_ns]
        held = [_unnumbered(self._waiting), [detour.saved() for detour in self._detours]]
        known = [self._newest_ns, self._floor_ns, self._taken, self._gaps, self._refuted]
        return [*known, last, *held, self._stamps.saved()]

    def held_rows(self) -> list[int]:
        return [row for entries in self._held() for _, _, row in entries]

    def renumber(self, first_row: int) -> None:
        """In a new batch, the frames of `held_rows` have rows from `first_row` on."""
        for entries in self._held():
            entries[:] = [(time_ns, tag, row) for row, (time_ns, tag, _) in enumerate(entries, first_row)]
            first_row += len(entries)

    def add(self, entries: Iterable[Entry], verdicts: Verdicts, state_of: Callable[[int], list[float]]) -> None:
        """`state_of` gives a row's position and velocity, or nothing where they were worked out from the stamp."""
        last_row = None
        for entry in entries:
            time_ns, _, row = entry
            if 0 < time_ns - self._newest_ns <= _NEAR_NS and not self._detours:
                self._waiting.append(entry)
                self._newest_ns, self._step_ns = time_ns, _NEVER
                self._taken += 1
            else:
                before = self._last_state if last_row is None else state_of(last_row)
                stepped = clock_stepped(before, state_of(row), (time_ns - self._last_ns) * 1e-9)
                # A clock that steps back may go over stamps that it gave while it was wrong.
                if self._has_seen(entry) or (not stepped and any(entry[:2] in held.stamps for held in self._detours)):
                    verdicts.duplicates += 1
                    continue
                self._judge(entry, stepped, verdicts)
            self._last_ns, last_row = time_ns, row
            if len(self._waiting) > MAX_WAITING:
                self._release_due(verdicts)
                if len(self._waiting) > MAX_WAITING:
                    self._floor_ns = self._waiting[-MAX_WAITING - 1][0]
                    self._release_due(verdicts)
        if last_row is not None:
            self._last_state = state_of(last_row)

    def release(self, verdicts: Verdicts, flush: bool) -> None:
        """Pass on the frames that have waited long enough, or with `flush` all of them."""
        if flush:
            # The longest first, and of equals the one that ended first.
            for detour in sorted(self._detours, key=lambda detour: -len(detour.entries)):
                if detour in self._detours and self._stands_at_flush(detour):
                    later = self._detours[self._detours.index(detour) + 1 :]
                    self._follow(detour, verdicts, [other for other in later if other.first_ns > detour.newest_ns])
            self._refute(self._detours, verdicts)
            self._floor_ns = self._newest_ns
        self._release_due(verdicts)
        self._stamps.forget_before(self._newest_ns - self._memory_ns)

    def _held(self) -> list[list[Entry]]:
        return [self._waiting, *(detour.entries for detour in self._detours)]

    def _horizon_ns(self) -> int:
        return max(self._newest_ns - self._lateness_ns, self._floor_ns)

    def _release_due(self, verdicts: Verdicts) -> None:
        count = bisect_right(self._waiting, self._horizon_ns(), key=_time_of)
        if count:
            due, self._waiting = self._waiting[:count], self._waiting[count:]
            verdicts.ready += [row for _, _, row in due]
            self._stamps.add(due)

    def _has_seen(self, entry: Entry) -> bool:
        time_ns, tag, _ = entry
        if time_ns < self._newest_ns - self._memory_ns:
            return False
        first, last = (bisect(self._waiting, time_ns, key=_time_of) for bisect in (bisect_left, bisect_right))
        if any(held[1] == tag for held in self._waiting[first:last]):
            return True
        return time_ns <= self._horizon_ns() and self._stamps.holds(time_ns, tag)

    def _judge(self, entry: Entry, stepped: bool | None, verdicts: Verdicts) -> None:
        time_ns, reach_ns = entry[0], JUMP_NS + self._lateness_ns
        if stepped:
            self._step_ns = time_ns
        elif abs(time_ns - self._last_ns) > reach_ns:
            self._step_ns = _NEVER
        ahead_ns, doubted = time_ns - self._newest_ns, self._step_ns != _NEVER
        # A clock that steps back from a detour has come home, however long it was away.
        came_back = bool(stepped) and abs(ahead_ns) < abs(self._last_ns - self._newest_ns)
        came_back = came_back and any(d.stepped for d in self._detours)
        home_ns = reach_ns + max((d.newest_ns - d.first_ns for d in self._detours if d.stepped), default=0)
        at_home = time_ns >= self._horizon_ns() and (
            ahead_ns <= home_ns if came_back else ahead_ns <= (_NEAR_NS if doubted else reach_ns)
        )
        detour = None if came_back and at_home else self._detour_near(time_ns, _NEAR_NS if stepped else reach_ns)
        if detour:
            detour.add(entry)
            self._detours.sort(key=lambda other: other is detour)  # they stand in the order last heard from
        elif at_home:
            if ahead_ns > 0:
                self._refute(self._detours, verdicts)
            self._step_ns = _NEVER
            self._take(entry, verdicts)
        elif ahead_ns > 0 or (doubted and -ahead_ns > _NEAR_NS) or self._gap_of(time_ns):
            detour = self._start_detour(entry, doubted or stepped, verdicts)
        else:
            self._take(entry, verdicts)
        if detour and self._is_borne_out(detour):
            self._follow(detour, verdicts)
        elif detour and len(detour.entries) >= MAX_WAITING:
            self._refute([detour], verdicts)

    def _detour_near(self, time_ns: int, reach_ns: int) -> Detour | None:
        behind_ns = _NEAR_NS + self._lateness_ns
        return next((d for d in self._detours[::-1] if -behind_ns <= time_ns - d.newest_ns <= reach_ns), None)

    def _gap_of(self, time_ns: int) -> list[int] | None:
        return next((gap for gap in self._gaps if gap[0] < time_ns < gap[1]), None)

    def _start_detour(self, entry: Entry, stepped: bool | None, verdicts: Verdicts) -> Detour:
        time_ns = entry[0]
        if not stepped:  # time has gone on from a short visit, which bears the visit out
            visits = [d for d in self._detours if self._leads_to(d, time_ns)]
            if visits:
                self._follow(max(visits, key=lambda visit: visit.first_ns), verdicts)
        self._refute(self._detours[: 1 - MAX_DETOURS], verdicts)
        self._detours.append(Detour([entry], time_ns, stepped, self._step_ns if stepped else time_ns))
        return self._detours[-1]

    def _leads_to(self, detour: Detour, time_ns: int) -> bool:
        onward = self._newest_ns < detour.first_ns and 0 < time_ns - detour.newest_ns <= self.longest_gap_ns
        return onward and not detour.stepped and not self._was_refuted(detour)

    def _was_refuted(self, detour: Detour) -> bool:
        return any(first <= detour.first_ns and detour.newest_ns <= last for first, last in self._refuted)

    def _is_borne_out(self, detour: Detour) -> bool:
        count, lasted_ns = len(detour.entries), detour.newest_ns - detour.since_ns
        if self._newest_ns == _NEVER:
            rivals = max((len(other.entries) for other in self._detours if other is not detour), default=0)
            return count > rivals and (lasted_ns >= self._lateness_ns or count >= MAX_WAITING)
        if self._was_refuted(detour):
            return False
        if lasted_ns >= DOUBT_NS or count >= MAX_WAITING:
            return True
        if detour.first_ns < self._newest_ns and not self._undoes_a_jump(detour):
            return not detour.stepped and count > max(self._taken, BLIND_FRAMES)
        if detour.stepped and detour.first_ns > self._newest_ns:
            return False
        if detour.stepped is False and detour.first_ns > self._newest_ns:
            return count > 1 and lasted_ns >= self._lateness_ns
        return (count >= BLIND_FRAMES and lasted_ns >= self._lateness_ns) or lasted_ns >= BLIND_NS

    def _undoes_a_jump(self, detour: Detour) -> bool:
        gap = self._gap_of(detour.first_ns)
        return gap is not None and gap[0] != _NEVER

    def _stands_at_flush(self, detour: Detour) -> bool:
        count, ahead_ns = len(detour.entries), detour.first_ns - self._newest_ns
        if self._newest_ns == _NEVER or (count > self._taken and not self._was_refuted(detour)):
            return True
        if ahead_ns < 0:
            was_set_right = bool(detour.stepped) and detour.newest_ns - detour.since_ns >= _NEAR_NS
            return count > 1 and (was_set_right or self._undoes_a_jump(detour))
        return not detour.stepped and not self._was_refuted(detour) and (count > 1 or ahead_ns <= self.longest_gap_ns)

    def _follow(self, detour: Detour, verdicts: Verdicts, spared: Sequence[Detour] = ()) -> None:
        """Make a detour's time the sensor's own. Visits that led up to it go before it, and other detours fall."""
        self._detours.remove(detour)
        before = [other for other in self._detours if not detour.stepped and self._leads_to(other, detour.first_ns)]
        self._detours = [other for other in self._detours if other not in before]
        if detour.first_ns < self._newest_ns:
            self._turn_back(detour, verdicts)
        for visit in (*sorted(before, key=lambda visit: visit.first_ns), detour):
            if visit.first_ns - _NEAR_NS - self._lateness_ns > self._newest_ns:
                gap = [self._newest_ns, visit.first_ns - _NEAR_NS - self._lateness_ns]
                self._gaps = [*self._gaps[1 - MAX_SPANS :], gap]
            for entry in visit.entries:
                self._take(entry, verdicts)
        self._step_ns = _NEVER
        self._refute([other for other in self._detours if other not in spared], verdicts)

    def _turn_back(self, detour: Detour, verdicts: Verdicts) -> None:
        """The jump was the clock's mistake after all. What has not yet been processed of it is rejected."""
        self._release_due(verdicts)
        verdicts.wild += [(row, time_ns - detour.newest_ns) for time_ns, _, row in self._waiting]
        self._stamps.clear()
        gap = self._gap_of(detour.first_ns)
        self._newest_ns = self._floor_ns = gap[0] if gap else detour.first_ns - self._lateness_ns - 1
        self._waiting, self._taken = [], 0
        self._gaps = [gap for gap in self._gaps if gap[1] <= self._newest_ns]

    def _refute(self, detours: list[Detour], verdicts: Verdicts) -> None:
        for detour in detours:
            if 0 < self._newest_ns - detour.first_ns <= WILD_NS:
                verdicts.late += [(row, self._newest_ns - time_ns) for time_ns, _, row in detour.entries]
                continue
            kept_ns = self._last_ns if self._newest_ns == _NEVER else self._newest_ns
            verdicts.wild += [(row, time_ns - kept_ns) for time_ns, _, row in detour.entries]
            self._refuted = [*self._refuted[1 - MAX_SPANS :], [min(detour.entries)[0], detour.newest_ns]]
        self._detours = [detour for detour in self._detours if detour not in detours]

    def _take(self, entry: Entry, verdicts: Verdicts) -> None:
        time_ns = entry[0]
        if time_ns < self._horizon_ns():
            verdicts.late.append((entry[2], self._newest_ns - time_ns))
            return
        insort(self._waiting, entry, key=_time_of)
        self._newest_ns = max(self._newest_ns, time_ns)
        self._taken += 1


def _numbered(saved: list[list[int]]) -> list[Entry]:
    return [(time_ns, tag, 0) for time_ns, tag in saved]


def _unnumbered(entries: list[Entry]) -> list[list[int]]:
    return [[time_ns, tag] for time_ns, tag, _ in entries]


def _current(saved: list[Any] | None) -> list[Any]:
    """A saved timeline in today's layout. Format 1 had one gap, and held each jump as a single frame."""
    if saved is None:
        return [_NEVER, _NEVER, 0, [], [], [_NEVER, [], _NEVER], [], [], None]
    if len(saved) > 7:
        return saved
    newest_ns, floor_ns, gap, _, waiting, suspects, stamps = saved
    detours = [[[entry], entry[0], None, entry[0]] for entry in suspects]
    taken = 0 if newest_ns == _NEVER else MAX_WAITING
    gaps = [gap] if gap[0] < gap[1] else []
    return [newest_ns, floor_ns, taken, gaps, [], [newest_ns, [], _NEVER], waiting, detours, stamps]
