"""The records of format 1, and its packing. These describe data that exists, so they never change."""

import ast
from collections import Counter
from typing import Any

import msgpack
import numpy as np
from numpy.lib.format import descr_to_dtype

SENSOR_STATES, MEMBERS = 8, 7
"""Three angles, then the thermal states: two slopes, two curvatures and the frequency."""
OBJECT_STATES, SLOT_STATES = 8, 9
"""A track's filter held the orbit, drag and light pressure; then for each sensor its states and its whole clock."""
LEAST_BEND = 4e-11
"""What tracks added to the `bend` of a frame of a camera that sees stars."""


def _record(*fields: str | tuple[Any, ...]) -> np.dtype:
    """A string gives a type, and the names of the scalars that have it."""
    listed: list[Any] = []
    for field in fields:
        listed += [(name, field[:2]) for name in field[3:].split()] if isinstance(field, str) else [field]
    return np.dtype(listed)


_MEAN, _COVARIANCE = ("f8", 8), ("f8", (8, 8))
_STATE = ("state", "f8", 6), ("covariance", "f8", (6, 6))
_ANGLES = ("angles", "f8", 3), ("covariance", "f8", (3, 3))
_PLACE = ("position", "f8", 3), ("velocity", "f8", 3)

# fmt: off
RAW_FRAME = _record(
    "i8 time_ns sensor origin", *_PLACE, ("attitude", "f8", 4), ("gimbal", "f8", 2),
    "i8 first_detection detection_count",
)
RAW_DETECTION = _record("f8 x_px y_px magnitude", "i8 object")
_FRAME = (
    "i8 time_ns sensor", *_PLACE, ("camera_to_gcrf", "f8", (3, 3)), ("half_field", "f8", 2),
    "f8 noise jitter clock clock_sigma", "i8 on_ground sees_stars", ("bias", *_MEAN), ("bias_root", "f4", 36),
    ("star_information", "f8", (3, 3)), ("star_vector", "f8", 3), "f8 thermal_rate wander bend step_variance",
    "i8 star_frames",
)
FRAME = _record(*_FRAME)
DETECTION = _record("i8 frame", ("ray", "f8", 3), "f8 magnitude")
SIGHTING = _record("i8 track object confirmed", ("ray", "f8", 3), *_FRAME)
CUE = _record("i8 track object time_ns", *_STATE)
TRACK_ROW = _record(
    "i8 track object sensor time_ns", *_STATE, ("force_coefficients", "f8", 2), ("residual", "f8", 2), "f8 nis",
    "i8 seen_by", "f8 manoeuvre_probability",
)
BIAS_ROW = _record(
    "i8 sensor time_ns", *_ANGLES, "f8 clock clock_sigma", "i8 stars", ("measured", "f8", 2), "f8 thermal_period",
    "i8 state",
)
BIAS_ESTIMATE = _record("i8 sensor track time_ns", *_ANGLES, "f8 clock clock_sigma")

# The calibrate stage's.
CAMERA = _record(
    "i8 model", ("mount", "f8", 4), "f8 focal_length_px", ("size_px", "f8", 2), ("half_field", "f8", 2),
    "f8 noise jitter", ("known_bias", "f8", 3),
    "f8 bias_sigma thermal_sigma thermal_rate clock clock_sigma limiting_magnitude", "i8 sees_stars on_ground",
)
SENSOR = _record(
    ("mean", *_MEAN), ("covariance", *_COVARIANCE), "f8 thermal_rate wander bend members_behind_s",
    ("weights", "f8", 7), ("means", "f8", (7, 8)), ("covariances", "f8", (7, 8, 8)), "i8 model",
    ("prior_mean", *_MEAN), ("prior_covariance", *_COVARIANCE), "i8 time_ns state frames star_frames",
    "f8 step_variance", "i8 last_star_ns last_star stars_since_lock", "f8 stray_count fixed_count missed_share",
    ("recent_strays", "f8", (16, 3)), "i8 recent_count recent_ns missed_frames", "f8 missed_stars",
    "i8 missed_star earth_frames seed_star",
    "f8 seconds_sum frames_sum stars_sum innovations_sum nis_sum innovation_square_sum",
)
CANDIDATE = _record(
    "i8 alive", ("mean", *_MEAN), ("covariance", *_COVARIANCE), ("weights", "f8", 7), "f8 step_variance",
    "i8 afresh born_ns seen_ns", "f8 odds frame_odds source_odds miss_odds", "i8 sightings sources",
    ("followed", "i8", 16), "i8 lead_star", "f8 misses", "i8 agreements",
)

# The associate stage's, by their stored names. A filter held the orbit, then three angles and the whole clock
# of each of four sensors.
ASSOCIATION_TABLES = {
    "clock": _record("i8 now_ns tracks tracklets catalog"),
    "sensors": _record(
        ("frame", FRAME), "i8 frames worked_ns sweep_ns", ("stray_ns", "i8", 2), "f8 interval_s clutter",
        "i8 first_tracklet first_link first_loose",
    ),
    "points": _record(("frame", FRAME), ("ray", "f8", 3), "i8 frame_number next"),
    "tracklets": _record(
        "i8 state sensor next number first_ns last_ns review_ns orbit_ns hits misses", "f8 score",
        "i8 sky_moves camera_moves", "f8 swept", ("motion", "f8", (3, 3)), ("covariance", "f8", (3, 3)), "i8 count",
        ("points", "i8", 48), ("times_ns", "i8", 48),
    ),
    "links": _record(
        "i8 sensor next filter seen_ns misses excused_ns", ("lean", "f8", 2), ("errors", "f8", 4),
        ("variances", "f8", 4), "i8 errors_ns star_frames",
    ),
    "filters": _record(
        "i8 track number object time_ns born_ns seen_ns seen_by coasted_ns", ("coasted", "f8", 6), "i8 slots",
        ("slot_sensor", "i8", 4), ("slot_ns", "i8", 4), ("slot_seen_ns", "i8", 4), ("mean", "f8", 22),
        ("covariance", "f8", (22, 22)),
    ),
    **{f"spare_{name}": np.dtype("i8") for name in ("sensors", "points", "tracklets", "links", "filters")},
    "cues": CUE,
}
# fmt: on

_NAMED = {"FRAME": FRAME, "DETECTION": DETECTION, "SIGHTING": SIGHTING, "CUE": CUE}
_ARRAY, _RECORD, _TUPLE, _SET, _COUNTER = range(1, 6)


def is_format_1(packed: bytes) -> bool:
    return packed.startswith(b"\x92\x01")


def unpack(packed: bytes) -> Any:
    """A batch comes back as its class's name and its fields, and a message as a dict."""
    return _load(packed)[1]


def _load(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_decode, strict_map_key=False)


def _decode(code: int, data: bytes) -> Any:
    body = _load(data)
    if code in (_ARRAY, _RECORD):
        name, shape, content = body
        dtype = _NAMED[name] if name in _NAMED else descr_to_dtype(ast.literal_eval(name))
        return np.frombuffer(bytearray(content), dtype).reshape(shape)[()]
    return {_TUPLE: tuple, _SET: set, _COUNTER: Counter}.get(code, lambda plain: plain)(body)
