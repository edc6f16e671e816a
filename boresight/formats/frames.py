"""The fast path for `osm` messages: msgspec reads them into small structs, and their values are checked as arrays.

It takes only what `boresight.messages.Osm` takes, and leaves it to that model to say what is wrong with the rest.
"""

import struct
from collections.abc import Sequence
from math import nan
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from boresight import limits, records, values
from boresight.arrays import Floats, Integers, Records
from boresight.astro.time import parse_time, parse_times

NO_TIME = np.iinfo(np.int64).min
_BAD_ID = -1
# The layouts of RAW_FRAME, with gaps for what is filled in afterwards, and of RAW_DETECTION.
_pack_frame = struct.Struct("=8x q 8x 3d 3d 4d 2d 8x q 48x").pack
_pack_detection = struct.Struct("=3d q").pack

_Angle = Annotated[float, Meta(ge=-limits.MAX_ANGLE_RAD, le=limits.MAX_ANGLE_RAD)]
_Pixel = Annotated[float, Meta(ge=-limits.MAX_PIXEL, le=limits.MAX_PIXEL)]
_Magnitude = Annotated[float, Meta(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]


# A tuple would do, but it would be one more object a frame for the garbage collector to visit.
class _Vector(Struct, gc=False, array_like=True, forbid_unknown_fields=True):
    x: float
    y: float
    z: float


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
    position_m: _Vector
    velocity_mps: _Vector
    attitude: _Quaternion
    detections: Annotated[tuple[_Detection, ...], Meta(max_length=limits.MAX_DETECTIONS)]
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
    frames = _records(records.RAW_FRAME, [
        _pack_frame(
            keys[osm.sensor_id], (r := osm.position_m).x, r.y, r.z, (v := osm.velocity_mps).x, v.y, v.z,
            (q := osm.attitude).w, q.x, q.y, q.z,
            (gimbal := osm.gimbal or _NO_GIMBAL).azimuth_rad, gimbal.elevation_rad, len(osm.detections),
        )
        for osm in osms
    ])  # fmt: skip
    detections = _records(records.RAW_DETECTION, [
        _pack_detection(seen.x_px, seen.y_px, nan if seen.magnitude is None else seen.magnitude, keys[seen.object_id])
        for osm in osms
        for seen in osm.detections
    ])  # fmt: skip
    counts, attitude = frames["detection_count"], frames["attitude"]
    frames["time_ns"] = times_of([osm.time for osm in osms])
    frames["first_detection"] = np.cumsum(counts) - counts

    with np.errstate(all="ignore"):
        radius, speed, length = map(_lengths, (frames["position"], frames["velocity"], attitude))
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


def _records(dtype: np.dtype, packed: list[bytes]) -> Records:
    return np.frombuffer(bytearray().join(packed), dtype)


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt(sum(part * part for part in vectors.T))
