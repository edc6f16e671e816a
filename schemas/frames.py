"""The fast path for `osm` messages: msgspec reads them into small structs, and their values are checked as arrays.

It takes only what `schemas.messages.Osm` takes, and leaves it to that model to say what is wrong with the rest.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from boresight import records
from boresight.arrays import Floats, Integers, Records
from boresight.astro.time import parse_time, parse_times
from schemas import limits, values

NO_TIME = np.iinfo(np.int64).min
_BAD_ID = -1

_Angle = Annotated[float, Meta(ge=-limits.MAX_ANGLE_RAD, le=limits.MAX_ANGLE_RAD)]
_Pixel = Annotated[float, Meta(ge=-limits.MAX_PIXEL, le=limits.MAX_PIXEL)]
_Magnitude = Annotated[float, Meta(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]


class _Quaternion(Struct, gc=False):
    w: float
    x: float
    y: float
    z: float


class _Gimbal(Struct, gc=False):
    azimuth_rad: _Angle
    elevation_rad: _Angle


class _Detection(Struct, gc=False, omit_defaults=True):
    x_px: _Pixel
    y_px: _Pixel
    magnitude: _Magnitude | None = None
    object_id: str | None = None


class FastOsm(Struct, gc=False, omit_defaults=True):
    type: Literal["osm"]
    sensor_id: str
    time: str
    position_m: tuple[float, float, float]
    velocity_mps: tuple[float, float, float]
    attitude: _Quaternion
    detections: Annotated[list[_Detection], Meta(max_length=limits.MAX_DETECTIONS)]
    gimbal: _Gimbal | None = None


_NO_GIMBAL = _Gimbal(0.0, 0.0)


class _Keys(dict[str | None, int]):
    """Checks and hashes each distinct id once."""

    def __missing__(self, name: str) -> int:
        self[name] = key = _BAD_ID if values.id_fault(name) else records.key_of(name)
        return key


def to_arrays(osms: Sequence[FastOsm]) -> tuple[Records, Records, dict[int, str], Integers]:
    """RAW_FRAME records without origins, RAW_DETECTION records, names, and the indices of frames with a bad value."""
    keys = _Keys({None: records.NO_KEY})
    frames = np.zeros(len(osms), records.RAW_FRAME)
    frames["time_ns"] = times_of([osm.time for osm in osms])
    frames["sensor"] = [keys[osm.sensor_id] for osm in osms]
    frames["position"] = position = _table(map(attrgetter("position_m"), osms), 3)
    frames["velocity"] = velocity = _table(map(attrgetter("velocity_mps"), osms), 3)
    attitude = _table(map(attrgetter(*"wxyz"), [osm.attitude for osm in osms]), 4)
    gimbals = [osm.gimbal or _NO_GIMBAL for osm in osms]
    frames["gimbal"] = _table(map(attrgetter("azimuth_rad", "elevation_rad"), gimbals), 2)
    frames["detection_count"] = counts = np.array([len(osm.detections) for osm in osms], np.int64)
    frames["first_detection"] = np.cumsum(counts) - counts

    seen = [detection for osm in osms for detection in osm.detections]
    detections = np.empty(len(seen), records.RAW_DETECTION)
    detections["x_px"] = [detection.x_px for detection in seen]
    detections["y_px"] = [detection.y_px for detection in seen]
    detections["magnitude"] = [np.nan if detection.magnitude is None else detection.magnitude for detection in seen]
    detections["object"] = [keys[detection.object_id] for detection in seen]

    with np.errstate(all="ignore"):
        radius, speed, length = (np.linalg.norm(table, axis=1) for table in (position, velocity, attitude))
        largest_part = attitude[np.arange(len(osms)), np.abs(attitude).argmax(axis=1)]
        frames["attitude"] = attitude / np.copysign(length, largest_part)[:, None] + 0.0  # + 0.0 clears -0.0
        sound = (
            (frames["sensor"] != _BAD_ID)
            & values.time_fits(frames["time_ns"])
            & values.radius_fits(radius)
            & values.speed_fits(speed)
            & ~values.speed_looks_like_km(speed, radius)
            & values.quaternion_length_fits(length)
        )
    sound[np.repeat(np.arange(len(osms)), counts)[detections["object"] == _BAD_ID]] = False
    names = {key: name for name, key in keys.items() if name is not None and key != _BAD_ID}
    return frames, detections, names, np.flatnonzero(~sound)


def times_of(texts: list[str]) -> Integers:
    """`NO_TIME` for each text that is not a time."""
    try:
        return parse_times(texts)
    except ValueError:
        return np.array([_time_of(text) for text in texts], np.int64)


def _time_of(text: str) -> int:
    try:
        return parse_time(text)
    except ValueError:
        return NO_TIME


def _table(rows: Iterable[Any], width: int) -> Floats:
    return np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, width)
