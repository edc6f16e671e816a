"""For each track: how long it has gone unseen, when it will outgrow the sensors' fields, and who can next see it."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from boresight.astro.environment import Environment
from boresight.astro.time import DAY_NS, format_time
from boresight.records import SECOND_NS
from boresight.tasking.observers import Observer, Vantage
from boresight.tasking.targets import Target

STATUSES = ("outgrown", "at_risk", "overdue", "fresh")
SIGMAS = 3.0
"""A track has outgrown a field when so many sigmas no longer fit between its middle and its edge."""
_STEP_NS = 60 * SECOND_NS


class Access(NamedTuple):
    sensor_id: str
    next_ns: int
    reach_m: float
    """Half the field's width, at the median range at which the sensor sees the object."""
    outgrows_ns: int | None


@dataclass
class Outlook:
    target: Target
    now_ns: int
    is_predicted: bool
    accesses: list[Access] = field(default_factory=list)
    """Of the sensors that can see it within a day, soonest first."""
    status: str = "fresh"

    @property
    def widest(self) -> Access | None:
        return max(self.accesses, key=lambda access: access.reach_m, default=None)

    def urgency(self) -> tuple[int, int, int, str]:
        """Sorts the most pressing first."""
        outgrows_ns = (self.widest and self.widest.outgrows_ns) or 2**62
        return STATUSES.index(self.status), outgrows_ns, self.target.forecast.seen_ns, self.target.track_id

    def row(self) -> dict[str, Any]:
        target, forecast, first = self.target, self.target.forecast, next(iter(self.accesses), None)
        return {
            "track_id": target.track_id,
            "object_id": target.object_id,
            "status": self.status,
            "last_seen": format_time(forecast.seen_ns),
            "unseen_s": max(self.now_ns - forecast.seen_ns, 0) / SECOND_NS,
            "sigma_m": forecast.sigma_m if self.is_predicted else None,
            "outgrows_time": _time(self.widest and self.widest.outgrows_ns),
            "next_time": _time(first and first.next_ns),
            "next_sensor_id": first and first.sensor_id,
            "priority": target.priority,
            "sensors": [
                {"sensor_id": one.sensor_id, "next_time": _time(one.next_ns), "outgrows_time": _time(one.outgrows_ns)}
                for one in self.accesses
            ],
            "note": self._note(),
        }

    def _note(self) -> str | None:
        if not self.is_predicted:
            return "It is not predicted: it is over 30 days old, or in no orbit."
        return None if self.accesses else "No sensor can see it within a day."


class Lookout:
    def __init__(self, observers: list[Observer], now_ns: int, overdue_after_s: float, environment: Environment):
        self._now_ns, self._overdue_ns = now_ns, round(overdue_after_s * SECOND_NS)
        self._times_ns = now_ns + np.arange(0, DAY_NS + 1, _STEP_NS)
        self._vantages = [Vantage(observer, self._times_ns, environment) for observer in observers]

    def outlook(self, target: Target) -> Outlook:
        forecast = target.forecast
        outlook = Outlook(target, self._now_ns, forecast.move_to(self._now_ns))
        positions = forecast.coasted(self._times_ns)[0] if outlook.is_predicted and self._vantages else None
        for vantage in self._vantages if positions is not None else ():
            seen, ranges = vantage.sees(positions)  # type: ignore[arg-type]
            if len(ranges := np.sort(ranges[seen])):
                reach_m = float(ranges[len(ranges) // 2]) * math.tan(vantage.observer.half_field_rad)
                next_ns, outgrows_ns = int(self._times_ns[seen.argmax()]), forecast.reaches_ns(reach_m / SIGMAS)
                outlook.accesses.append(Access(vantage.observer.sensor_id, next_ns, reach_m, outgrows_ns))
        outlook.accesses.sort(key=lambda access: access.next_ns)
        outgrows_ns = outlook.widest and outlook.widest.outgrows_ns
        if outgrows_ns is not None and outgrows_ns <= self._now_ns + DAY_NS:
            outlook.status = "outgrown" if outgrows_ns <= self._now_ns else "at_risk"
        elif self._now_ns - forecast.seen_ns > self._overdue_ns:
            outlook.status = "overdue"
        return outlook


def _time(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_time(time_ns)
