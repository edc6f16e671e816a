"""One track's recent sightings, with snapshots of its filters.

A sighting that is not the newest rewinds the track to a snapshot before it, and the rest is filtered again. So rows
do not depend on the order of arrival, and a pass that comes down a day late is fused like any other.

In the checkpoint there are closed *pages* (a snapshot and the sightings after it), a *base* snapshot where the pages
end, and the sightings since then as the *chunks* they came in. The running filter itself is never saved: it follows
from the base and the chunks, so a batch costs the checkpoint little more than its own sightings.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from boresight.arrays import Integers, Records, join
from boresight.batches import Checkpoint
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.track_frames import Places, SharedFrames, places_in
from boresight.records import CUE, SECOND_NS, SIGHTING
from boresight.tracking.track import Outcome, Track

PAGE_SIGHTINGS = 256
LONGEST_PAGE = 4096  # a page waits this long for a snapshot that is small
MARK_SIGHTINGS, MOST_MARKS = 32, 3
USUAL_SKEW_NS = 8 * SECOND_NS  # between sensors; a snapshot this far back makes the usual rewind short
MOST_CUES = MOST_PERIODS = 64

Advance = Callable[[Track, Records, Records], Outcome]


class Mark(NamedTuple):
    """A snapshot that is held in memory, after the first `length` sightings of the tail."""

    length: int
    track: Track


class Parked(NamedTuple):
    """Where a log's filters and sightings are while they are out of memory, and what is asked of them meanwhile."""

    checkpoint: Checkpoint
    newest_ns: int
    base_ns: int


