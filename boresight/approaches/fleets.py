"""The objects of a screening: tracks, each flown with its own forces, and element sets."""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

import numpy as np

from boresight.approaches.encounter import Party
from boresight.arrays import Floats, Integers, Records
from boresight.association.catalog import Catalog
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ
from boresight.formats.elements import ElementSet
from boresight.limits import MAX_SPEED_MPS, MIN_RADIUS_M
from boresight.records import NO_KEY
from boresight.tracking.filter import moment, predict
from boresight.tracking.prediction import estimate_of


class Fleet(Protocol):
    object_ids: list[str]
    ended_ns: dict[int, int]
    """When each that could not be followed to the end was given up, by its index."""

    def fly(self, times_ns: Integers) -> Floats:
        """The states (times, objects, 6). Each call starts where the last one ended."""

    def party(self, index: int, time_ns: int) -> Party | None:
        """At a time in or near the last call of `fly`."""


class Tracks:
    def __init__(
        self,
        rows: Records,
        names: Mapping[int, str],
        environment: Environment,
        span_s: float,
        pause: Callable[[], None],
    ) -> None:
        self.object_ids = [names[int(row["track" if row["object"] == NO_KEY else "object"])] for row in rows]
        self.track_ids = [names[key] for key in rows["track"].tolist()]
        self.ended_ns: dict[int, int] = {}
        self._environment, self._pause = environment, pause
        self._estimates = [estimate_of(row) for row in rows]
        self._at_start = list(self._estimates)
        self._fields = [environment.gravity_for(estimate.mean, span_s) for estimate in self._estimates]

    def fly(self, times_ns: Integers) -> Floats:
        states = np.full((len(times_ns), len(self._estimates), ORBIT), np.nan)
        moments = [moment(time_ns) for time_ns in times_ns.tolist()]
        for index, estimate in enumerate(self._estimates):
            self._pause()
            for node, when in enumerate(moments if index not in self.ended_ns else ()):
                predict(estimate, when, self._environment, gravity=self._fields[index])
                states[node, index] = estimate.mean[:ORBIT]
                if node == 0:
                    self._at_start[index] = estimate.copy()
        return _while_aloft(states, times_ns, self.ended_ns)

    def party(self, index: int, time_ns: int) -> Party | None:
        estimate = self._at_start[index].copy()
        predict(estimate, moment(time_ns), self._environment, gravity=self._fields[index])
        state, covariance = estimate.mean[:ORBIT], estimate.covariance[:ORBIT, :ORBIT]
        party = Party(self.object_ids[index], state, covariance, track_id=self.track_ids[index])
        return party if np.isfinite(covariance).all() else None


class ElementSets:
    def __init__(self, entries: Iterable[ElementSet]) -> None:
        self._entries = list(entries)
        self._catalog = Catalog(self._entries)
        self.object_ids = [entry.object_id for entry in self._entries]
        self.ended_ns: dict[int, int] = {}

    def fly(self, times_ns: Integers) -> Floats:
        return _while_aloft(self._catalog.states(times_ns), times_ns, self.ended_ns)

    def party(self, index: int, time_ns: int) -> Party | None:
        prior, entry = self._catalog.prior(index, time_ns, stale=False), self._entries[index]
        return prior and Party(entry.object_id, *prior, guessed=True, name=entry.name)


def _while_aloft(states: Floats, times_ns: Integers, ended_ns: dict[int, int]) -> Floats:
    """NaN from the first state that is no orbit's. Either propagator would bring an object out of the Earth again."""
    positions, velocities = states[..., POSITION_XYZ], states[..., VELOCITY_XYZ]
    aloft = (np.vecdot(positions, positions) > MIN_RADIUS_M**2) & (np.vecdot(velocities, velocities) < MAX_SPEED_MPS**2)
    aloft[:, list(ended_ns)] = False
    aloft = np.logical_and.accumulate(aloft)
    for index in np.flatnonzero(~aloft[-1]).tolist():
        ended_ns.setdefault(index, int(times_ns[aloft[:, index].argmin()]))
    states[~aloft] = np.nan
    return states
