"""The calibrate stage's checkpoint of format 1, as today's."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from boresight.arrays import Record, Records
from boresight.astro.constants import EARTH_SPIN_RADPS
from boresight.messages import KnownBias, Quaternion, Sensor, Site
from boresight.pipeline.packing import pack, squeezed
from boresight.pipeline.stages.calibrate_order import Timeline
from boresight.pipeline.stages.calibrate_sensors import Station
from boresight.records import RAW_DETECTION, RAW_FRAME, key_of
from boresight.sensors.description import DESCRIPTION
from boresight.settings import Settings
from boresight.stars.layouts import CANDIDATE, SENSOR
from schemas.format_1 import layouts
from schemas.format_1.fields import by_name
from schemas.format_1.sensors import Embedding, Sensors

DESCRIBED = "description/"
_MODEL_FIELDS = ["mount", "known_bias", "bias_sigma", "thermal_sigma", "thermal_rate", "sees_stars", "on_ground"]


def description(packed: bytes) -> Sensor:
    """Both formats pack a message alike."""
    return Sensor.model_validate(layouts.unpack(packed))


def checkpointed(name: str, packed: bytes, sensors: Sensors) -> bytes:
    """One value of the checkpoint."""
    if name.startswith(DESCRIBED):
        return pack(description(packed))
    if name.startswith("sensor/"):
        return _station(layouts.unpack(packed), sensors.get(int(name.removeprefix("sensor/"))))
    return pack(layouts.unpack(packed))


def _station(saved: list[Any], sensor: Embedding | None) -> bytes:
    timeline, (frames, cameras, detections, names), estimate, candidates = saved
    checkpoint: dict[str, bytes] = {}
    station, held_cameras = Station("", Settings(), checkpoint), np.frombuffer(cameras, layouts.CAMERA)
    descriptions = np.zeros(len(held_cameras), DESCRIPTION)
    if sensor:
        # A frame keeps the description that stood when it arrived, and the estimate may rest on one of those.
        earlier = {camera.tobytes(): camera for camera in held_cameras}
        stood = {data: Embedding(_as_it_stood(sensor.sensor, camera)) for data, camera in earlier.items()}
        for row, camera in enumerate(held_cameras):
            descriptions[row] = stood[camera.tobytes()].description
        models = {int(earlier[data]["model"]): embedding for data, embedding in stood.items()}
        old = np.frombuffer(estimate, layouts.SENSOR)
        own = (models | {_model_of(sensor.sensor): sensor}).get(int(old["model"][0]))
        if old["model"][0]:
            station.estimate = squeezed(_estimate(old, own or sensor, goes_on=own is not None))
            station.candidates = squeezed(
                _estimates(np.frombuffer(candidates, layouts.CANDIDATE), CANDIDATE, own or sensor)
            )
    station.timeline = Timeline(Settings(), checkpoint, "", timeline)
    station.held = replace(
        station.held,
        frames=by_name(np.frombuffer(frames, layouts.RAW_FRAME), RAW_FRAME).tobytes(),
        cameras=descriptions.tobytes(),
        detections=by_name(np.frombuffer(detections, layouts.RAW_DETECTION), RAW_DETECTION).tobytes(),
        names=names,
    )
    station.save()
    return checkpoint[f"sensor/{station.key}"]


def _estimates(old: Records, dtype: np.dtype, sensor: Embedding) -> Records:
    new = by_name(old, dtype)
    sensor.fill(old["mean"], old["covariance"], new["mean"], new["covariance"])
    return new


def _estimate(old: Records, sensor: Embedding, goes_on: bool) -> Records:
    new = _estimates(old, SENSOR, sensor)
    sensor.fill(old["prior_mean"], old["prior_covariance"], new["prior_mean"], new["prior_covariance"])
    # The bank's new members start as its best one, with no weight; they gain some as any member does.
    members = np.arange(new["weights"].shape[1])
    members[layouts.MEMBERS :] = old["weights"][0].argmax()
    sensor.fill(old["means"][:, members], old["covariances"][:, members], new["means"], new["covariances"])
    if goes_on:
        new["model"] = sensor.description["star_model"]
    return new


def _camera_of(sensor: Sensor) -> Records:
    """The `_MODEL_FIELDS` of a CAMERA."""
    camera, telescope, known = np.zeros(1, layouts.CAMERA), sensor.kind == "telescope", sensor.known_bias
    usual_rate = EARTH_SPIN_RADPS if telescope else math.nan
    camera[_MODEL_FIELDS] = (
        (1.0, 0.0, 0.0, 0.0) if telescope else sensor.mount.unit(),
        (known.azimuth_rad, known.elevation_rad, known.roll_rad),
        sensor.bias_sigma_rad,
        sensor.bias_sigma_rad if sensor.thermal_sigma_rad is None else sensor.thermal_sigma_rad,
        math.tau / sensor.thermal_period_s if sensor.thermal_period_s else usual_rate,
        sensor.star_matching and not telescope,
        telescope,
    )
    return camera


def _model_of(sensor: Sensor) -> int:
    return key_of(_camera_of(sensor).tobytes().hex())


def _as_it_stood(newest: Sensor, camera: Record) -> Sensor:
    """The description that gave a CAMERA."""
    now = _camera_of(newest)[0]
    values: dict[str, Any] = {
        "noise_rad": float(camera["noise"]),
        "jitter_rad": float(camera["jitter"]),
        "known_clock_s": float(camera["clock"]),
        "clock_sigma_s": float(camera["clock_sigma"]),
        "bias_sigma_rad": float(camera["bias_sigma"]),
        "thermal_sigma_rad": float(camera["thermal_sigma"]),
        "known_bias": KnownBias(**dict(zip(KnownBias.model_fields, camera["known_bias"].tolist(), strict=False))),
        "limiting_magnitude": None if math.isnan(camera["limiting_magnitude"]) else float(camera["limiting_magnitude"]),
    }
    if camera["on_ground"]:  # Its frames have been placed already, so any site will do.
        values |= {"kind": "telescope", "site": newest.site or Site(latitude_deg=0, longitude_deg=0, height_m=0)}
    else:
        values |= {"kind": "camera", "star_matching": bool(camera["sees_stars"])}
        values["focal_length_px"] = float(camera["focal_length_px"])
        values["width_px"], values["height_px"] = map(int, camera["size_px"])
    # These two would not come back to the last bit, and a sensor's filter starts again at any change.
    if (camera["mount"] != now["mount"]).any():
        values["mount"] = Quaternion(**dict(zip("wxyz", camera["mount"].tolist(), strict=True)))
    if not np.array_equal(camera["thermal_rate"], now["thermal_rate"], equal_nan=True):
        rate = float(camera["thermal_rate"])
        values["thermal_period_s"] = None if math.isnan(rate) else math.tau / rate
    return newest.model_copy(update=values)
