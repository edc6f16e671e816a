"""The frames of the track stage's sightings, in its checkpoint.

A frame that gave several tracks a sighting is stored once, in a *block* with others of its sensor, and the tracks keep
its *place*. A block goes when nothing names it any more. Any other frame is stored with its one sighting.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from boresight.arrays import Integers, Records, join
from boresight.batches import Checkpoint
from boresight.pipeline.packing import distinct_frames, frames_of, heads_of, pack, unpack, with_frames

BLOCK_FRAMES = 32  # few, as one sighting keeps the whole block
_UNSHARED, _NO_PLACES = 0, np.empty(0, np.int64)
_COUNT_KEY = "frames"

Stamp: TypeAlias = tuple[int, int]
"""A sensor and a time."""


class SharedFrames:
    """Each batch begins with `share` and ends with `save`."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self.blocks_made: int = unpack(checkpoint[_COUNT_KEY]) if _COUNT_KEY in checkpoint else 0
        self.new_places: dict[Stamp, int] = {}
        """Of the batch's shared frames."""
        self._uses: dict[int, int] = {}
        self._changes = Counter[int]()
        self._read: dict[int, Records] = {}

    def share(self, sightings: Records) -> None:
        firsts, which = distinct_frames(sightings)
        if len(firsts) == len(sightings):
            return
        stamps = list(_stamps(sightings.take(firsts)))
        versions, uses = Counter(stamps), np.bincount(which).tolist()
        by_sensor: dict[int, list[int]] = {}
        for index, stamp in enumerate(stamps):
            if uses[index] > 1 and versions[stamp] == 1:  # A telescope has a frame for each sighting of an instant.
                by_sensor.setdefault(stamp[0], []).append(index)
        for shared in by_sensor.values():
            for start in range(0, len(shared), BLOCK_FRAMES):
                self.blocks_made += 1
                block, some = self.blocks_made, shared[start : start + BLOCK_FRAMES]
                self._checkpoint[_block_key(block)] = pack(frames_of(sightings.take(firsts[some])))
                self._uses[block] = self._changes[block] = 0
                self.new_places |= {stamps[index]: block * BLOCK_FRAMES + row for row, index in enumerate(some)}
        if by_sensor:
            self._checkpoint[_COUNT_KEY] = pack(self.blocks_made)

    def frame_at(self, place: int) -> Records:
        block, row = divmod(place, BLOCK_FRAMES)
        if block not in self._read:
            self._read[block] = unpack(self._checkpoint[_block_key(block)])
        return self._read[block][row : row + 1]

    def count_uses(self, places: Integers, change: int) -> None:
        for place in places.tolist():
            if place != _UNSHARED:
                self._changes[place // BLOCK_FRAMES] += change

    def save(self) -> None:
        for block, change in self._changes.items():
            key = f"{_block_key(block)}/uses"
            if block not in self._uses:
                self._uses[block] = unpack(self._checkpoint[key])
            self._uses[block] += change
            if not self._uses[block]:
                del self._uses[block], self._checkpoint[_block_key(block)]
                self._checkpoint.pop(key, None)
            elif change:
                self._checkpoint[key] = pack(self._uses[block])
        self.new_places, self._changes, self._read = {}, Counter(), {}


class Places:
    """Where the frames are of the sightings that one track has in memory."""

    def __init__(self, frames: SharedFrames) -> None:
        self._frames = frames
        self._places: dict[Stamp, int] = {}

    def learn(self, sightings: Records, known: list[Records]) -> None:
        """Of the batch's sightings. One that repeats a `known` sighting will be dropped, and its frame may differ."""
        if new := self._frames.new_places:
            stamps = set(_stamps(sightings)).difference(*map(_stamps, known))
            self._places |= {stamp: new[stamp] for stamp in stamps if stamp in new}

    def keep_only(self, parts: list[Records]) -> None:
        if old := self._places:
            self._places = {stamp: old[stamp] for part in parts for stamp in _stamps(part) if stamp in old}

    def stored(self, sightings: Records) -> Any:
        """What to pack for them. Its places are counted as used."""
        if not self._places:
            return sightings
        places = np.array([self._places.get(stamp, _UNSHARED) for stamp in _stamps(sightings)], np.int64)
        self._frames.count_uses(places, 1)
        return [places, heads_of(sightings), frames_of(sightings.compress(places == _UNSHARED))]

    def restored(self, stored: Any) -> Records:
        if not isinstance(stored, list):
            return stored
        places, heads, own = stored
        singles = iter(own.reshape(-1, 1))
        frames = [next(singles) if place == _UNSHARED else self._frames.frame_at(place) for place in places.tolist()]
        sightings = with_frames(heads, join(frames))
        self._places |= {
            stamp: place for stamp, place in zip(_stamps(sightings), places.tolist(), strict=True) if place
        }
        return sightings


def places_in(stored: Any) -> Integers:
    return stored[0] if isinstance(stored, list) else _NO_PLACES


def _stamps(sightings: Records) -> Iterator[Stamp]:
    return zip(sightings["sensor"].tolist(), sightings["time_ns"].tolist(), strict=True)


def _block_key(block: int) -> str:
    return f"frames/{block}"
