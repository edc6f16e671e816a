"""What a batch calibration estimates for each sensor, and how that moves an object's image or its echo."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.light import lowest_heights
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.checks import finite, positive
from boresight.sensors import states
from boresight.sensors.measurement import compare, estimated_errors
from boresight.sensors.motion import mount_shares
from boresight.sensors.radar import RANGE
from boresight.sensors.thermal import FREQUENCY_SIGMA

PARAMETERS = 12
ANGLES = slice(0, 3)  # the constant azimuth, elevation and roll; a radar or a laser has its range bias in place of roll
CLOCK = 3
COSINE, SINE = 4, 6  # the thermal terms: of azimuth, then of elevation
FREQUENCY = 8  # as a multiple of the first guess
MOUNT = 9


@dataclass(frozen=True)
class SensorPrior:
    """What is known of a sensor beforehand. A sigma of zero holds that parameter at its given value."""

    angle_sigmas_rad: tuple[float, float, float] = (0.002, 0.002, 0.002)
    """Of the constant azimuth, elevation and roll. For a radar or a laser the third is of its range, in metres."""
    clock_sigma_s: float = 0.0
    thermal_sigma_rad: float = 0.0
    thermal_period_s: float = 6000.0
    angles_rad: tuple[float, float, float] = (0.0, 0.0, 0.0)
    clock_s: float = 0.0
    mount_sigma_rad: float = 0.0
    """Of the mount's error about each of its axes, which turns in the image with the sightings' `gimbal`."""

    def __post_init__(self) -> None:
        positive("angle_sigmas_rad", self.angle_sigmas_rad, 3, or_zero=True)
        positive("clock_sigma_s", self.clock_sigma_s, or_zero=True)
        positive("thermal_sigma_rad", self.thermal_sigma_rad, or_zero=True)
        positive("thermal_period_s", self.thermal_period_s)
        positive("mount_sigma_rad", self.mount_sigma_rad, or_zero=True)
        finite("angles_rad", self.angles_rad, 3)
        finite("clock_s", self.clock_s)


class View(NamedTuple):
    """Sightings compared with the model: 2 values in the image plane at unit focal length, or the 4 of an echo."""

    residual: Floats
    """(n, values), measured less predicted. NaN where the object is behind the camera; 0 for what was not measured."""
    by_sensor: Floats
    """(n, values, PARAMETERS), the derivatives of the prediction."""
    by_position: Floats
    """(n, values, 3), by the object's position."""
    by_velocity: Floats
    noise: Floats
    """(n, values), as declared. Infinite for what was not measured."""
    clearance_m: Floats
    """How far the line of sight passes above the ground."""


class SensorModel:
    """One sensor's parameters: their prior, and the bias that they give at any time."""

    def __init__(self, prior: SensorPrior, epoch_ns: int) -> None:
        thermal = prior.thermal_sigma_rad
        self.epoch_ns = epoch_ns
        self.rate = math.tau / prior.thermal_period_s
        self.mean = np.array([*prior.angles_rad, prior.clock_s, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0])
        self.sigma = np.array(
            [
                *prior.angle_sigmas_rad,
                prior.clock_sigma_s,
                *[thermal] * 4,
                FREQUENCY_SIGMA * (thermal > 0),
                *[prior.mount_sigma_rad] * 3,
            ]
        )

    def angles(self, values: Floats, times_ns: Integers, gimbals: Floats | None = None) -> tuple[Floats, Floats]:
        """Azimuth, elevation and roll (n, 3), and their derivatives by the parameters (n, 3, PARAMETERS)."""
        phase = self.rate * 1e-9 * (times_ns - self.epoch_ns)
        cosine, sine = np.cos(values[FREQUENCY] * phase), np.sin(values[FREQUENCY] * phase)
        angles, slopes = np.tile(values[ANGLES], (len(phase), 1)), np.zeros((len(phase), 3, PARAMETERS))
        slopes[:, :, ANGLES] = np.eye(3)
        for axis in range(2):
            of_cosine, of_sine = values[COSINE + axis], values[SINE + axis]
            angles[:, axis] += of_cosine * cosine + of_sine * sine
            slopes[:, axis, COSINE + axis], slopes[:, axis, SINE + axis] = cosine, sine
            slopes[:, axis, FREQUENCY] = phase * (of_sine * cosine - of_cosine * sine)
        if gimbals is not None and self.sigma[MOUNT]:
            slopes[:, :, MOUNT:] = mount_shares(gimbals)
            angles += slopes[:, :, MOUNT:] @ values[MOUNT:]
        return angles, slopes

    def view(self, values: Floats, sightings: Records, objects: Floats) -> View:
        """Compare SIGHTING records with the states (n, 6) that their object had at `true_times`."""
        angles, slopes = self.angles(values, sightings["time_ns"], sightings["gimbal"])
        errors = estimated_errors(sightings)
        errors[:, states.POINTING], errors[:, states.CLOCK, 0] = angles, values[CLOCK] - sightings["clock"]
        ranging = states.is_ranging(sightings["layout"]["kind"]).any()
        if ranging:
            errors[:, states.RANGE_BIAS, 0] = angles[:, RANGE] - sightings["known_range"]
        models = compare(sightings, objects, errors, at_stamps=False)
        parts = [models[name] for name in ("residual", "by_sensor", "by_object", "variance")]
        residual, by_errors, by_object, variance = (
            _by_echo_value(part, sightings) if ranging else part[:, :2] for part in parts
        )
        by_sensor = by_errors[:, :, states.POINTING] @ slopes
        by_sensor[:, :, CLOCK] = by_errors[:, :, states.CLOCK, 0]
        if ranging:
            by_sensor[:, :, RANGE] = by_errors[:, :, states.RANGE_BIAS, 0]
            noise = np.where(variance > 0.0, np.sqrt(variance), np.inf)
        else:
            noise = np.repeat(np.hypot(sightings["noise"], sightings["jitter"])[:, None], 2, axis=1)
        clearance_m = lowest_heights(sightings["position"], objects[:, POSITION_XYZ])
        return View(residual, by_sensor, by_object[..., POSITION_XYZ], by_object[..., VELOCITY_XYZ], noise, clearance_m)


def _by_echo_value(packed: Floats, echoes: Records) -> Floats:
    """A MEASUREMENT lists only the values that an echo has. Give each its own place, with 0 for those it lacks."""
    measured, spread = ~np.isnan(echoes["echo"]), np.zeros_like(packed)
    spread[measured] = packed[np.arange(measured.shape[1]) < measured.sum(axis=1, keepdims=True)]
    return spread


def true_times(values: Floats, sightings: Records) -> Integers:
    return sightings["time_ns"] - round(values[CLOCK] * 1e9)


def slow_variance(frames: Records, ranges_m: Floats | float = math.inf) -> Floats:
    """What stands in, as white noise, for the wandering attitude and position of one sensor's frames in time order.

    An error that lasts over n frames averages away n times more slowly, so it counts n times over.
    """
    layouts, variance = frames["layout"], np.zeros(len(frames))
    spacing_s = max(float(np.median(np.diff(frames["time_ns"]))) * 1e-9, 1e-3) if len(frames) > 1 else math.inf
    for group, lever in ((states.ATTITUDE, 1.0), (states.OWN_POSITION, 1.0 / ranges_m)):
        repeats = np.clip(2.0 / (layouts["decay"][:, group] * spacing_s + 1e-30), 1.0, len(frames))
        variance += (layouts["sigma"][:, group] * lever) ** 2 * repeats * (frames["on_ground"] == 0)
    return variance
