"""Which sensor looks at what, and when.

Whichever sensor is free first takes the look that is worth most for the time that it costs, slew included. A look is
worth the variance that it takes from the track some hours on, as a share of the field that must then hold the track.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import erfa
import numpy as np
from scipy.special import erf

from boresight.arrays import Floats, Integers
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import format_time, parse_time
from boresight.estimation.kalman import update
from boresight.records import SECOND_NS
from boresight.tasking.observers import Observer, Vantage
from boresight.tasking.outlook import SIGMAS, Outlook
from boresight.tasking.targets import Target

STEP_S = 30
STEP_NS = STEP_S * SECOND_NS
_AHEAD_NS = 6 * 3600 * SECOND_NS  # past the plan's end
_REST_STEPS = 20  # before a sensor goes back to an object
_WIDEST_M = 20e3  # an error of this size matters, however wide the field
_UNNOTICED_DRIFT_MPS = 0.1  # what a burn that nobody has seen may add; it brings well-known tracks round in turn
_MOST_NODES = 400_000


class Look(NamedTuple):
    observer: Observer
    target: Target
    start_ns: int
    state: Floats
    """The object's, as predicted for the start."""
    offset: Floats
    """From the sensor to the object."""
    slew_s: float
    find_probability: float
    reason: str

    def row(self) -> dict[str, Any]:
        ra, dec = erfa.c2s(self.offset)
        return {
            "sensor_id": self.observer.sensor_id,
            "track_id": self.target.track_id,
            "object_id": self.target.object_id,
            "start": format_time(self.start_ns),
            "end": format_time(self.start_ns + round(self.observer.limits.visit_s * SECOND_NS)),
            "reason": self.reason,
            "ra_rad": float(ra) % math.tau,
            "dec_rad": float(dec),
            "range_m": math.hypot(*self.offset),
            "position_m": self.state[POSITION_XYZ].tolist(),
            "velocity_mps": self.state[VELOCITY_XYZ].tolist(),
            "slew_s": self.slew_s,
            "find_probability": self.find_probability,
        }


class Options(NamedTuple):
    """The looks that a sensor could take next, as columns."""

    targets: Integers
    nodes: Integers
    offsets: Floats
    slews_s: Floats
    steps: Integers
    """From now to the look's end."""

    def only(self, chosen: Any) -> "Options":
        return Options._make(column[chosen] for column in self)


class _SensorPlan:
    """One sensor, as far as it has been planned."""

    def __init__(self, vantage: Vantage, positions: Floats) -> None:
        self.vantage, self.observer, self.free = vantage, vantage.observer, 0
        self.length = math.ceil(self.observer.limits.visit_s / STEP_S)
        seen, _ = vantage.sees(positions)
        self.can_start = np.zeros_like(seen)
        if self.length < seen.shape[1]:
            windows = np.lib.stride_tricks.sliding_window_view(seen, self.length + 1, axis=1)
            self.can_start[:, : -self.length] = windows.all(axis=2)
            offsets = positions - vantage.positions
            turns_rad = _angles(offsets[:, 1:], offsets[:, :-1])
            self.can_start[:, :-1] &= turns_rad <= self.observer.limits.slew_rate_radps * STEP_S
        boresight = (self.observer.frame or {}).get("boresight")
        self.pointing: Floats | None = None if boresight is None else np.array(boresight)


