"""Two unscented Kalman filters for a point on the ground: one estimates the angle biases, one only allows for them."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats, Integers, Records
from boresight.checks import finite, positive
from boresight.ground.model import BIAS, NO_PLATFORM, STATE_SIZE, GroundModel, Platform, merge_times
from boresight.ground.steps import AZIMUTH, ELEVATION, FILTER_SIZE, RANGE, READING, run_filter

Method: TypeAlias = Literal["joint", "compensated"]

_RAY = slice(STATE_SIZE, FILTER_SIZE)


@dataclass(frozen=True)
class GroundTrack:
    """The estimate after the readings at each time."""

    times_s: Floats
    states: Floats
    """(k, 7): east, north, up; east and north velocity; azimuth and elevation bias."""
    covariances: Floats
    """(k, 7, 7). A state that was not estimated has a variance of zero."""


def locate(
    model: GroundModel,
    angle_platform: Platform,
    angles_rad: ArrayLike,
    range_platform: Platform = NO_PLATFORM,
    ranges_m: ArrayLike = (),
    method: Method = "joint",
) -> GroundTrack:
    """Follow the point through azimuths and elevations (n, 2) and, if there are any, ranges (m,).

    "joint" estimates the biases with the point. "compensated" subtracts their mean and adds their variance to the
    noise; it takes the bias for new at each reading, so its covariance is too small.
    """
    if method not in ("joint", "compensated"):
        raise ValueError(f"method must be 'joint' or 'compensated', not {method!r}")
    angles = finite("angles_rad", angles_rad, len(angle_platform.times_s), 2)
    if (np.abs(angles) > (2 * math.tau, math.pi / 2 + 0.5)).any():
        raise ValueError(f"angles_rad holds {np.abs(angles).max():g}; are they degrees, or is elevation first?")
    ranges = positive("ranges_m", ranges_m, len(range_platform.times_s))
    times, angle_steps, range_steps = merge_times(angle_platform, range_platform)
    bias_variance = np.square(model.bias_sigma_rad) * (method == "joint")
    angle_variance = np.square(model.angle_noise_rad) + np.square(model.bias_sigma_rad) * (method == "compensated")

    ages_s = times[range_steps] - range_platform.times_s
    # The first angles are left out, since the start is made of them.
    azimuths = _readings(AZIMUTH, angle_steps, angle_platform, angles[:, 0], angle_variance[0])[1:]
    elevations = _readings(ELEVATION, angle_steps, angle_platform, angles[:, 1], angle_variance[1])[1:]
    distances = _readings(RANGE, range_steps, range_platform, ranges, model.range_variances(ages_s))
    distances["age_s"] = ages_s
    readings = np.concatenate([azimuths, elevations, distances])
    readings = readings[np.argsort(readings["step"], kind="stable")]

    origin = angle_platform.positions_m[0]
    state, covariance = _start(model, origin, angles[0], angle_variance, bias_variance)
    transitions, noises = (np.pad(part, ((0, 0), (0, 2), (0, 2))) for part in model.motion(times))
    transitions[:, _RAY, _RAY] = np.eye(2)
    track = GroundTrack(times, np.empty((len(times), STATE_SIZE)), np.empty((len(times), STATE_SIZE, STATE_SIZE)))
    run_filter(state, covariance, origin, transitions, noises, readings, track.states, track.covariances)
    return track


def _readings(kind: int, steps: Integers, platform: Platform, values: Floats, variances: Floats) -> Records:
    readings = np.zeros(len(steps), READING)
    readings["kind"], readings["step"], readings["platform_m"] = kind, steps, platform.positions_m
    readings["value"], readings["variance"] = values, variances
    return readings


def _start(
    model: GroundModel, origin: Floats, angles: Floats, angle_variance: Floats, bias_variance: Floats
) -> tuple[Floats, Floats]:
    """The first ray is the first reading less the bias, so its error is correlated with the bias."""
    ray = angles - model.bias_mean_rad
    state = np.array([0, 0, model.terrain_height_m, 0, 0, *model.bias_mean_rad, *ray])
    variances = [0, 0, model.terrain_sigma_m**2, *[model.speed_sigma_m_s**2] * 2, *bias_variance]
    covariance = np.diag([*variances, *(angle_variance + bias_variance)])
    covariance[BIAS, _RAY] = covariance[_RAY, BIAS] = -np.diag(bias_variance)
    drop = model.terrain_height_m - origin[2]
    # Every sigma point's ray has to come down to the terrain.
    if ray[1] * np.sign(drop) <= math.sqrt(len(state) * covariance[-1, -1]):
        raise ValueError(
            f"the first ray, at an elevation of {ray[1]:.3g} rad from {-drop:g} m above terrain_height_m, "
            "may miss the terrain; start from a steeper one (elevation is negative below the horizontal)"
        )
    return state, covariance
