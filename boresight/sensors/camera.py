"""A camera: its states, and where it sees things.

Places in the image are x/z and y/z of a ray, after the lens that the description declares. What is left of the lens is
a change of scale, a further `k1` and a shift of the centre.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from boresight.arrays import Floats, Record
from boresight.astro.camera import apply_bias, remove_bias
from boresight.astro.constants import SPEED_OF_LIGHT_MPS
from boresight.astro.light import object_offset
from boresight.astro.propagation import POSITION, VELOCITY
from boresight.astro.vectors import Vector, add_scaled, cross, matrix_of, norm, rotate, rotate_back, row_of
from boresight.compiled import compiled
from boresight.sensors.states import (
    ATTITUDE,
    CENTRE,
    CLOCK,
    K1,
    MOUNT,
    OWN_POSITION,
    POINTING,
    SCALE,
    THERMAL,
    Motion,
    State,
    sensor_estimate,
)
from boresight.sensors.thermal import THERMAL_STATES

if TYPE_CHECKING:
    from boresight.messages import Sensor

SMALLEST_SIGMA_RAD = 1e-9  # every camera has a pointing, even one that declares no bias
USUAL_SCALE_SIGMA, USUAL_K1_SIGMA = 0.01, 0.1
CLOCK_CORRELATION_S = 2e8


def thermal_sigma(sensor: "Sensor") -> float:
    return sensor.bias_sigma_rad if sensor.thermal_sigma_rad is None else sensor.thermal_sigma_rad


def _scale_sigma(sensor: "Sensor") -> float:
    if sensor.focal_length_sigma_px is None:
        return USUAL_SCALE_SIGMA * sensor.star_matching
    return min(_in_focal_lengths(sensor, sensor.focal_length_sigma_px), 0.2)


def _k1_sigma(sensor: "Sensor") -> float:
    corner = _in_focal_lengths(sensor, 0.5 * math.hypot(sensor.width_px or 0, sensor.height_px or 0))
    if sensor.distortion_sigma is not None:
        return min(sensor.distortion_sigma, 0.3 / corner**2)
    matters = sensor.star_matching and USUAL_K1_SIGMA * corner**3 > (sensor.noise_rad or 0.0)
    return min(USUAL_K1_SIGMA, 0.03 / corner**2) * matters


def _in_focal_lengths(sensor: "Sensor", length_px: float) -> float:
    return length_px / (sensor.focal_length_px or 1.0)


STATES = (
    State(POINTING, 3, Motion.MARKOV, lambda sensor: max(sensor.bias_sigma_rad, SMALLEST_SIGMA_RAD)),
    State(SCALE, 1, Motion.MARKOV, _scale_sigma),
    State(K1, 1, Motion.MARKOV, _k1_sigma),
    State(CENTRE, 2, Motion.MARKOV, lambda sensor: _in_focal_lengths(sensor, sensor.principal_point_sigma_px)),
    State(THERMAL, THERMAL_STATES, Motion.PERIODIC, thermal_sigma),
    # The attitude's error is the same about any axes, so the mount's serve as well as the body's.
    State(
        ATTITUDE, 3, Motion.GIMBALLED, lambda s: s.attitude_sigma_rad or 0.0, lambda s: s.attitude_correlation_s or 100
    ),
    State(MOUNT, 3, Motion.GIMBALLED, lambda sensor: sensor.mount_sigma_rad),
    State(CLOCK, 1, Motion.MARKOV, lambda sensor: sensor.clock_sigma_s, lambda sensor: CLOCK_CORRELATION_S),
    State(OWN_POSITION, 3, Motion.MARKOV, lambda s: s.position_sigma_m, lambda s: s.position_correlation_s),
)

Lens = tuple[float, float, float, float]
"""Scale, k1, and the centre's x and y."""
DECLARED_LENS = (0.0, 0.0, 0.0, 0.0)


@compiled
def lens_of(frame: Record) -> Lens:
    """The lens that a frame's rays have been put through."""
    centre = sensor_estimate(frame, CENTRE, 0), sensor_estimate(frame, CENTRE, 1)
    return sensor_estimate(frame, SCALE, 0), sensor_estimate(frame, K1, 0), centre[0], centre[1]


