"""A radar: its states, and the echo that it should hear. A laser station's range is such an echo too.

An echo's frame is the site's horizon: `camera_to_gcrf` has east, north and up as its columns.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.constants import EARTH_SPIN_RADPS, SPEED_OF_LIGHT_MPS
from boresight.astro.gravity import oblate_acceleration
from boresight.astro.propagation import POSITION, VELOCITY
from boresight.astro.vectors import Vector, add_scaled, dot, matrix_of, norm, rotate, rotate_back, scaled, unit
from boresight.compiled import compiled
from boresight.sensors import camera
from boresight.sensors.laser import air_delay
from boresight.sensors.states import AZIMUTH, CLOCK, ELEVATION, POINTING, RANGE_BIAS, Motion, State

if TYPE_CHECKING:
    from boresight.messages import Sensor

RANGE, RANGE_RATE = 2, 3
"""An `echo` holds AZIMUTH, ELEVATION and these."""
FIELDS = ("azimuth_rad", "elevation_rad", "range_m", "range_rate_mps")
NOISE_FIELDS = ("noise_rad", "noise_rad", "range_noise_m", "range_rate_noise_mps")

USUAL_RANGE_BIAS_M = 100.0
_ZENITH_CONE_RAD = 0.02  # within it the azimuth turns too fast for a straight line, and is weighed down
_ORBITAL_SPEED_MPS = 7500.0


def _range_sigma(sensor: "Sensor") -> float:
    return USUAL_RANGE_BIAS_M if sensor.range_bias_sigma_m is None else sensor.range_bias_sigma_m


STATES = (
    State(POINTING, 2, Motion.MARKOV, lambda sensor: max(sensor.bias_sigma_rad, camera.SMALLEST_SIGMA_RAD)),
    *(state for state in camera.STATES if state.group == CLOCK),
    State(RANGE_BIAS, 1, Motion.MARKOV, _range_sigma),
)


@compiled
def _legs(target: tuple[Vector, Vector], site: tuple[Vector, Vector]) -> tuple[float, float, Vector, Vector]:
    """Half the light's path, its rate by the time of reception, and the apparent offset and relative velocity."""
    (position, velocity), pull, flight_s = target, oblate_acceleration(target[0]), 0.0
    down = add_scaled(position, site[0], -1.0)
    for _ in range(3):
        flight_s = norm(down) / SPEED_OF_LIGHT_MPS
        bounce = add_scaled(add_scaled(position, velocity, -flight_s), pull, 0.5 * flight_s * flight_s)
        down = add_scaled(bounce, site[0], -1.0)
    moving, inward = add_scaled(velocity, pull, -flight_s), (-site[1][1], site[1][0], 0.0)
    # The two legs differ by so little that the site does not move a millimetre in the difference.
    sending = add_scaled(site[1], inward, -2.0 * flight_s * EARTH_SPIN_RADPS)
    up, relative = add_scaled(down, add_scaled(site[1], sending, 1.0), flight_s), add_scaled(moving, site[1], -1.0)
    down_mps = dot(unit(down), relative) / (1.0 + dot(unit(down), moving) / SPEED_OF_LIGHT_MPS)
    up_mps = dot(unit(up), add_scaled(moving, sending, -1.0)) * (SPEED_OF_LIGHT_MPS - down_mps)
    up_mps /= SPEED_OF_LIGHT_MPS - dot(unit(up), sending)
    return 0.5 * (norm(down) + norm(up)), 0.5 * (down_mps + up_mps), add_scaled(down, site[1], flight_s), relative


@compiled
def hear(target: tuple[Vector, Vector], site: tuple[Vector, Vector], frame: Record, model: Record) -> None:
    """Fill a MEASUREMENT with those values that the frame's echo has, given both states at the time of reception."""
    range_m, rate_mps, offset, relative = _legs(target, site)
    to_gcrf, errors, line = matrix_of(frame["camera_to_gcrf"]), model["errors"], unit(offset)
    east, north, up = rotate_back(to_gcrf, line)
    level, count = max(math.hypot(east, north), 1e-9), 0
    for part in range(4):
        if math.isnan(frame["echo"][part]):
            continue
        by_sensor, variance = model["by_sensor"][count], frame["noise"] ** 2
        for axis in range(3):
            by_sensor[POINTING, axis] = 1.0 if axis == part and part != RANGE else 0.0
        by_sensor[RANGE_BIAS, 0] = 1.0 if part == RANGE else 0.0
        if part == AZIMUTH:
            value = math.atan2(east, north) + errors[POINTING, AZIMUTH]
            gradient = scaled(rotate(to_gcrf, (north, -east, 0.0)), 1.0 / (level * level * range_m))
            variance *= 1.0 + (_ZENITH_CONE_RAD / level) ** 2
        elif part == ELEVATION:
            value = math.atan2(up, level) + errors[POINTING, ELEVATION]
            gradient = scaled(rotate(to_gcrf, (-east * up / level, -north * up / level, level)), 1.0 / range_m)
        elif part == RANGE:
            value = range_m + air_delay(frame, up) + frame["known_range"] + errors[RANGE_BIAS, 0]
            gradient, variance = line, frame["range_noise"] ** 2
        else:
            value, variance = rate_mps, frame["range_rate_noise"] ** 2
            gradient = scaled(add_scaled(relative, line, -rate_mps), 1.0 / range_m)
        miss = frame["echo"][part] - value
        model["residual"][count] = (miss + math.pi) % math.tau - math.pi if part == AZIMUTH else miss
        model["value"][count], model["variance"][count] = value, variance
        for axis in range(3):
            model["by_object"][count, POSITION + axis] = gradient[axis]
            by_velocity = line[axis] if part == RANGE_RATE else 0.0
            model["by_object"][count, VELOCITY + axis] = by_velocity - gradient[axis] * range_m / SPEED_OF_LIGHT_MPS
        count += 1
    model["count"], model["range"] = count, range_m


@compiled
def echo_resolution(frame: Record, range_m: float) -> float:
    least_m = math.inf
    if not (math.isnan(frame["echo"][AZIMUTH]) and math.isnan(frame["echo"][ELEVATION])):
        least_m = frame["noise"] * range_m
    if not math.isnan(frame["echo"][RANGE]):
        least_m = min(least_m, frame["range_noise"])
    if not math.isnan(frame["echo"][RANGE_RATE]):
        least_m = min(least_m, frame["range_rate_noise"] * range_m / _ORBITAL_SPEED_MPS)
    return least_m


def echo_lines(frames: Records) -> tuple[Floats, Floats]:
    """Each echo's direction in GCRF and its range, less the biases that are declared. NaN for what it lacks."""
    azimuth, elevation = (frames["echo"][:, :RANGE] - frames["bias"][:, :RANGE]).T
    local = [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
    return np.einsum("nij,jn->ni", frames["camera_to_gcrf"], local), frames["echo"][:, RANGE] - frames["known_range"]
