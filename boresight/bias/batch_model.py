"""What a batch calibration estimates for each sensor, and how that moves an object's image."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boresight.analysis.checks import finite, positive
from boresight.arrays import Floats, Integers, Records
from boresight.astro.camera import apply_bias, remove_bias
from boresight.astro.constants import EARTH_SPIN_RADPS
from boresight.astro.light import grazing_height, object_offset
from boresight.astro.vectors import add_scaled, dot, matrix_of, norm, rotate, rotate_back, row_of, unit, vector_of
from boresight.bias.model import FREQUENCY_SIGMA
from boresight.compiled import compiled

PARAMETERS = 9
CLOCK = 3  # after the constant azimuth, elevation and roll
COSINE, SINE = 4, 6  # the thermal terms: of azimuth, then of elevation
FREQUENCY = 8  # as a multiple of the first guess


@dataclass(frozen=True)
class SensorPrior:
    """What is known of a sensor beforehand. A sigma of zero holds that parameter at its given value."""

    angle_sigmas_rad: tuple[float, float, float] = (0.002, 0.002, 0.002)
    """Of the constant azimuth, elevation and roll."""
    clock_sigma_s: float = 0.0
    thermal_sigma_rad: float = 0.0
    thermal_period_s: float = 6000.0
    angles_rad: tuple[float, float, float] = (0.0, 0.0, 0.0)
    clock_s: float = 0.0

    def __post_init__(self) -> None:
        positive("angle_sigmas_rad", self.angle_sigmas_rad, 3, or_zero=True)
        positive("clock_sigma_s", self.clock_sigma_s, or_zero=True)
        positive("thermal_sigma_rad", self.thermal_sigma_rad, or_zero=True)
        positive("thermal_period_s", self.thermal_period_s)
        finite("angles_rad", self.angles_rad, 3)
        finite("clock_s", self.clock_s)


class View(NamedTuple):
    """Sightings compared with the model, in the image plane at unit focal length."""

    residual: Floats
    """(n, 2), measured less predicted. NaN where the object is behind the camera."""
    by_sensor: Floats
    """(n, 2, PARAMETERS), the derivatives of the prediction."""
    by_position: Floats
    """(n, 2, 3), by the object's position."""
    clearance_m: Floats
    """How far the line of sight passes above the ground."""


class SensorModel:
    """One sensor's parameters: their prior, and the bias that they give at any time."""

    def __init__(self, prior: SensorPrior, epoch_ns: int) -> None:
        thermal = prior.thermal_sigma_rad
        self.epoch_ns = epoch_ns
        self.rate = math.tau / prior.thermal_period_s
        self.mean = np.array([*prior.angles_rad, prior.clock_s, 0.0, 0.0, 0.0, 0.0, 1.0])
        self.sigma = np.array(
            [*prior.angle_sigmas_rad, prior.clock_sigma_s, *[thermal] * 4, FREQUENCY_SIGMA * (thermal > 0)]
        )

    def angles(self, values: Floats, times_ns: Integers) -> tuple[Floats, Floats]:
        """Azimuth, elevation and roll (n, 3), and their derivatives by the parameters (n, 3, PARAMETERS)."""
        phase = self.rate * 1e-9 * (times_ns - self.epoch_ns)
        cosine, sine = np.cos(values[FREQUENCY] * phase), np.sin(values[FREQUENCY] * phase)
        angles, slopes = np.tile(values[:3], (len(phase), 1)), np.zeros((len(phase), 3, PARAMETERS))
        slopes[:, :, :3] = np.eye(3)
        for axis in range(2):
            of_cosine, of_sine = values[COSINE + axis], values[SINE + axis]
            angles[:, axis] += of_cosine * cosine + of_sine * sine
            slopes[:, axis, COSINE + axis], slopes[:, axis, SINE + axis] = cosine, sine
            slopes[:, axis, FREQUENCY] = phase * (of_sine * cosine - of_cosine * sine)
        return angles, slopes

    def view(self, values: Floats, sightings: Records, objects: Floats) -> View:
        """Compare SIGHTING records with the states (n, 6) that their object had at `true_times`."""
        angles, slopes = self.angles(values, sightings["time_ns"])
        out = np.empty((len(sightings), 2, _COLUMNS))
        _project(sightings, np.ascontiguousarray(objects), angles, float(values[CLOCK]), out)
        by_sensor = out[:, :, _BY_ANGLES : _BY_ANGLES + 3] @ slopes
        by_sensor[:, :, CLOCK] = out[:, :, _BY_CLOCK]
        return View(out[:, :, _RESIDUAL], by_sensor, out[:, :, :3], out[:, 0, _CLEARANCE])


def true_times(values: Floats, sightings: Records) -> Integers:
    return sightings["time_ns"] - round(values[CLOCK] * 1e9)


def noise_of(sightings: Records) -> Floats:
    return np.hypot(sightings["noise"], sightings["jitter"])


_BY_ANGLES, _BY_CLOCK, _RESIDUAL, _CLEARANCE, _COLUMNS = 3, 6, 7, 8, 9


@compiled
def _project(sightings: Records, objects: Floats, angles: Floats, clock_s: float, out: Floats) -> None:
    for index in range(len(sightings)):
        sighting = sightings[index]
        position, velocity = vector_of(sighting.position), vector_of(sighting.velocity)
        object_velocity = (objects[index, 3], objects[index, 4], objects[index, 5])
        drift = object_velocity
        if sighting.on_ground:  # the site was placed by the time stamp, so it shares the clock's error
            early_s = sighting.clock - clock_s
            inward = (-EARTH_SPIN_RADPS * velocity[1], EARTH_SPIN_RADPS * velocity[0], 0.0)
            position = add_scaled(add_scaled(position, velocity, early_s), inward, 0.5 * early_s * early_s)
            velocity = add_scaled(velocity, inward, early_s)
            drift = add_scaled(object_velocity, velocity, -1.0)
        offset = object_offset(row_of(objects, index), object_velocity, position, velocity)
        to_gcrf, (azimuth, elevation, roll) = matrix_of(sighting.camera_to_gcrf), row_of(angles, index)
        ray = apply_bias(rotate_back(to_gcrf, offset), azimuth, elevation, roll)
        nearness = 1.0 / ray[2] if ray[2] > 0.0 else math.nan
        x, y = ray[0] * nearness, ray[1] * nearness
        for axis in range(2):
            by_ray = (nearness, 0.0, -x * nearness) if axis == 0 else (0.0, nearness, -y * nearness)
            by_angles = (1.0 + x * x, x * y, -y) if axis == 0 else (x * y, 1.0 + y * y, x)
            by_position = rotate(to_gcrf, remove_bias(by_ray, azimuth, elevation, roll))
            for column in range(3):
                out[index, axis, column] = by_position[column]
                out[index, axis, _BY_ANGLES + column] = by_angles[column]
            out[index, axis, _BY_CLOCK] = -dot(by_position, drift)
            out[index, axis, _RESIDUAL] = sighting.ray[axis] / sighting.ray[2] - (x if axis == 0 else y)
        out[index, 0, _CLEARANCE] = grazing_height(position, unit(offset), norm(offset))
