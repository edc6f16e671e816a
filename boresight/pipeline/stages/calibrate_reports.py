"""The calibrate stage's events, findings and sensor reports, as plain JSON."""

import math
from collections import namedtuple
from itertools import pairwise
from typing import Any

import numpy as np

from boresight.arrays import Integers, Record, Records
from boresight.findings import Findings, finding
from boresight.records import NO_KEY, SECOND_NS, SENSOR_STATES
from boresight.sensors.camera import lens_in_pixels
from boresight.sensors.states import CENTRE, K1, SCALE
from boresight.stars.calibration import Calibrated
from boresight.stars.layouts import ACQUIRING, BIAS_STEP, CELLS, LOCK_ACQUIRED, LOCK_LOST, SENSOR, STARLESS
from boresight.stars.locking import LOST_AFTER_FRAMES, LOST_AFTER_STARS

MAX_SHOWN_DETECTIONS = 200

_CHECK_POINTING = (
    "Check the quaternions' order and direction (`attitude` turns body vectors into GCRF, `mount` turns mount vectors "
    "into body), and the gimbal angles."
)
_NO_MATCH = (
    f"No detection matches a star, though some stars should be in view. {_CHECK_POINTING} Then check the focal length, "
    "that x and y are neither swapped nor reversed, and that `bias_sigma_rad` is large enough."
)
_EARTH_IN_VIEW = f"No star has matched, and frames with detections point at the Earth. {_CHECK_POINTING}"
_NO_DETECTIONS = (
    "No frame has held an unlabelled detection, so there are no stars to match. If this camera sees none, set "
    "`star_matching` to false, and its bias will be estimated from the objects."
)
_NOISY = (
    "The pointing wanders by more than `jitter_rad` and `attitude_sigma_rad` allow. That is allowed for, but"
    " declaring it gives better tracks."
)
_NOTABLE_NOISE, _NOTABLE_SIGMAS = 1.3, 5.0
_LENS_GROUPS, _LENS_ELEMENTS = [SCALE, K1, CENTRE, CENTRE], np.array([0, 0, 0, 1])
_PATIENCE_NS = 900 * SECOND_NS
_WANDER_OF_NOISE = 2e-11  # rad^2/s: a bias that seems this rough is most likely an undeclared attitude error
_Sensor = namedtuple("_Sensor", [name for name in SENSOR.names or () if not SENSOR[name].shape])  # type: ignore[misc]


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
    return [_health(_Sensor(*values)) for values in sensors[list(_Sensor._fields)].tolist()]


def _health(sensor: Any) -> dict[str, Any]:
    innovations = sensor.innovations_sum if sensor.innovations_sum > 1e-3 else None
    has_had_stars = sensor.state not in (ACQUIRING, STARLESS)
    return {
        "state": SENSOR_STATES[sensor.state],
        "star_rate_hz": sensor.stars_sum / sensor.seconds_sum if sensor.seconds_sum else 0.0,
        "stars_per_frame": sensor.stars_sum / sensor.frames_sum if sensor.frames_sum else 0.0,
        "unmatched_per_frame": sensor.stray_count,
        "star_frames": sensor.star_frames,
        "since_star_s": (sensor.time_ns - sensor.last_star_ns) / SECOND_NS if has_had_stars else None,
        "nis": innovations and sensor.nis_sum / innovations,
        "innovation_rms_rad": innovations and math.sqrt(sensor.innovation_square_sum / innovations),
        "hint": _hint(sensor),
    }


def lens_reports(sensors: Records, cameras: Records) -> list[dict[str, Any]]:
    """The lens and the noise that each `SENSOR`'s stars have shown, beside its `DESCRIPTION`."""
    declared_px, layouts = cameras["focal_length_px"], cameras["layout"]
    is_shown = (cameras["sees_stars"] != 0) & (sensors["model"] == cameras["star_model"])
    is_free = (layouts["count"][:, _LENS_GROUPS] > 0) & is_shown[:, None]
    rows, states = np.arange(len(sensors))[:, None], (layouts["first"][:, _LENS_GROUPS] + _LENS_ELEMENTS) * is_free
    lenses = np.where(is_free, sensors["mean"][rows, states], 0.0)
    sigmas = np.sqrt(np.where(is_free, sensors["covariance"][rows, states, states], 0.0))
    columns = (
        np.where(is_shown, np.fmax(cameras["noise"], sensors["found_noise"]), cameras["noise"]),
        is_shown,
        lenses,
        sigmas,
        declared_px,
        cameras["distortion"][:, 0],
        (2.0 * declared_px[:, None] * cameras["half_field"]).round(),
        cameras["centre_px"] + declared_px[:, None] * lenses[:, 2:],
    )
    reports = []
    for noise, shown, lens, sigma, focal_px, declared_k1, image_px, centre_px, residuals in zip(
        *(column.tolist() for column in columns), _residuals(sensors, cameras), strict=True
    ):
        focal_length_px, k1 = map(float, lens_in_pixels(tuple(lens), focal_px, declared_k1))
        report = {
            "focal_length_px": focal_length_px,
            "focal_length_sigma_px": sigma[0] * focal_px,
            "declared_focal_length_px": focal_px,
            "image_px": image_px,
            "k1": k1,
            "k1_sigma": sigma[1],
            "principal_point_px": centre_px,
            "residuals": residuals,
        }
        reports.append({"noise_rad": noise, "lens": report if shown else None})
    return reports


