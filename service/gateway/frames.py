"""Marks the tracked objects in a sensor's newest frame.

A frame is stored before association has seen it, so an unlabelled object is still "unmatched" there. This is for
the eye only: it tells which detection lies where a track is, not which one the track took in.
"""

from typing import Any

import numpy as np

from boresight.arrays import Floats, Records
from boresight.astro.constants import EARTH_GM, SPEED_OF_LIGHT_MPS
from boresight.records import SECOND_NS
from service.gateway.picture import Picture, Sensor

_OLDEST_ROW_S = 120.0
_GATE_SIGMAS = 5.0
_NEGLECTED_MPS2 = 0.03  # the Earth's flattening, which `_offsets` leaves out


def with_tracks_marked(sensor: Sensor, picture: Picture) -> Sensor:
    """Each unmatched detection at which a track is expected becomes an object, with that `track_id`."""
    frame, camera, bias = sensor.report.get("frame") or {}, sensor.report["description"], sensor.bias
    strays = [index for index, one in enumerate(frame.get("detections", ())) if one["kind"] == "unmatched"]
    if not (strays and bias and "camera_to_gcrf" in frame and camera["kind"] == "camera"):
        return sensor
    oldest_ns = _OLDEST_ROW_S * SECOND_NS
    track_ids = [name for name, track in picture.tracks.items() if abs(track.time_ns - frame["time_ns"]) < oldest_ns]
    rows = picture.rows(track_ids).records
    ahead_s = (frame["time_ns"] - rows["time_ns"]) / SECOND_NS - bias["clock_s"]
    offsets = _offsets(rows, ahead_s, frame)
    ranges = np.linalg.norm(offsets, axis=1)
    expected = offsets / ranges[:, None] @ np.array(frame["camera_to_gcrf"])
    expected += np.cross([-bias["elevation_rad"], bias["azimuth_rad"], bias["roll_rad"]], expected)

    variances = np.diagonal(rows["covariance"], axis1=1, axis2=2)
    track_variances = variances[:, :3].sum(axis=1) + variances[:, 3:].sum(axis=1) * ahead_s**2
    pointing_variance = camera["noise_rad"] ** 2 + camera["jitter_rad"] ** 2 + np.trace(bias["covariance"][:2])
    gates = _GATE_SIGMAS * np.sqrt(pointing_variance + track_variances / ranges**2)
    gates += 0.5 * _NEGLECTED_MPS2 * ahead_s**2 / ranges

    detections = list(frame["detections"])
    misses = _angles(expected, _rays([detections[index] for index in strays], camera))
    misses[misses > gates[:, None]] = np.inf
    while np.isfinite(misses).any():
        track, stray = np.unravel_index(misses.argmin(), misses.shape)
        detections[strays[stray]] = detections[strays[stray]] | {"kind": "object", "track_id": track_ids[track]}
        misses[track], misses[:, stray] = np.inf, np.inf
    return sensor._replace(report={**sensor.report, "frame": frame | {"detections": detections}})


def _offsets(rows: Records, ahead_s: Floats, frame: dict[str, Any]) -> Floats:
    """From the sensor to where each object appears, by the f and g series to third order, and the light time."""
    positions, velocities, step = rows["state"][:, :3], rows["state"][:, 3:], ahead_s[:, None]
    pull = EARTH_GM / np.linalg.norm(positions, axis=1, keepdims=True) ** 3
    offsets = positions * (1 - pull * step**2 / 2) + velocities * (step - pull * step**3 / 6) - frame["position_m"]
    light_s = np.linalg.norm(offsets, axis=1, keepdims=True) / SPEED_OF_LIGHT_MPS
    return offsets - (velocities - pull * positions * step - frame["velocity_mps"]) * light_s


def _rays(detections: list[dict[str, Any]], camera: dict[str, Any]) -> Floats:
    centre = [(camera["width_px"] - 1) / 2, (camera["height_px"] - 1) / 2, 0]
    return np.array([[one["x_px"], one["y_px"], camera["focal_length_px"]] for one in detections]) - centre


def _angles(these: Floats, those: Floats) -> Floats:
    cosines = these @ those.T / np.outer(np.linalg.norm(these, axis=1), np.linalg.norm(those, axis=1))
    return np.arccos(np.minimum(cosines, 1.0))
