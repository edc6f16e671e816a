"""Sensors as the planner knows them: where each will be, and what it can see from there."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from boresight.arrays import Floats, Integers
from boresight.astro import visibility
from boresight.astro.environment import Environment
from boresight.astro.equinoctial import perigee_radius
from boresight.astro.frames import horizon_axes, site_state
from boresight.astro.propagation import POSITION_XYZ, trajectory
from boresight.astro.time import DAY_NS
from boresight.errors import UserError
from boresight.limits import MIN_RADIUS_M
from boresight.messages import Sensor, Tasking

MOST_SENSORS = 32
_USUAL_FIELD_RAD = 0.02
_USUAL_REACH_M = {"radar": 3e6, "laser": 2.5e7}
_USUAL_SUN_RAD, _USUAL_MOON_RAD = math.radians(30.0), math.radians(5.0)
_OLDEST_ORBIT_DAYS = 7


@dataclass(frozen=True)
class Observer:
    sensor: Sensor
    limits: Tasking
    frame: Mapping[str, Any] | None
    """The newest, with `time_ns`, `position_m` and `velocity_mps`."""

    @property
    def sensor_id(self) -> str:
        return self.sensor.sensor_id

    @property
    def half_field_rad(self) -> float:
        sensor = self.sensor
        if self.limits.field_rad or not (sensor.focal_length_px and sensor.width_px and sensor.height_px):
            return 0.5 * (self.limits.field_rad or _USUAL_FIELD_RAD)
        return math.atan(0.5 * min(sensor.width_px, sensor.height_px) / sensor.focal_length_px)

    def whitening(self, offsets: Floats) -> Floats:
        """For lines of sight (n, 3), the matrices that turn an error of position into sigmas of a sighting."""
        ranges = np.linalg.norm(offsets, axis=1)[:, None, None]
        along = offsets[:, :, None] * offsets[:, None, :] / ranges**2
        noise_rad = math.hypot(self.sensor.noise_rad or math.inf, self.sensor.jitter_rad)
        range_noise_m = (self.sensor.sends_echoes and self.sensor.range_noise_m) or math.inf
        return (np.eye(3) - along) / (ranges * noise_rad) + along / range_noise_m


class Vantage:
    """An observer at some times."""

    def __init__(self, observer: Observer, times_ns: Integers, environment: Environment) -> None:
        self.observer, self._ups = observer, None
        if site := observer.sensor.site:
            place = math.radians(site.latitude_deg), math.radians(site.longitude_deg)
            self.positions = site_state(*place, site.height_m, times_ns, environment)[:, POSITION_XYZ]
            self._ups = horizon_axes(*place, times_ns, environment)[:, :, 2]
        else:
            assert observer.frame
            state = _state_of(observer.frame)
            self.positions = trajectory(state, observer.frame["time_ns"], times_ns, environment)[:, POSITION_XYZ]
        self._suns = visibility.sun_directions(times_ns)
        moons = visibility.moon_positions(times_ns) - self.positions
        self._moons = moons / np.linalg.norm(moons, axis=1, keepdims=True)

    def sees(self, positions: Floats) -> tuple[np.ndarray, Floats]:
        """Whether each of (objects, times, 3) is within the limits, and how far off it is."""
        limits, kind = self.observer.limits, self.observer.sensor.kind
        offsets = positions - self.positions
        ranges = np.sqrt(np.vecdot(offsets, offsets))
        directions = offsets / np.maximum(ranges, 1.0)[..., None]
        seen = (ranges >= limits.min_range_m) & (ranges <= (limits.max_range_m or _USUAL_REACH_M.get(kind, math.inf)))
        if self._ups is None:
            seen &= visibility.clears_the_air(self.positions, directions, ranges, limits.limb_height_m)
        else:
            seen &= visibility.above_the_mask(directions, self._ups, limits.elevation_mask_rad)
            if kind == "telescope":
                seen &= visibility.is_night(self._ups, self._suns, limits.sun_below_rad)
        if limits.needs_sunlight or (limits.needs_sunlight is None and not self.observer.sensor.sends_echoes):
            seen &= visibility.sunlit(positions, self._suns)
        for bodies, given_rad, usual_rad in (
            (self._suns, limits.sun_avoidance_rad, _USUAL_SUN_RAD),
            (self._moons, limits.moon_avoidance_rad, _USUAL_MOON_RAD),
        ):
            if angle_rad := usual_rad * (kind != "radar") if given_rad is None else given_rad:
                seen &= visibility.keeps_away(directions, bodies, angle_rad)
        return seen, ranges


def observers_of(reports: Mapping[str, Mapping[str, Any]], now_ns: int) -> tuple[list[Observer], list[str]]:
    """From each sensor's `description` and newest `frame`; and why any is left out. Raises `UserError`."""
    observers, remarks = [], []
    for sensor_id, report in sorted(reports.items()):
        try:
            sensor = Sensor.model_validate(report["description"])
        except ValidationError as error:
            fault = error.errors()[0]
            raise UserError(f"sensor {sensor_id!r}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
        if lack := None if sensor.site else _lack_of_orbit(report["frame"], now_ns):
            remarks.append(f"Sensor {sensor_id!r} is left out: {lack}.")
        else:
            observers.append(Observer(sensor, sensor.tasking or Tasking(), report["frame"]))
    if len(observers) > MOST_SENSORS:
        remarks.append(f"Only {MOST_SENSORS} of {len(observers):,} sensors count; those with `tasking` go first.")
        observers.sort(key=lambda one: (not one.limits.follows_plan, one.sensor.tasking is None))
    return observers[:MOST_SENSORS], remarks


def _lack_of_orbit(frame: Mapping[str, Any] | None, now_ns: int) -> str | None:
    if not frame:
        return "its orbit is not known until it sends a frame"
    if abs(now_ns - frame["time_ns"]) > _OLDEST_ORBIT_DAYS * DAY_NS:
        return f"its orbit comes from its newest frame, which is over {_OLDEST_ORBIT_DAYS} days off"
    return None if perigee_radius(_state_of(frame)) > MIN_RADIUS_M else "its newest frame puts it in no orbit"


def _state_of(frame: Mapping[str, Any]) -> Floats:
    return np.array([*frame["position_m"], *frame["velocity_mps"]], float)
