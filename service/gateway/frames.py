"""Marks the tracked objects in a sensor's newest frame.

A frame is stored before association has seen it, so an unlabelled object is still "unmatched" there. This is for
the eye only: it tells which detection lies where a track is, not which one the track took in.
"""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.camera import apply_bias, distort
from boresight.astro.light import object_offset
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ, coast
from boresight.astro.vectors import matrix_of, norm, rotate_back, vector_of, velocity_of
from boresight.compiled import compiled
from boresight.messages import Distortion
from boresight.records import SECOND_NS
from service.gateway.picture import Picture, Sensor

_OLDEST_ROW_S = 120.0
_GATE_SIGMAS = 5.0
_NEGLECTED_MPS2 = 3e-4  # what coasting leaves out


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
    states, places = rows["state"].copy(), np.empty((len(rows), 3))
    coast(states, ahead_s)
    lens = camera.get("distortion", {}) | {"k1": bias["k1"] or 0.0}
    _place_in_image(
        states,
        np.array([*frame["position_m"], *frame["velocity_mps"]]),
        np.array(frame["camera_to_gcrf"]),
        np.array([bias["azimuth_rad"], bias["elevation_rad"], bias["roll_rad"]], float),
        np.array([lens.get(name, 0.0) for name in Distortion.model_fields], float),
        places,
    )
    expected, ranges = places[:, :-1], places[:, -1]

    variances = np.diagonal(rows["covariance"], axis1=1, axis2=2)
    track_variances = variances[:, POSITION_XYZ].sum(axis=1) + variances[:, VELOCITY_XYZ].sum(axis=1) * ahead_s**2
    pointing_variance = camera["noise_rad"] ** 2 + camera["jitter_rad"] ** 2 + np.trace(bias["covariance"][:2])
    gates = _GATE_SIGMAS * np.sqrt(pointing_variance + track_variances / ranges**2)
    gates += 0.5 * _NEGLECTED_MPS2 * ahead_s**2 / ranges

    detections = list(frame["detections"])
    centre_px = camera.get("principal_point_px") or [(camera["width_px"] - 1) / 2, (camera["height_px"] - 1) / 2]
    seen_px = np.array([[detections[index]["x_px"], detections[index]["y_px"]] for index in strays])
    seen = (seen_px - centre_px) / (bias["focal_length_px"] or camera["focal_length_px"])
    misses = np.linalg.norm(expected[:, None] - seen, axis=2)
    misses[~(misses <= gates[:, None])] = np.inf
    while np.isfinite(misses).any():
        track, stray = np.unravel_index(misses.argmin(), misses.shape)
        detections[strays[stray]] = detections[strays[stray]] | {"kind": "object", "track_id": track_ids[track]}
        misses[track], misses[:, stray] = np.inf, np.inf
    return sensor._replace(report={**sensor.report, "frame": frame | {"detections": detections}})


@compiled
def _place_in_image(
    states: Floats, sensor: Floats, to_gcrf: Floats, bias: Floats, lens: Floats, places: Floats
) -> None:
    """Fill each row of `places` with x and y over the focal length, NaN behind the camera, and the range."""
    azimuth, elevation, roll = vector_of(bias)
    for row in range(len(states)):
        offset = object_offset(vector_of(states[row]), velocity_of(states[row]), vector_of(sensor), velocity_of(sensor))
        x, y, z = apply_bias(rotate_back(matrix_of(to_gcrf), offset), azimuth, elevation, roll)
        places[row, 0], places[row, 1] = distort(x / z, y / z, lens) if z > 0.0 else (math.nan, math.nan)
        places[row, 2] = norm(offset)
