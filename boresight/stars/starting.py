"""When and how a sensor's filter starts from its prior."""

import math

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.constants import EARTH_GM
from boresight.bias.bank import LEVELS, restart_bank
from boresight.bias.model import FREQUENCY, SLOPE, prior
from boresight.compiled import compiled
from boresight.stars.layouts import ACQUIRING, COASTING, LOCK_LOST, LOCKED, NONE, SENSOR, STARLESS

_SMALL_SWING_RAD = 5e-5  # the phase of a sinusoid this small does not matter
_FIRST_WEIGHTS = LEVELS[:, 2].copy()
_SMOOTH_WEIGHTS = np.eye(len(LEVELS))[0]
_BLANK = np.zeros(1, SENSOR)[0]


@compiled
def starts_again(sensor: Record, camera: Record, time_ns: int) -> bool:
    """True for a first frame, a changed mount or prior, time run backward, or a gap that loses the thermal phase."""
    duration_s = (time_ns - sensor.time_ns) * 1e-9
    phase_sigma = duration_s * sensor.thermal_rate * math.sqrt(sensor.covariance[FREQUENCY, FREQUENCY])
    swing = 0.0
    for state in range(SLOPE, FREQUENCY):
        swing += sensor.mean[state] ** 2
    return sensor.model != camera.model or duration_s < 0.0 or (phase_sigma > 1.0 and swing > _SMALL_SWING_RAD**2)


def start_sensor(sensor: Record, candidates: Records, camera: Record, raw: Record, news: Record) -> None:
    """Forget the estimate. The running totals go on, so that tracks can tell what happened."""
    mean, covariance = prior(camera["bias_sigma"], camera["thermal_sigma"])
    mean[:3] = camera["known_bias"]
    step_variance, star_frames = sensor["step_variance"], sensor["star_frames"]
    if sensor["model"]:
        step_variance += covariance[0, 0] + np.max((sensor["mean"][:2] - mean[:2]) ** 2)
    if sensor["state"] in (LOCKED, COASTING):
        news["kinds"] = LOCK_LOST
    for name in SENSOR.names or ():
        sensor[name] = _BLANK[name]
    candidates["alive"] = 0
    sensor["step_variance"], sensor["star_frames"] = step_variance, star_frames
    sensor["prior_mean"], sensor["prior_covariance"] = mean, covariance
    sensor["model"], sensor["state"] = camera["model"], ACQUIRING if camera["sees_stars"] else STARLESS
    sensor["time_ns"] = sensor["last_star_ns"] = sensor["recent_ns"] = raw["time_ns"]
    sensor["last_star"] = sensor["missed_star"] = NONE
    declared = camera["thermal_rate"]
    sensor["thermal_rate"] = _orbital_rate(raw["position"], raw["velocity"]) if math.isnan(declared) else declared
    # With no stars nothing could choose among the levels, so the declared model stands.
    sensor["weights"] = _FIRST_WEIGHTS if camera["sees_stars"] else _SMOOTH_WEIGHTS
    restart_bank(sensor, mean, covariance, sensor["weights"])


def _orbital_rate(position: Floats, velocity: Floats) -> float:
    """The mean motion; that of a circle at the same height if the state is no closed orbit."""
    radius = math.hypot(*position)
    inverse_axis = 2.0 / radius - math.hypot(*velocity) ** 2 / EARTH_GM
    return math.sqrt(EARTH_GM * (inverse_axis if 0.02 < inverse_axis * radius < 1.95 else 1.0 / radius) ** 3)