class TrackLog:
    def __init__(self, key: int, checkpoint: Checkpoint, frames: SharedFrames) -> None:
        self._key, self._parked_key, self._checkpoint = f"track/{key}", f"parked/{key}", checkpoint
        self._frames, self._places = frames, Places(frames)
        saved = checkpoint.get(self._key)
        head = unpack(saved) if saved else {}
        self.names: dict[int, str] = head.get("names", {})
        self._cues: Records = head.get("cues", np.empty(0, CUE))
        self._page_starts_ns: list[int] = head.get("page_starts_ns", [])
        """The time of each page's snapshot, which also names the page."""
        self.period_starts_ns: list[int] = head.get("period_starts_ns", [])
        """The first sighting's time in each of the newest periods that had one."""
        self._head_changed = not saved
        base = Track.restored(head["base"]) if saved else Track()
        self._marks, self._track = [Mark(0, base)], base.copy()
        chunks: list[Records] = []
        self._chunks: list[Integers] = []
        """For each, the places of its shared frames."""
        while saved and (chunk := checkpoint.get(self._chunk_key(len(chunks)))):
            stored = unpack(chunk)
            chunks.append(self._places.restored(stored))
            self._chunks.append(places_in(stored))
        self._tail: list[Records] = []
        """The sightings between the base and `_track`."""
        self._length = 0
        self._unfiltered = [in_order(join(chunks))] if chunks else []
        self._parked: Parked | None = None

    @property
    def track(self) -> Track:
        """As far as it has been filtered."""
        self._fetch()
        return self._track

    @property
    def newest_ns(self) -> int:
        if self._parked:
            return self._parked.newest_ns
        return int(self._unfiltered[-1]["time_ns"][-1]) if self._unfiltered else self._track.time_ns

    @property
    def closed_ns(self) -> int:
        """Sightings at or before this time can no longer be taken in."""
        base_ns = self._parked.base_ns if self._parked else self._marks[0].track.time_ns
        return self._page_starts_ns[0] if self._page_starts_ns else base_ns

    @property
    def cues(self) -> Records:
        return self._cues

    def between(self, start_ns: int, end_ns: int) -> Records:
        """After `add`: the sightings that are still kept, from `start_ns` up to `end_ns`."""
        edges_ns = pairwise([*self._page_starts_ns, self._marks[0].track.time_ns])
        pages = [
            self._page_key(after_ns) for after_ns, last_ns in edges_ns if after_ns < end_ns and last_ns >= start_ns
        ]
        parts = [*(Places(self._frames).restored(unpack(self._checkpoint[page])[1]) for page in pages), *self._tail]
        parts = [part[slice(*part["time_ns"].searchsorted([start_ns, end_ns]))] for part in parts]
        return join([np.empty(0, SIGHTING), *parts])

    def note_period_starts(self, times_ns: list[int], period_ns: int) -> None:
        firsts = {time_ns // period_ns: time_ns for time_ns in sorted(self.period_starts_ns + times_ns, reverse=True)}
        if (starts_ns := sorted(firsts.values())[-MOST_PERIODS:]) != self.period_starts_ns:
            self.period_starts_ns, self._head_changed = starts_ns, True
            self._save_head()

    def learn_names(self, keys: set[int], names: dict[int, str]) -> None:
        if not keys <= self.names.keys():
            self.names |= {key: names[key] for key in keys - self.names.keys()}
            self._head_changed = True

    def add_cue(self, cue: Records) -> int | None:
        """Keep one cue, in place of any at its time. Returns the time from which rows may change, if it is news."""
        if cue.tobytes() in [known.tobytes() for known in self._cues]:
            return None
        time_ns = int(cue["time_ns"][0])
        cues = join([self._cues[self._cues["time_ns"] != time_ns], cue])
        self._cues, self._head_changed = cues.take(np.argsort(cues["time_ns"])[-MOST_CUES:]), True
        return max(time_ns, self.closed_ns + 1)

    def add(self, sightings: Records, since_ns: int, keep_ns: int, advance: Advance) -> list[Outcome]:
        """Take in sightings that are `in_order`, and filter from `since_ns` on, or from somewhat before.

        Pages are kept for `keep_ns` before `since_ns`.
        """
        self._fetch()
        reopened = since_ns <= self.newest_ns and self._rewind(since_ns)
        self._places.learn(sightings, self._unfiltered)
        pending = in_order(join([*self._unfiltered, sightings])) if self._unfiltered else sightings
        self._unfiltered, outcomes = [], []
        for piece in self._pieces(pending):
            if self._length - self._marks[-1].length >= MARK_SIGHTINGS:
                self._marks.append(Mark(self._length, self._track.copy()))
            outcomes.append(advance(self._track, piece, self._cues))
            self._tail.append(piece)
            self._length += len(piece)
        if self._close_pages(since_ns - keep_ns) or reopened:
            self._replace_chunks()
        elif len(sightings):
            self._add_chunk(sightings)
        del self._marks[1:-MOST_MARKS]
        self._save_head()
        return outcomes

    def close(self, advance: Advance) -> None:
        """Keep nothing but the newest estimate."""
        self._fetch()
        if self._unfiltered:
            advance(self._track, join(self._unfiltered), self._cues)
        self._marks, self._tail, self._length, self._unfiltered = [Mark(0, self._track.copy())], [], 0, []
        self._drop_pages(len(self._page_starts_ns))
        self._replace_chunks()
        self._save_head()

    def park(self, scratch: Checkpoint) -> None:
        """Move all that is large to a store that need not last, until it is next used."""
        if not self._parked:
            marks = [[mark.length, mark.track.saved()] for mark in self._marks]
            scratch[self._parked_key] = pack([marks, self._track.saved(), self._tail, self._unfiltered])
            self._parked = Parked(scratch, self.newest_ns, self._marks[0].track.time_ns)
            self._marks, self._track, self._tail, self._unfiltered = [], Track(), [], []

    def _fetch(self) -> None:
        if self._parked:
            marks, track, self._tail, self._unfiltered = unpack(self._parked.checkpoint.pop(self._parked_key))
            self._marks = [Mark(length, Track.restored(saved)) for length, saved in marks]
            self._track, self._parked = Track.restored(track), None

    def delete(self) -> None:
        self._fetch()
        self._tail = []
        self._drop_pages(len(self._page_starts_ns))
        self._replace_chunks()
        self._checkpoint.pop(self._key, None)

    def _pieces(self, pending: Records) -> Iterator[Records]:
        """Cut where a snapshot is wanted, and never within an instant."""
        times_ns, start = pending["time_ns"], 0
        while start < len(pending):
            end = len(pending)
            if end - start > PAGE_SIGHTINGS + 2 * MARK_SIGHTINGS:
                end = int(np.searchsorted(times_ns, times_ns[start + PAGE_SIGHTINGS], "right"))
            elif end - start > 2 * MARK_SIGHTINGS:
                settled = int(np.searchsorted(times_ns, times_ns[-1] - USUAL_SKEW_NS, "right"))
                end = settled if settled - start >= MARK_SIGHTINGS else end
            yield pending[start:end]
            start = end

    def _rewind(self, since_ns: int) -> bool:
        """Go back to a snapshot before `since_ns`. Returns whether that opened a page."""
        while len(self._marks) > 1 and self._marks[-1].track.time_ns >= since_ns:
            self._marks.pop()
        again, reopened = self._cut_tail(self._marks[-1].length), False
        while self._marks[0].track.time_ns >= since_ns:
            base, page = unpack(self._checkpoint.pop(self._page_key(self._page_starts_ns.pop())))
            self._frames.count_uses(places_in(page), -1)
            again = [self._places.restored(page), *again]
            self._marks, reopened = [Mark(0, Track.restored(base))], True
        self._track, self._unfiltered = self._marks[-1].track.copy(), [*again, *self._unfiltered]
        return reopened

    def _cut_tail(self, length: int) -> list[Records]:
        """Shorten the tail, and return what was cut off."""
        cut: list[Records] = []
        while self._length > length:
            piece, excess = self._tail.pop(), self._length - length
            if len(piece) > excess:
                self._tail.append(piece[:-excess])
            cut.append(piece[-excess:])
            self._length -= len(cut[-1])
        return cut[::-1]

    def _close_pages(self, forget_before_ns: int) -> bool:
        if self._length < PAGE_SIGHTINGS:
            return False
        bases = self._marks[:1]
        for mark in self._marks[1:]:
            enough = LONGEST_PAGE if mark.track.holds_sightings else PAGE_SIGHTINGS
            if mark.length - bases[-1].length >= enough and mark.track.time_ns <= self.newest_ns - USUAL_SKEW_NS:
                bases.append(mark)
        if len(bases) == 1:
            return False
        tail, closed = join(self._tail), bases[-1].length
        for base, following in pairwise(bases):
            self._page_starts_ns.append(base.track.time_ns)
            page = [base.track.saved(), self._places.stored(tail[base.length : following.length])]
            self._checkpoint[self._page_key(base.track.time_ns)] = pack(page)
        self._marks = [Mark(mark.length - closed, mark.track) for mark in self._marks if mark.length >= closed]
        self._tail, self._length = [join([tail[closed:]])], self._length - closed
        self._drop_pages(sum(start_ns < forget_before_ns for start_ns in self._page_starts_ns[1:]))
        return True

    def _drop_pages(self, count: int) -> None:
        for start_ns in self._page_starts_ns[:count]:
            if self._frames.blocks_made:
                self._frames.count_uses(places_in(unpack(self._checkpoint[self._page_key(start_ns)])[1]), -1)
            del self._checkpoint[self._page_key(start_ns)]
        del self._page_starts_ns[:count]

    def _replace_chunks(self) -> None:
        for number, places in enumerate(self._chunks):
            self._frames.count_uses(places, -1)
            del self._checkpoint[self._chunk_key(number)]
        self._chunks, self._head_changed = [], True
        self._places.keep_only(self._tail)
        if self._tail:
            self._add_chunk(join(self._tail))

    def _add_chunk(self, sightings: Records) -> None:
        stored = self._places.stored(sightings)
        self._checkpoint[self._chunk_key(len(self._chunks))] = pack(stored)
        self._chunks.append(places_in(stored))

    def _save_head(self) -> None:
        if self._head_changed:
            head: dict[str, Any] = {"names": self.names, "cues": self._cues, "page_starts_ns": self._page_starts_ns}
            head |= {"period_starts_ns": self.period_starts_ns, "base": self._marks[0].track.saved()}
            self._checkpoint[self._key] = pack(head)
            self._head_changed = False

    def _chunk_key(self, number: int) -> str:
        return f"{self._key}/chunk/{number}"

    def _page_key(self, start_ns: int) -> str:
        return f"{self._key}/page/{start_ns}"


def sorted_once(sightings: Records) -> np.ndarray:
    """Indices in order of track, time and sensor. Where a frame gives a track several sightings, the first stands."""
    keys = sightings["sensor"], sightings["time_ns"], sightings["track"]
    order = np.lexsort(keys)
    fresh = np.zeros(len(order), bool)
    fresh[:1] = True
    for key in keys:
        ordered = key[order]
        fresh[1:] |= ordered[1:] != ordered[:-1]
    return order[fresh]


def in_order(sightings: Records) -> Records:
    return sightings.take(sorted_once(sightings)) if len(sightings) else np.empty(0, SIGHTING)
