"""Filtering a young track again, once its sensor's stars have shown how smoothly the pointing moves.

A new sensor allows for a rough bias, and linearises about a guessed thermal period. That costs a pair of sensors
nothing, as they fix the object afresh in seconds. One sensor alone finds the range from the bend of hours of arc, and
would never win back what its first hour had to discount.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boresight.arrays import Record, Records, join
from boresight.astro.environment import Environment
from boresight.records import SECOND_NS, TRACK_ROW
from boresight.sensors.states import THERMAL, sensor_covariance
from boresight.sensors.thermal import FREQUENCY, FREQUENCY_SIGMA
from boresight.tracking.follower import Follower

FIRST_LOOK, MOST_SIGHTINGS, LOOK_GROWTH = 16, 4096, 1.125
YOUTH_NS = 6 * 3600 * SECOND_NS
SMOOTH_BEND, SMOOTHER = 1e-15, 0.1


@dataclass(frozen=True)
class Hindsight:
    start: Follower
    since: list[Records]
    bend: float
    """The roughest that the running filter has allowed for."""
    look_at: int = FIRST_LOOK

    @staticmethod
    def begun(start: Follower, sighting: Record) -> "Hindsight | None":
        bend = float(sighting["bend"])
        return Hindsight(start.copy(), [], bend) if bend > SMOOTH_BEND else None

    def saved(self) -> list[Any]:
        return [self.start.saved(), self.since, self.bend, self.look_at]

    @staticmethod
    def restored(saved: list[Any]) -> "Hindsight":
        return Hindsight(Follower.restored(saved[0]), *saved[1:])

    def next_look(self, sightings: Records, start: int) -> int:
        """The index before which to stop for `after`. It depends on the count alone, and so not on the batches."""
        times_ns, wanted = sightings["time_ns"], start + self.look_at - sum(map(len, self.since))
        return len(sightings) if wanted > len(sightings) else int(times_ns.searchsorted(times_ns[wanted - 1], "right"))

    def after(
        self, taken: Records, running: Follower, method: int, environment: Environment
    ) -> tuple["Hindsight | None", Follower]:
        """Note the sightings that `running` has just taken. Returns what is left to do, and the filter to use."""
        if sum(map(len, self.since)) + len(taken) < self.look_at:
            return replace(self, since=[*self.since, taken]), running
        whole = join([*self.since, taken])
        old = whole["time_ns"][-1] - whole["time_ns"][0] > YOUTH_NS or len(whole) >= MOST_SIGHTINGS
        if (whole["sensor"] != whole["sensor"][0]).any() or (whole["model"] != whole["model"][0]).any():
            return None, running
        bend = self.bend
        if whole["bend"][-1] < SMOOTHER * bend:
            bend, again = float(whole["bend"][-1]), self.start.copy()
            rows = np.zeros(len(whole), TRACK_ROW)
            lost_at, changes = again.follow(_as_now_known(whole), 0, method, environment, rows)
            if changes or lost_at is not None:
                return None, running
            running = again
        later = Hindsight(self.start, [whole], bend, int(len(whole) * LOOK_GROWTH) + 1)
        return None if old or bend <= SMOOTH_BEND else later, running


def _as_now_known(sightings: Records) -> Records:
    known, newest = sightings.copy(), sightings[-1]
    known["bend"], known["wander"] = newest["bend"], newest["wander"]
    if newest["layout"]["count"][THERMAL]:
        state = int(newest["layout"]["first"][THERMAL]) + FREQUENCY
        # Only where the filter starts from: its sigma stays the prior's, so next to nothing counts twice.
        if sensor_covariance(known[0], state, state) > 0.8 * FREQUENCY_SIGMA**2:
            known["bias"][0, state] = newest["bias"][state] * newest["thermal_rate"] / known["thermal_rate"][0]
    return known