def _residuals(sensors: Records, cameras: Records) -> list[list[list[float]]]:
    """Of each sensor's cells with stars: the middle and their mean residual in pixels, and their number."""
    owners, rows, columns = np.nonzero(sensors["cells"][..., 0])
    cells, focal_px = sensors["cells"][owners, rows, columns], cameras["focal_length_px"][owners, None]
    across = (2 * np.column_stack([columns, rows]) + 1 - CELLS) / CELLS
    places = (across * cameras["half_field"][owners] + cameras["middle"][owners]) * focal_px
    table = np.hstack([places + cameras["centre_px"][owners], cells[:, 1:] * focal_px / cells[:, :1], cells[:, :1]])
    listed, edges = table.round(3).tolist(), np.searchsorted(owners, np.arange(len(sensors) + 1)).tolist()
    return [listed[start:end] for start, end in pairwise(edges)]


def description_findings(sensor_id: str, health: dict[str, Any], camera: Record, astray: bool) -> Findings:
    """Where the lens report belies the `DESCRIPTION`. The stars of a camera that is `astray` matched by chance."""
    noise, declared_noise, lens = health["noise_rad"], float(camera["noise"]), health["lens"]
    noise_text = focal_text = None
    if noise > _NOTABLE_NOISE * declared_noise and not astray:
        noise_text = (
            f"Its stars scatter by {noise / declared_noise:.1f} times the declared noise, and that is allowed for. "
            f"Set `noise_rad` to {noise:.2g}."
        )
    if lens and not astray:
        found_px, sigma_px = lens["focal_length_px"], lens["focal_length_sigma_px"]
        share = found_px / lens["declared_focal_length_px"] - 1.0
        allowed = 0.0 if camera["scale_is_guess"] else float(camera["layout"]["sigma"][SCALE])
        is_sure = abs(share) > _NOTABLE_SIGMAS * max(allowed, sigma_px / found_px)
        if is_sure and abs(share) * camera["half_field"].max() > noise:  # Less would not show at the image's edge.
            focal_text = (
                f"Its stars show a focal length {abs(share):.3%} {'longer' if share > 0 else 'shorter'} than declared, "
                f"and that is allowed for. Set `focal_length_px` to {found_px:.6g}."
            )
    return finding("noise_understated", noise_text, sensor_id=sensor_id) | finding(
        "focal_length", focal_text, sensor_id=sensor_id
    )


def _hint(sensor: Any) -> str | None:
    if sensor.missed_frames >= LOST_AFTER_FRAMES and sensor.missed_stars >= LOST_AFTER_STARS:
        return _NO_MATCH
    if sensor.state == ACQUIRING and sensor.earth_frames >= LOST_AFTER_FRAMES:
        return _EARTH_IN_VIEW
    if sensor.state == ACQUIRING and sensor.time_ns - sensor.last_star_ns > _PATIENCE_NS:
        return _NO_MATCH if sensor.recent_count else _NO_DETECTIONS
    noisy = sensor.nis_sum > 2.0 * sensor.innovations_sum or sensor.wander > _WANDER_OF_NOISE
    return _NOISY if noisy and sensor.innovations_sum >= 20.0 else None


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
    columns = (frames["time_ns"], frames["position"], frames["velocity"], frames["camera_to_gcrf"])
    return [
        {
            "time_ns": time_ns,
            "position_m": position,
            "velocity_mps": velocity,
            "boresight": [row[2] for row in to_gcrf],
            "camera_to_gcrf": to_gcrf,
            "detection_count": count,
            "detections": marks[start:end],
        }
        for time_ns, position, velocity, to_gcrf, count, start, end in zip(
            *(column.tolist() for column in (*columns, counts, ends - shown, ends)), strict=True
        )
    ]