class Scheduler:
    """`outlooks` were made for `start_ns`. If they are very many, only those that matter most are weighed."""

    def __init__(
        self, outlooks: list[Outlook], observers: list[Observer], start_ns: int, span_s: float, environment: Environment
    ) -> None:
        self.times_ns = start_ns + STEP_NS * np.arange(int(span_s // STEP_S) + 1)
        self._ahead_ns = int(self.times_ns[-1]) + _AHEAD_NS
        observers = [observer for observer in observers if observer.limits.follows_plan]
        chosen = self._worth_weighing(outlooks, {observer.sensor_id for observer in observers})
        self.targets = [outlook.target for outlook in chosen]
        count, nodes = len(chosen), len(self.times_ns)
        positions, slopes = np.empty((count, nodes + 1, 3)), np.empty((count, nodes + 1, 3, ORBIT))
        for index, target in enumerate(self.targets):
            positions[index], slopes[index] = target.forecast.coasted(np.append(self.times_ns, self._ahead_ns), ORBIT)
        self._positions, self._slopes, self._slopes_ahead = positions[:, :-1], slopes[:, :-1], slopes[:, -1]
        self._covariances = np.array([one.forecast.covariance for one in self.targets]).reshape(-1, ORBIT, ORBIT)
        self._variances = np.array([one.forecast.sigma_at(self._ahead_ns) ** 2 for one in self.targets])
        self._reaches_m = np.array([_reach_m(outlook) for outlook in chosen])
        self._weights = np.array([target.weight for target in self.targets])
        self.seen_ns = np.array([target.forecast.seen_ns for target in self.targets], np.int64)
        """The last sighting of each, or its last look so far."""
        self._sensors = [_SensorPlan(Vantage(one, self.times_ns, environment), self._positions) for one in observers]

    def keep(self, look: dict[str, Any]) -> None:
        """Plan around a row of an earlier plan. Call it in order of time."""
        sensor = next(sensor for sensor in self._sensors if sensor.observer.sensor_id == look["sensor_id"])
        sensor.free = int(self.times_ns.searchsorted(parse_time(look["end"])))
        sensor.pointing = erfa.s2c(look["ra_rad"], look["dec_rad"])
        for index, target in enumerate(self.targets):
            if target.track_id == look["track_id"] and sensor.free < len(self.times_ns):
                offsets = self._positions[[index], sensor.free] - sensor.vantage.positions[sensor.free]
                self._count_on(
                    sensor, Options(np.array([index]), np.array([sensor.free]), offsets, np.zeros(1), np.ones(1, int))
                )

    def looks(self, pause: Callable[[], None] = lambda: None) -> list[Look]:
        """In order of time."""
        looks = []
        while self.targets and self._sensors:
            pause()
            sensor = min(self._sensors, key=lambda sensor: sensor.free)
            if sensor.free + sensor.length >= len(self.times_ns):
                self._sensors.remove(sensor)
            elif len((options := self._options(sensor)).targets):
                best = int(self.merits(sensor.observer, options).argmax())
                looks.append(self._take(sensor, options.only([best])))
            else:
                sensor.free += 1
        return sorted(looks, key=lambda look: (look.start_ns, look.observer.sensor_id))

    def merits(self, observer: Observer, options: Options) -> Floats:
        targets = options.targets
        unnoticed = self._unnoticed(self.seen_ns[targets]) - self._unnoticed(self.times_ns[options.nodes])
        whole = self._variances[targets] + self._unnoticed(self.seen_ns[targets])
        share = (self._shares_removed(observer, options) * self._variances[targets] + np.abs(unnoticed)) / whole
        worth = _need(whole, self._reaches_m[targets]) * share
        return self._weights[targets] * worth * self._find_probabilities(observer, options) / options.steps

    def _worth_weighing(self, outlooks: list[Outlook], sensor_ids: set[str]) -> list[Outlook]:
        def need(outlook: Outlook) -> float:
            forecast = outlook.target.forecast
            whole = forecast.sigma_at(self._ahead_ns) ** 2 + self._unnoticed(forecast.seen_ns)
            found = math.erf(_reach_m(outlook) / math.sqrt(2.0) / forecast.sigma_m)
            return outlook.target.weight * _need(whole, _reach_m(outlook)) * found

        in_reach = [
            outlook
            for outlook in outlooks
            if outlook.target.weight > 0.0
            and any(one.sensor_id in sensor_ids and one.next_ns <= self.times_ns[-1] for one in outlook.accesses)
        ]
        return sorted(in_reach, key=need, reverse=True)[: _MOST_NODES // len(self.times_ns)]

    def _unnoticed(self, seen_ns: Any) -> Any:
        return (_UNNOTICED_DRIFT_MPS * (self._ahead_ns - seen_ns) / SECOND_NS) ** 2

    def _options(self, sensor: _SensorPlan) -> Options:
        limits, last = sensor.observer.limits, len(self.times_ns) - 1
        longest = math.ceil((limits.settle_s + math.pi / limits.slew_rate_radps) / STEP_S)
        targets = np.flatnonzero(sensor.can_start[:, sensor.free : sensor.free + longest + 1].any(axis=1))
        nodes = np.full(len(targets), sensor.free)
        while True:  # The object moves while the sensor turns.
            offsets = self._positions[targets, nodes] - sensor.vantage.positions[nodes]
            turns_rad = np.full(len(nodes), math.pi) if sensor.pointing is None else _angles(offsets, sensor.pointing)
            slews_s = limits.settle_s + turns_rad / limits.slew_rate_radps
            ready = np.minimum(sensor.free + np.ceil(slews_s / STEP_S).astype(np.int64), last)
            if (ready <= nodes).all():
                break
            nodes = np.maximum(nodes, ready)
        options = Options(targets, nodes, offsets, slews_s, nodes + sensor.length - sensor.free)
        return options.only(sensor.can_start[targets, nodes])

    def _rows(self, observer: Observer, options: Options) -> Floats:
        return observer.whitening(options.offsets) @ self._slopes[options.targets, options.nodes]

    def _shares_removed(self, observer: Observer, options: Options) -> Floats:
        rows, ahead = self._rows(observer, options), self._slopes_ahead[options.targets]
        covariances = self._covariances[options.targets]
        spread = rows @ covariances
        links = spread @ ahead.mT
        removed = np.sum(links * np.linalg.solve(spread @ rows.mT + np.eye(3), links), axis=(1, 2))
        return np.clip(removed / np.sum((ahead @ covariances) * ahead, axis=(1, 2)), 0.0, 1.0)

    def _find_probabilities(self, observer: Observer, options: Options) -> Floats:
        slopes, ranges = self._slopes[options.targets, options.nodes], np.linalg.norm(options.offsets, axis=1)
        directions = options.offsets / ranges[:, None]
        across = slopes - directions[:, :, None] * (directions[:, None, :] @ slopes)
        variances = np.sum((across @ self._covariances[options.targets]) * across, axis=(1, 2))
        return erf(ranges * math.tan(observer.half_field_rad) / np.sqrt(2.0 * np.maximum(variances, 1e-12)))

    def _take(self, sensor: _SensorPlan, option: Options) -> Look:
        index, node, observer = int(option.targets[0]), int(option.nodes[0]), sensor.observer
        target, start_ns = self.targets[index], int(self.times_ns[node])
        state, found = target.forecast.state_at(start_ns), float(self._find_probabilities(observer, option)[0])
        at_risk = SIGMAS**2 * self._variances[index] > self._reaches_m[index] ** 2
        reason = "at_risk" if at_risk else target.favour or ("priority" if target.priority > 1.0 else "routine")
        sensor.free = node + sensor.length
        self._count_on(sensor, option)
        offset = state[POSITION_XYZ] - sensor.vantage.positions[node]
        return Look(observer, target, start_ns, state, offset, float(option.slews_s[0]), found, reason)

    def _count_on(self, sensor: _SensorPlan, option: Options) -> None:
        """Suppose that a look, which ends when the sensor is next free, finds its object."""
        index = int(option.targets[0])
        self._variances[index] *= 1.0 - self._shares_removed(sensor.observer, option)[0]
        for row in self._rows(sensor.observer, option)[0]:
            update(np.zeros(ORBIT), self._covariances[index], ORBIT, np.arange(ORBIT), row, 0.0, np.empty(ORBIT))
        self.seen_ns[index] = max(self.seen_ns[index], self.times_ns[option.nodes[0]])
        sensor.can_start[index, : sensor.free + _REST_STEPS] = False
        sensor.pointing = self._positions[index, sensor.free] - sensor.vantage.positions[sensor.free]


def _need(variances: Any, reaches_m: Any) -> Any:
    """A track whose one sigma fills the field is worth as much as any wider one."""
    return np.minimum(variances, reaches_m**2) / np.minimum(reaches_m, _WIDEST_M) ** 2


def _reach_m(outlook: Outlook) -> float:
    return max(access.reach_m for access in outlook.accesses)


def _angles(one: Floats, other: Floats) -> Floats:
    cosines = np.vecdot(one, other) / np.sqrt(np.maximum(np.vecdot(one, one) * np.vecdot(other, other), 1e-12))
    return np.arccos(np.clip(cosines, -1.0, 1.0))
