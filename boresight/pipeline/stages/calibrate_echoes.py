"""Echoes on their way through the calibrate stage. Each is a frame with one detection, and no stars."""

import math

import numpy as np

from boresight.arrays import Record, Records
from boresight.astro.environment import Environment
from boresight.astro.frames import horizon_axes, site_state
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.messages import Sensor
from boresight.records import SECOND_NS, key_of
from boresight.sensors.laser import air_of
from boresight.sensors.radar import FIELDS, NOISE_FIELDS, RANGE, RANGE_RATE
from boresight.sensors.states import RANGE_BIAS, is_ranging
from boresight.stars.calibration import Calibrated

_WHICH_PATH = (
    "is from a two-way TDM that does not show whether its ranges and Doppler are for the whole path or for half of it:"
    ' give the sensor "round_trip": true for the whole, or false'
)


def unweighable(sensor: Sensor, frame: Record, labelled: bool) -> tuple[str, str] | None:
    """The field and the cause, if the sensor's description does not say enough to use the echo in this RAW_FRAME."""
    if frame["gimbal"][0] and sensor.round_trip is None:
        return FIELDS[RANGE], _WHICH_PATH
    if not labelled and np.isnan(frame["echo"][:RANGE_RATE]).any():
        return "object_id", "is required, unless the echo has a range, an azimuth and an elevation to be associated by"
    for value, field, noise in zip(frame["echo"].tolist(), FIELDS, NOISE_FIELDS, strict=True):
        if not math.isnan(value):
            if sensor.kind == "laser" and field != FIELDS[RANGE]:
                return field, "is not used of a laser station, which sends `range_m` alone"
            if getattr(sensor, noise) is None:
                return field, f"cannot be weighed, as this sensor's description has no `{noise}`"
    return None


def place_echoes(
    sensor: Sensor, frames: Records, rows: list[int], objects: list[int], environment: Environment
) -> list[int]:
    """Give RAW_FRAMEs their site and its horizon. Returns a tag for each: its object and its values."""
    from scipy.spatial.transform import Rotation

    assert sensor.site is not None
    latitude, longitude = math.radians(sensor.site.latitude_deg), math.radians(sensor.site.longitude_deg)
    times_ns = frames["time_ns"][rows] - round(sensor.known_clock_s * SECOND_NS)
    states = site_state(latitude, longitude, sensor.site.height_m, times_ns, environment)
    frames["position"][rows], frames["velocity"][rows] = states[:, POSITION_XYZ], states[:, VELOCITY_XYZ]
    axes = horizon_axes(latitude, longitude, times_ns, environment)
    frames["attitude"][rows] = np.roll(Rotation.from_matrix(axes).as_quat(), 1, axis=1)
    frames["echo"][rows, RANGE:] /= 1.0 + bool(sensor.round_trip) * frames["gimbal"][rows, :1]
    frames["gimbal"][rows] = 0.0
    frames["air"][rows] = air_of(frames["air"][rows], latitude, sensor.site.height_m)
    return [key ^ key_of(repr(echo)) for key, echo in zip(objects, frames["echo"][rows].tolist(), strict=True)]


def add_echoes(raw: Records, descriptions: Records, done: Calibrated) -> None:
    """Complete the frames of radars and lasers, and put the range's prior in their bias rows."""
    rows = np.flatnonzero(is_ranging(descriptions["layout"]["kind"]))
    if not len(rows):
        return
    described = descriptions.take(rows)
    for name in ("echo", "air"):
        done.frames[name][rows] = raw[name][rows]
    for name in ("range_noise", "range_rate_noise", "known_range"):
        done.frames[name][rows] = described[name]
    done.biases["angles"][rows, RANGE], done.biases["model"][rows] = described["known_range"], described["model"]
    done.biases["covariance"][rows, RANGE, RANGE] = described["layout"]["sigma"][:, RANGE_BIAS].astype(float) ** 2
