"""How well a point on the ground can be located, and how far apart the two platforms should fly."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from boresight.analysis.bounds import measurement_information, pcrlb
from boresight.arrays import Floats
from boresight.checks import finite, positive
from boresight.ground.model import BIAS, NO_PLATFORM, POSITION, STATE_SIZE, VELOCITY, GroundModel, Platform, merge_times
from boresight.radar.sites import enu_to_look, look_jacobian

# Nothing is known of east and north beforehand. A sigma of this many first ranges says so, and keeps its digits.
_UNKNOWN_RANGES = 100.0
_SEARCH_STEP_RAD = math.radians(10)


@dataclass(frozen=True)
class Circuit:
    """Both platforms fly one level circle, anticlockwise, with the point under its centre."""

    radius_m: float
    height_m: float
    """Above the point."""
    speed_m_s: float
    duration_s: float
    angle_period_s: float
    range_period_s: float

    def __post_init__(self) -> None:
        for field in fields(self):
            positive(field.name, getattr(self, field.name), or_zero=field.name == "speed_m_s")
        if self.range_period_s > self.duration_s:
            raise ValueError(f"range_period_s of {self.range_period_s:g} leaves no range within duration_s")

    def platforms(self, separation_rad: float) -> tuple[Platform, Platform]:
        """The angle platform, and the range platform `separation_rad` ahead of it, about a point at the origin.

        Angles start at time zero, and ranges one period later.
        """
        ahead = float(finite("separation_rad", separation_rad))
        return self._fly(self.angle_period_s, 0, 0.0), self._fly(self.range_period_s, 1, ahead)

    def _fly(self, period_s: float, first: int, phase_rad: float) -> Platform:
        # Rounded, so that readings that are meant to coincide do.
        times = np.round(period_s * np.arange(first, int(self.duration_s / period_s + 1e-9) + 1), 9)
        phases = phase_rad + times * self.speed_m_s / self.radius_m
        level = self.radius_m * np.column_stack([np.cos(phases), np.sin(phases)])
        return Platform(times, np.column_stack([level, np.full(len(times), self.height_m)]))


def ground_bound(
    model: GroundModel,
    position_m: ArrayLike,
    angle_platform: Platform,
    range_platform: Platform = NO_PLATFORM,
    velocity_m_s: ArrayLike = (0.0, 0.0),
) -> tuple[Floats, Floats]:
    """The times of `locate`'s track and the PCRLB (k, 7, 7) at each, for this true first position and velocity."""
    times, angle_steps, range_steps = merge_times(angle_platform, range_platform)
    start, velocity = finite("position_m", position_m, 3), np.append(finite("velocity_m_s", velocity_m_s, 2), 0)
    angle_lines, range_lines = (
        start + np.outer(platform.times_s - times[0], velocity) - platform.positions_m
        for platform in (angle_platform, range_platform)
    )
    if not (angle_lines[:, :2].any(axis=1).all() and range_lines.any(axis=1).all()):
        raise ValueError("a platform is at the point, or the angle platform is straight above it and has no azimuth")
    information = np.zeros((len(times), STATE_SIZE, STATE_SIZE))

    by_angles = np.zeros((len(angle_lines), 2, STATE_SIZE))
    by_angles[:, :, POSITION] = np.linalg.inv(look_jacobian(enu_to_look(angle_lines)))[:, 1:]
    by_angles[:, :, BIAS] = np.eye(2)
    np.add.at(information, angle_steps, measurement_information(by_angles, np.diag(np.square(model.angle_noise_rad))))

    ages_s = times[range_steps] - range_platform.times_s
    by_range = np.zeros((len(range_lines), 1, STATE_SIZE))
    by_range[:, 0, POSITION] = range_lines / np.linalg.norm(range_lines, axis=1, keepdims=True)
    by_range[:, 0, VELOCITY] = -ages_s[:, None] * by_range[:, 0, :2]
    variances = model.range_variances(ages_s)[:, None, None]
    np.add.at(information, range_steps, measurement_information(by_range, [[1]]) / variances)

    unknown = _UNKNOWN_RANGES * float(np.linalg.norm(angle_lines[0]))
    sigmas = [unknown, unknown, model.terrain_sigma_m, *[model.speed_sigma_m_s] * 2, *model.bias_sigma_rad]
    return times, pcrlb(np.diag(np.square(sigmas)), *model.motion(times), information)


def mean_bound(model: GroundModel, circuit: Circuit, separation_rad: float) -> float:
    """The bound on the position error in metres, as a root mean square over the time from the first range on.

    This is the paper's cost (equation 10) without the earlier steps, which no separation changes, and without the
    velocities and biases, which have other units.
    """
    times, bounds = ground_bound(model, np.zeros(3), *circuit.platforms(separation_rad))
    fused = bounds[times >= round(circuit.range_period_s, 9), POSITION, POSITION]
    return math.sqrt(np.trace(fused, axis1=1, axis2=2).mean())


def best_separation(model: GroundModel, circuit: Circuit) -> float:
    """The separation, from 0 to 2 pi, with the least `mean_bound`."""
    from scipy.optimize import minimize_scalar

    def cost(separation_rad: float) -> float:
        return mean_bound(model, circuit, separation_rad)

    # There is a valley on each side of the circle, of nearly the same depth, so each is followed to its floor.
    grid = np.arange(0, math.tau, _SEARCH_STEP_RAD)
    costs = np.array([cost(separation) for separation in grid])
    valleys = grid[(costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1))]
    floors = [minimize_scalar(cost, bounds=(near - _SEARCH_STEP_RAD, near + _SEARCH_STEP_RAD)) for near in valleys]
    return float(min(floors, key=lambda floor: floor.fun).x % math.tau)