@compiled
def project(true_ray: Vector, removed: Lens, model: Record) -> None:
    """Fill a MEASUREMENT's `value` and `by_sensor` with the image of a ray in the camera frame, under its `errors`.

    `removed` is the lens that has already been taken out. `by_object` gets the derivatives by the biased ray.
    """
    errors, by_sensor = model["errors"], model["by_sensor"]
    azimuth, elevation, roll = row_of(errors, POINTING)
    seen = apply_bias(true_ray, azimuth, elevation, roll)
    nearness = 1.0 / seen[2] if seen[2] > 0.0 else math.nan
    x, y = seen[0] * nearness, seen[1] * nearness
    square, k1 = x * x + y * y, errors[K1, 0] - removed[1]
    gain, turn = 1.0 + errors[SCALE, 0] - removed[0] + k1 * square, (-elevation, azimuth, roll)
    for axis in range(2):
        place = x if axis == 0 else y
        model["value"][axis] = gain * place + errors[CENTRE, axis] - removed[2 + axis]
        by_x, by_y = 2.0 * k1 * place * x + gain * (1 - axis), 2.0 * k1 * place * y + gain * axis
        by_ray = (by_x * nearness, by_y * nearness, -(by_x * x + by_y * y) * nearness)
        # By a small turn about the camera's axes; then by the rotation vector, through its left Jacobian.
        by_turn = cross(seen, by_ray)
        by_turn = add_scaled(by_turn, cross(by_turn, turn), 0.5)
        by_sensor[axis, POINTING, 0], by_sensor[axis, POINTING, 1] = by_turn[1], -by_turn[0]
        by_sensor[axis, POINTING, 2] = by_turn[2]
        by_sensor[axis, SCALE, 0], by_sensor[axis, K1, 0] = place, place * square
        by_sensor[axis, CENTRE, 0], by_sensor[axis, CENTRE, 1] = 1 - axis, axis
        for element in range(3):
            model["by_object"][axis, element] = by_ray[element]
    model["count"] = 2


@compiled
def see(target: tuple[Vector, Vector], sensor: tuple[Vector, Vector], frame: Record, model: Record) -> None:
    """Fill a MEASUREMENT with an object's image, given its position and velocity and the sensor's."""
    to_gcrf, by_object = matrix_of(frame["camera_to_gcrf"]), model["by_object"]
    offset = object_offset(target[0], target[1], sensor[0], sensor[1])
    project(rotate_back(to_gcrf, offset), lens_of(frame), model)
    azimuth, elevation, roll = row_of(model["errors"], POINTING)
    model["range"] = norm(offset)
    for axis in range(2):
        gradient = rotate(to_gcrf, remove_bias(row_of(by_object, axis), azimuth, elevation, roll))
        model["variance"][axis] = frame["noise"] * frame["noise"]
        for element in range(3):
            by_object[axis, POSITION + element] = gradient[element]
            by_object[axis, VELOCITY + element] = -gradient[element] * model["range"] / SPEED_OF_LIGHT_MPS


@compiled
def through_lens(x: float, y: float, lens: Lens) -> tuple[float, float]:
    """A place in the image with the lens taken out: the inverse of what `project` does with it."""
    seen_x, seen_y = x - lens[2], y - lens[3]
    gain, square = 1.0 + lens[0], seen_x * seen_x + seen_y * seen_y
    for _ in range(8 if lens[1] else 0):  # Newton's method on gain^2 (gain - 1 - scale) = k1 square
        rest = gain - 1.0 - lens[0]
        gain = max(gain - (gain * gain * rest - lens[1] * square) / max(gain * (gain + 2.0 * rest), 0.05), 0.2)
    return seen_x / gain, seen_y / gain


@compiled
def lens_in_pixels(lens: Lens, focal_length_px: float, k1: float) -> tuple[float, float]:
    """The focal length and `k1` of the declared lens with this one behind it."""
    gain = 1.0 + lens[0]
    return focal_length_px * gain, k1 * gain * gain + lens[1] / gain


def true_rays(rays: Floats, pointings: Floats) -> Floats:
    """Measured rays (n, 3) in the camera frame, each with its azimuth, elevation and roll taken out."""
    corrected = np.array(rays)
    _remove_each(corrected, np.array(pointings))
    return corrected


@compiled
def _remove_each(rays: Floats, pointings: Floats) -> None:
    for row in range(len(rays)):
        azimuth, elevation, roll = row_of(pointings, row)
        rays[row, 0], rays[row, 1], rays[row, 2] = remove_bias(row_of(rays, row), azimuth, elevation, roll)
