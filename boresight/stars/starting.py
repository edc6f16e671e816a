"""When and how a sensor's filter starts from its prior."""

import math

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.constants import EARTH_GM
from boresight.compiled import compiled
from boresight.sensors.motion import prior
from boresight.sensors.states import AZIMUTH, ROLL, THERMAL
from boresight.sensors.thermal import FREQUENCY
from boresight.stars.bank import LEVELS, restart_bank
from boresight.stars.layouts import ACQUIRING, COASTING, LOCK_LOST, LOCKED, NONE, SENSOR, STARLESS

_SMALL_SWING_RAD = 5e-5  # the phase of a sinusoid this small does not matter
_FIRST_WEIGHTS = LEVELS[:, 2].copy()
_SMOOTH_WEIGHTS = np.eye(len(LEVELS))[0]
_LASTING = ("misfit_sum", "freedom_sum", "found_noise", "cells")
_LENS_DOUBT = 4.0
_BLANK = np.zeros(1, SENSOR)[0]


@compiled
def starts_again(sensor: Record, camera: Record, time_ns: int) -> bool:
    """True for a first frame, a changed mount or prior, time run backward, or a gap that loses the thermal phase."""
    duration_s = (time_ns - sensor.time_ns) * 1e-9
    if sensor.model != camera.star_model or duration_s < 0.0 or not camera.layout.count[THERMAL]:
        return sensor.model != camera.star_model or duration_s < 0.0
    frequency, swing = camera.layout.first[THERMAL] + FREQUENCY, 0.0
    for state in range(camera.layout.first[THERMAL], frequency):
        swing += sensor.mean[state] ** 2
    phase_sigma = duration_s * sensor.thermal_rate * math.sqrt(sensor.covariance[frequency, frequency])
    return phase_sigma > 1.0 and swing > _SMALL_SWING_RAD**2


def start_sensor(sensor: Record, candidates: Records, camera: Record, raw: Record, news: Record) -> None:
    """Forget the estimate. The running totals go on, so that tracks can tell what happened."""
    mean, covariance = prior(camera["layout"], camera["known_bias"], raw["gimbal"])
    size, same_sensor = len(mean), sensor["model"] == camera["star_model"]
    lasting = {name: sensor[name].copy() for name in _LASTING if same_sensor}
    step_variance, star_frames = sensor["step_variance"], sensor["star_frames"]
    if sensor["model"] and size > ROLL:
        step_variance += covariance[AZIMUTH, AZIMUTH] + np.max((sensor["mean"][:ROLL] - mean[:ROLL]) ** 2)
    if same_sensor:  # the lens does not change with the thermal phase
        lens = slice(ROLL + 1, camera["layout"]["view_size"])
        mean[lens], covariance[lens, lens] = sensor["mean"][lens], _LENS_DOUBT * sensor["covariance"][lens, lens]
    if sensor["state"] in (LOCKED, COASTING):
        news["kinds"] = LOCK_LOST
    for name in SENSOR.names or ():
        sensor[name] = lasting.get(name, _BLANK[name])
    candidates["alive"] = 0
    sensor["step_variance"], sensor["star_frames"] = step_variance, star_frames
    sensor["prior_mean"][:size], sensor["prior_covariance"][:size, :size] = mean, covariance
    sensor["gimbal"] = raw["gimbal"]
    sensor["model"], sensor["state"] = camera["star_model"], ACQUIRING if camera["sees_stars"] else STARLESS
    sensor["time_ns"] = sensor["last_star_ns"] = sensor["recent_ns"] = raw["time_ns"]
    sensor["last_star"] = sensor["missed_star"] = NONE
    declared = camera["thermal_rate"]
    sensor["thermal_rate"] = _orbital_rate(raw["position"], raw["velocity"]) if math.isnan(declared) else declared
    # With no stars nothing could choose among the levels, so the declared model stands.
    sensor["weights"] = _FIRST_WEIGHTS if camera["sees_stars"] else _SMOOTH_WEIGHTS
    restart_bank(sensor, size, mean, covariance, sensor["weights"])


def _orbital_rate(position: Floats, velocity: Floats) -> float:
    """The mean motion; that of a circle at the same height if the state is no closed orbit."""
    radius = math.hypot(*position)
    inverse_axis = 2.0 / radius - math.hypot(*velocity) ** 2 / EARTH_GM
    return math.sqrt(EARTH_GM * (inverse_axis if 0.02 < inverse_axis * radius < 1.95 else 1.0 / radius) ** 3)
