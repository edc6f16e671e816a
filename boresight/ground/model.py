"""What is known of the point and the sensors before any reading.

Positions are east, north and up in one local frame, in metres. Azimuth runs clockwise from north, and elevation is
negative below the horizontal. A bias is what the sensor reads less the truth.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats, Integers
from boresight.checks import finite, positive

POSITION, VELOCITY, BIAS = slice(0, 3), slice(3, 5), slice(5, 7)
"""The parts of the state: east, north, up; east and north velocity; azimuth and elevation bias."""
STATE_SIZE = 7


@dataclass(frozen=True)
class GroundModel:
    terrain_height_m: float
    """The point's height as the map gives it. The point keeps its height as it moves."""
    terrain_sigma_m: float
    angle_noise_rad: tuple[float, float]
    """Azimuth, then elevation, as in the other pairs."""
    bias_sigma_rad: tuple[float, float]
    range_noise_m: float
    bias_mean_rad: tuple[float, float] = (0.0, 0.0)
    speed_sigma_m_s: float = 0.0
    """Of the first velocity, east and north each. Leave this and the next at zero for a stationary point."""
    acceleration_noise_m2_s3: float = 0.0

    def __post_init__(self) -> None:
        finite("terrain_height_m", self.terrain_height_m)
        finite("bias_mean_rad", self.bias_mean_rad, 2)
        positive("angle_noise_rad", self.angle_noise_rad, 2)
        positive("bias_sigma_rad", self.bias_sigma_rad, 2, or_zero=True)
        positive("range_noise_m", self.range_noise_m)
        for name in ("terrain_sigma_m", "speed_sigma_m_s", "acceleration_noise_m2_s3"):
            positive(name, getattr(self, name), or_zero=True)

    def range_variances(self, ages_s: Floats) -> Floats:
        """Of ranges that are used `ages_s` after they were read, in which time the point may have strayed."""
        return self.range_noise_m**2 + self.acceleration_noise_m2_s3 * ages_s**3 / 3

    def motion(self, times_s: Floats) -> tuple[Floats, Floats]:
        """The transition and process noise (k, 7, 7) that lead to each time: nearly constant, level velocity."""
        steps_s = np.diff(times_s, prepend=times_s[0])
        transitions = np.tile(np.eye(STATE_SIZE), (len(steps_s), 1, 1))
        noises = np.zeros_like(transitions)
        for place, speed in ((0, 3), (1, 4)):
            transitions[:, place, speed] = steps_s
            noises[:, place, place] = steps_s**3 / 3
            noises[:, place, speed] = noises[:, speed, place] = steps_s**2 / 2
            noises[:, speed, speed] = steps_s
        return transitions, noises * self.acceleration_noise_m2_s3


class Platform:
    """Where a sensor was at each of its readings."""

    def __init__(self, times_s: ArrayLike, positions_m: ArrayLike) -> None:
        self.times_s = finite("times_s", times_s, None)
        self.positions_m = finite("positions_m", positions_m, len(self.times_s), 3)
        backwards = np.flatnonzero(np.diff(self.times_s) < 0)
        if len(backwards):
            raise ValueError(f"times_s must be in order, but times_s[{backwards[0] + 1}] goes back")


NO_PLATFORM = Platform(np.empty(0), np.empty((0, 3)))


def merge_times(angle_platform: Platform, range_platform: Platform) -> tuple[Floats, Integers, Integers]:
    """The distinct times of the readings from the first angles on, and the index among them of each sensor's readings.

    A range from before the first angles belongs to the first time, since a range alone cannot place the point.
    """
    if not len(angle_platform.times_s):
        raise ValueError("angle_platform must have at least one reading")
    times = np.union1d(angle_platform.times_s, np.maximum(range_platform.times_s, angle_platform.times_s[0]))
    return times, np.searchsorted(times, angle_platform.times_s), np.searchsorted(times, range_platform.times_s)
