"""The `sensor` messages that apply a calibration."""

from typing import Any

import numpy as np

from boresight.bias.batch import Calibration
from boresight.bias.batch_model import ANGLES
from boresight.bias.batch_result import SensorEstimate
from boresight.calibration.document import BIAS_FIELDS, ECHO_BIAS_FIELDS, has_data
from boresight.calibration.gathering import Gathered
from boresight.messages import Distortion, Sensor
from boresight.sensors.camera import thermal_sigma


def corrected_sensors(data: Gathered, found: Calibration, failed: set[str]) -> list[dict[str, Any]]:
    """Each description with its bias as `known_bias` and `known_clock_s`, and its sigmas narrowed to what is left."""
    messages = []
    for key, sensor in data.sensors.items():
        message = {"type": "sensor", **sensor.model_dump(mode="json", exclude_unset=True)}
        estimate = found.sensors[key]
        usable = found.converged and has_data(data, found, key) and sensor.sensor_id not in failed
        if usable and sensor.sends_echoes:
            message |= _corrected_station(sensor, estimate)
        elif usable:
            sigmas = np.sqrt(np.diag(estimate.covariance)).tolist()
            message["known_bias"] = dict(zip(BIAS_FIELDS, estimate.bias[ANGLES].tolist(), strict=False))
            message["known_clock_s"], message["clock_sigma_s"] = float(estimate.bias[3]), sigmas[3]
            message["thermal_sigma_rad"] = thermal_sigma(sensor)
            # Under thermal drift the mean of one pass is not the constant, which stays as open as it was.
            if not message["thermal_sigma_rad"]:
                message["bias_sigma_rad"] = max(sigmas[ANGLES])
            if sensor.mount_sigma_rad:  # the mean holds the mount's share, which the filter will find again
                message["known_bias"] = sensor.known_bias.model_dump(exclude={"range_m"})
                message["bias_sigma_rad"] = sensor.bias_sigma_rad
            if estimate.star_frames and (lens := data.lenses.get(sensor.sensor_id)):
                message |= _corrected_lens(sensor, lens)
        messages.append(message)
    return messages


def _corrected_station(sensor: Sensor, estimate: SensorEstimate) -> dict[str, Any]:
    """A laser keeps its sigma, as that also stands for the tide under it, which differs from pass to pass."""
    *sigmas_rad, range_sigma_m, clock_sigma_s = np.sqrt(np.diag(estimate.covariance)).tolist()
    *known, clock_s = estimate.bias.tolist()
    corrected = {"known_bias": dict(zip(ECHO_BIAS_FIELDS, known, strict=False))}
    narrowed = {"bias_sigma_rad": max(sigmas_rad), "range_bias_sigma_m": range_sigma_m}
    clock = {"known_clock_s": clock_s, "clock_sigma_s": clock_sigma_s}
    return corrected | clock | (narrowed if sensor.kind == "radar" else {})


def _corrected_lens(sensor: Sensor, lens: dict[str, Any]) -> dict[str, Any]:
    corrected = {name: lens[name] for name in ("focal_length_px", "focal_length_sigma_px")}
    if lens["k1_sigma"]:
        distortion = (sensor.distortion or Distortion()).model_dump() | {"k1": lens["k1"]}
        corrected |= {"distortion": distortion, "distortion_sigma": lens["k1_sigma"]}
    return corrected | ({"principal_point_px": lens["principal_point_px"]} if sensor.principal_point_sigma_px else {})
