"""The frames that one batch has in hand: those that have just arrived, and those held from before."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from boresight.arrays import Integers, Records
from boresight.batches import Messages
from boresight.messages import Echo, GroundSighting
from boresight.records import NO_KEY, RAW_DETECTION, RAW_FRAME, key_of
from boresight.sensors.description import DESCRIPTION
from boresight.sensors.radar import FIELDS

_NOTHING = (0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Held:
    """One sensor's frames between batches."""

    frames: bytes = b""
    cameras: bytes = b""
    detections: bytes = b""
    names: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frames) // RAW_FRAME.itemsize

    def saved(self) -> list[Any]:
        return [self.frames, self.cameras, self.detections, self.names]


class Pool:
    """Rows are the batch's frames, then its sightings from the ground, then each `Held` in turn.

    Such a sighting waits for its site as a frame with no attitude. Till then its `gimbal` holds a telescope's RA and
    Dec, or whether an echo may be a round trip; and a telescope's `air` holds whether it is `star_reduced`.
    """

    def __init__(self, messages: Messages, sightings: list[tuple[int, GroundSighting]], held: list[Held]) -> None:
        self.names = dict(messages.names)
        for part in held:
            self.names.update(part.names)
        sighting_frames, sighting_detections = self._as_frames(sightings)
        self.arrivals = len(messages.frames) + len(sightings)
        self.frames = joined(RAW_FRAME, [messages.frames, sighting_frames], [part.frames for part in held])
        self.detections = joined(
            RAW_DETECTION, [messages.detections, sighting_detections], [part.detections for part in held]
        )
        self.cameras = joined(DESCRIPTION, [np.zeros(self.arrivals, DESCRIPTION)], [part.cameras for part in held])
        added = self.frames[len(messages.frames) :]
        counts = added["detection_count"]
        added["first_detection"] = len(messages.detections) + np.cumsum(counts) - counts

    def take(self, rows: Integers) -> tuple[Records, Records, Records]:
        """The frames of `rows`, their cameras, and their detections in the same order."""
        frames = self.frames.take(rows)
        counts = frames["detection_count"]
        firsts = np.cumsum(counts) - counts
        detections = self.detections.take(
            np.repeat(frames["first_detection"] - firsts, counts) + np.arange(counts.sum())
        )
        frames["first_detection"] = firsts
        return frames, self.cameras.take(rows), detections

    def hold(self, groups: list[list[int]]) -> list[Held]:
        frames, cameras, detections = self.take(np.array([row for rows in groups for row in rows], np.int64))
        firsts, objects = [*frames["first_detection"].tolist(), len(detections)], detections["object"].tolist()
        held = []
        for rows, end in zip(groups, accumulate(map(len, groups)), strict=True):
            start = end - len(rows)
            own = slice(firsts[start], firsts[end])
            names = {key: self.names[key] for key in set(objects[own]) if key != NO_KEY}
            held.append(
                Held(frames[start:end].tobytes(), cameras[start:end].tobytes(), detections[own].tobytes(), names)
            )
        return held

    def _as_frames(self, sightings: list[tuple[int, GroundSighting]]) -> tuple[Records, Records]:
        frames, detections = np.zeros(len(sightings), RAW_FRAME), np.zeros(len(sightings), RAW_DETECTION)
        if sightings:
            frames["origin"], frames["detection_count"] = [origin for origin, _ in sightings], 1
            frames["time_ns"] = [seen.time_ns for _, seen in sightings]
            frames["sensor"] = [self._key(seen.sensor_id) for _, seen in sightings]
            detections["object"] = [self._key(seen.object_id) for _, seen in sightings]
            columns = zip(*(_values_of(seen) for _, seen in sightings), strict=True)
            frames["gimbal"], frames["echo"], frames["air"], detections["magnitude"] = (
                np.array(column, float) for column in columns
            )
            for row, (_, seen) in enumerate(sightings):
                if not isinstance(seen, Echo) and seen.position_m:
                    frames["position"][row], frames["velocity"][row] = seen.position_m, seen.velocity_mps
        return frames, detections

    def _key(self, name: str | None) -> int:
        if name is None:
            return NO_KEY
        self.names[key_of(name)] = name
        return key_of(name)


def _values_of(seen: GroundSighting) -> tuple[Any, ...]:
    """Its `gimbal`, `echo`, `air` and `magnitude`, with None for NaN."""
    if not isinstance(seen, Echo):
        return (seen.ra_rad, seen.dec_rad), _NOTHING, (seen.star_reduced, 0.0, 0.0, 0.0), seen.magnitude
    air = tuple(vars(seen.weather).values()) if seen.weather else _NOTHING
    return (seen.may_be_round_trip, 0.0), [getattr(seen, name) for name in FIELDS], air, None


def joined(dtype: np.dtype, arrays: list[Records], stored: list[bytes]) -> Records:
    """A new, writable array. Joining bytes is many times faster than NumPy's copying of records field by field."""
    parts = [np.ascontiguousarray(array).view(np.uint8).data for array in arrays]
    return np.frombuffer(bytearray().join([*parts, *stored]), dtype)
