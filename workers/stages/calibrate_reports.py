"""The calibrate stage's events and sensor reports, as plain JSON."""

import math
from typing import Any

import numpy as np

from boresight.arrays import Integers, Records
from boresight.records import NO_KEY, SECOND_NS, SENSOR_STATES
from boresight.stars.calibration import Calibrated
from boresight.stars.layouts import ACQUIRING, BIAS_STEP, LOCK_ACQUIRED, LOCK_LOST, LOST, STARLESS
from boresight.stars.locking import LOST_AFTER_FRAMES, LOST_AFTER_STARS

MAX_SHOWN_DETECTIONS = 200

_NO_MATCH = (
    "No detection matches a star, though some stars should be in view. Check the quaternions (w, x, y, z; `attitude` "
    "turns body vectors into GCRF, `mount` turns mount vectors into body), the gimbal angles, the focal length, that "
    "x and y are not swapped, and that `bias_sigma_rad` is large enough."
)
_NO_DETECTIONS = (
    "No frame has held an unlabelled detection, so there are no stars to match. If this camera sees none, set "
    "`star_matching` to false, and its bias will be estimated from the objects."
)
_NOISY = "Stars miss their predictions by more than `noise_rad` and `jitter_rad` allow: one of them is too small."
_HEALTH_FIELDS = (
    "state", "frames", "star_frames", "time_ns", "last_star_ns", "missed_frames", "missed_stars", "stray_count",
    "seconds_sum", "frames_sum", "stars_sum", "innovations_sum", "nis_sum", "innovation_square_sum",
)  # fmt: skip


def events_of(done: Calibrated, names: dict[int, str]) -> list[dict[str, Any]]:
    events = []
    for row in np.flatnonzero(done.news["kinds"]):
        news, bias = done.news[row], done.biases[row]
        event = {"time_ns": int(bias["time_ns"]), "sensor_id": names[int(bias["sensor"])]}
        if news["kinds"] & LOCK_LOST:
            events.append({"kind": "lock_lost", **event})
        if news["kinds"] & BIAS_STEP:
            azimuth, elevation = news["step"].tolist()
            ago_s = int(bias["time_ns"] - news["step_ns"]) / SECOND_NS
            events.append(
                {"kind": "bias_step", **event, "azimuth_rad": azimuth, "elevation_rad": elevation, "seen_for_s": ago_s}
            )
        if news["kinds"] & LOCK_ACQUIRED:
            events.append({"kind": "lock_acquired", **event, "stars": int(bias["stars"])})
    return events


def health_of(sensors: Records) -> list[dict[str, Any]]:
    """For each `SENSOR`."""
    return [_health(*values) for values in zip(*(sensors[name].tolist() for name in _HEALTH_FIELDS), strict=True)]


def _health(
    state: int,
    frames: int,
    star_frames: int,
    time_ns: int,
    last_star_ns: int,
    missed_frames: int,
    missed_stars: float,
    strays: float,
    seconds_sum: float,
    frames_sum: float,
    stars_sum: float,
    innovations: float,
    nis_sum: float,
    square_sum: float,
) -> dict[str, Any]:
    nis = nis_sum / innovations if innovations > 1e-3 else None
    hint = None
    if state in (ACQUIRING, LOST) and missed_frames >= LOST_AFTER_FRAMES and missed_stars >= LOST_AFTER_STARS:
        hint = _NO_MATCH
    elif state == ACQUIRING and frames >= 1000 and strays == 0.0:
        hint = _NO_DETECTIONS
    elif innovations >= 20.0 and nis_sum > 2.0 * innovations:
        hint = _NOISY
    return {
        "state": SENSOR_STATES[state],
        "star_rate_hz": stars_sum / seconds_sum if seconds_sum else 0.0,
        "stars_per_frame": stars_sum / frames_sum if frames_sum else 0.0,
        "unmatched_per_frame": strays,
        "star_frames": star_frames,
        "since_star_s": None if state in (ACQUIRING, STARLESS) else (time_ns - last_star_ns) / SECOND_NS,
        "nis": nis,
        "innovation_rms_rad": None if nis is None else math.sqrt(square_sum / innovations),
        "hint": hint,
    }


def pictures_of(
    rows: Integers, raw: Records, detections: Records, done: Calibrated, names: dict[int, str]
) -> list[dict[str, Any]]:
    """The frames at `rows`, each detection marked as a star, an object or unmatched."""
    frames, counts = done.frames.take(rows), raw["detection_count"][rows]
    shown = np.minimum(counts, MAX_SHOWN_DETECTIONS)
    ends = np.cumsum(shown)
    chosen = np.repeat(raw["first_detection"][rows] - ends + shown, shown) + np.arange(shown.sum())
    marks = []
    for (x_px, y_px, magnitude, key), number in zip(
        detections.take(chosen).tolist(), done.star_numbers[chosen].tolist(), strict=True
    ):
        mark = {"x_px": x_px, "y_px": y_px, "magnitude": None if math.isnan(magnitude) else magnitude}
        if key != NO_KEY:
            mark.update(kind="object", object_id=names[key])
        elif number:
            mark.update(kind="star", hip=number)
        else:
            mark.update(kind="unmatched")
        marks.append(mark)
    columns = (frames["time_ns"], frames["position"], frames["velocity"], frames["camera_to_gcrf"][:, :, 2])
    return [
        {
            "time_ns": time_ns,
            "position_m": position,
            "velocity_mps": velocity,
            "boresight": boresight,
            "detection_count": count,
            "detections": marks[start:end],
        }
        for time_ns, position, velocity, boresight, count, start, end in zip(
            *(column.tolist() for column in (*columns, counts, ends - shown, ends)), strict=True
        )
    ]
