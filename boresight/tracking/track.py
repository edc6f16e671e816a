"""One object's fused track and its sensors' own tracks, as a function of its sightings in time order.

However the sightings are cut into batches, the rows are the same to the bit, provided that no instant is split.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from boresight.arrays import Records, join
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT
from boresight.records import BIAS_ESTIMATE, NO_KEY, SECOND_NS, TRACK_ROW
from boresight.tracking.estimate import Estimate, first_estimate
from boresight.tracking.filter import NO_BIAS_ESTIMATES
from boresight.tracking.follower import TIGHT, Follower
from boresight.tracking.hindsight import Hindsight
from boresight.tracking.initiation import initiate, next_attempt
from boresight.tracking.manoeuvres import Change

NEVER = -(2**62)
LONGEST_COAST_NS = 30 * 86_400 * SECOND_NS
"""An estimate or a cue older than this is of no use."""
MOST_WAITING = 2048
FEWEST_TO_TRUST = 30  # sightings that an estimate must have taken in for its remains to guide a restart
RESTART_COVARIANCE = np.diag(3 * [30e3**2] + 3 * [100.0**2])
SEED_INFLATION = 2.0  # the fused estimate shares errors with the sensor whose own track it starts


@dataclass
class Outcome:
    """What a batch of sightings gave. The arrays run beside the sightings; rows whose `track` is NO_KEY are blanks."""

    rows: Records
    own_rows: Records
    bias_estimates: Records
    """Empty if none of the sensors needs them."""
    changes: list[Change] = field(default_factory=list)
    starts: list[tuple[int, Estimate]] = field(default_factory=list)
    """Each time the fused filter began: the time of its first sighting, and its prior."""
    restarts_ns: list[int] = field(default_factory=list)
    confirmed_ns: int | None = None
    named: tuple[int, int] | None = None
    """The time and the object's key."""


@dataclass
class Track:
    fused: Follower | None = None
    own: dict[int, Follower] = field(default_factory=dict)
    waiting: list[Records] = field(default_factory=list)
    """Sightings that have not yet given a first orbit."""
    tried: int = 0
    spent_cue_ns: int = NEVER
    time_ns: int = NEVER
    """Of the newest sighting."""
    shown: bool = False
    object: int = NO_KEY
    obstacle: str = ""
    """Why the last attempt at a first orbit failed."""
    hindsight: Hindsight | None = None

    def copy(self) -> "Track":
        own = {sensor: follower.copy() for sensor, follower in self.own.items()}
        return replace(self, fused=self.fused and self.fused.copy(), own=own)

    def saved(self) -> list[Any]:
        own = [follower.saved() for follower in self.own.values()]
        rest = [self.waiting, self.tried, self.spent_cue_ns, self.time_ns, self.shown, self.object, self.obstacle]
        return [self.fused and self.fused.saved(), own, self.hindsight and self.hindsight.saved(), *rest]

    @staticmethod
    def restored(saved: list[Any]) -> "Track":
        fused, own, hindsight, *rest = saved
        followers = {follower.sensor: follower for follower in map(Follower.restored, own)}
        track = Track(fused and Follower.restored(fused), followers, *rest)
        track.hindsight = hindsight and Hindsight.restored(hindsight)
        return track

    @property
    def holds_sightings(self) -> bool:
        """Whether a snapshot would be large."""
        followers = (self.fused, *self.own.values())
        return bool(self.waiting or self.hindsight or any(follower and follower.anchor for follower in followers))

    def advance(self, sightings: Records, cues: Records, method: int, environment: Environment) -> Outcome:
        """Take in sightings, in order of time and sensor and later than any so far. `cues` are in time order."""
        count, times_ns = len(sightings), sightings["time_ns"]
        outcome = Outcome(np.zeros(count, TRACK_ROW), np.zeros(count, TRACK_ROW), _blank_bias_estimates(sightings))
        start = 0
        ends = [count]
        if times_ns[-1] - times_ns[0] > LONGEST_COAST_NS:
            ends = [*(np.flatnonzero(np.diff(times_ns) > LONGEST_COAST_NS) + 1).tolist(), count]
        for end in ends:
            if times_ns[start] - self.time_ns > LONGEST_COAST_NS:
                self.fused, self.own, self.waiting, self.tried, self.hindsight = None, {}, [], 0, None
            self._advance_fused(sightings[:end], start, cues, method, environment, outcome)
            for sensor in set(sightings["sensor"][start:end].tolist()):
                self._advance_own(sensor, sightings[:end], start, method, environment, outcome)
            start, self.time_ns = end, int(times_ns[end - 1])
        if not self.shown or (self.object == NO_KEY and sightings["object"].any()):
            self._note_firsts(outcome)
        return outcome

    def _note_firsts(self, outcome: Outcome) -> None:
        shown = np.flatnonzero(outcome.rows["track"])
        if len(shown) and not self.shown:
            first = outcome.rows[shown[0]]
            self.shown, self.object, outcome.confirmed_ns = True, int(first["object"]), int(first["time_ns"])
        named = shown[outcome.rows["object"][shown] != NO_KEY]
        if len(named) and self.object == NO_KEY:
            self.object = int(outcome.rows["object"][named[0]])
            outcome.named = int(outcome.rows["time_ns"][named[0]]), self.object

    def _advance_fused(
        self,
        sightings: Records,
        start: int,
        cues: Records,
        method: int,
        environment: Environment,
        outcome: Outcome,
    ) -> None:
        while start < len(sightings):
            if self.fused is None:
                start = self._start(sightings, start, cues, environment, outcome)
                continue
            end = self.hindsight.next_look(sightings, start) if self.hindsight else len(sightings)
            lost_at, changes = self.fused.follow(
                sightings[:end], start, method, environment, outcome.rows, outcome.bias_estimates
            )
            outcome.changes += changes
            if changes or lost_at is not None:
                self.hindsight = None
            if lost_at is None:
                if self.hindsight:
                    self.hindsight, self.fused = self.hindsight.after(
                        sightings[start:end], self.fused, method, environment
                    )
                start = end
                continue
            start, failed, self.fused = lost_at, self.fused.estimate, None
            self.obstacle = "its sightings contradict its last estimate or its cue, and are too few for a new orbit"
            if failed.book["taken"][0]:
                outcome.restarts_ns.append(failed.time_ns)
            if _can_guide_restart(failed):
                self.fused = Follower(first_estimate(failed.time_ns, failed.mean, RESTART_COVARIANCE))
                outcome.starts.append((failed.time_ns + 1, self.fused.estimate.copy()))

    def _start(self, sightings: Records, start: int, cues: Records, environment: Environment, outcome: Outcome) -> int:
        """Start from a cue or from the sightings, whichever can first. Returns the index to go on from."""
        times_ns, end = sightings["time_ns"], len(sightings)
        fresh = cues["time_ns"][cues["time_ns"] > max(self.spent_cue_ns, times_ns[start] - LONGEST_COAST_NS)]
        if len(fresh):
            end = max(start, int(np.searchsorted(times_ns, fresh[0])))
        if end == start:
            cue = cues[np.searchsorted(cues["time_ns"], times_ns[start], "right") - 1]
            self.fused = Follower(first_estimate(cue["time_ns"], cue["state"], cue["covariance"]))
            self.spent_cue_ns, self.waiting, self.tried = int(cue["time_ns"]), [], 0
            self.hindsight = Hindsight.begun(self.fused, sightings[start])
            outcome.starts.append((int(times_ns[start]), self.fused.estimate.copy()))
            return start
        pool = join([*self.waiting, sightings[start:end]]) if self.waiting else sightings[start:end]
        while (count := next_attempt(pool, self.tried)) <= len(pool):
            self.tried = count = int(np.searchsorted(pool["time_ns"], pool["time_ns"][count - 1], "right"))
            found = initiate(pool[:count], environment)
            if isinstance(found, str):
                self.obstacle = found
            else:
                (settled, used), after = found, end - (len(pool) - count)
                self.fused, self.waiting, self.tried = Follower(settled.estimate), [], 0
                if settled.estimate.book["looseness"][0] >= TIGHT:
                    self.fused.loosen(settled.anchor, [used])
                self.hindsight = Hindsight.begun(self.fused, used[-1])
                if used["time_ns"][-1] == pool["time_ns"][count - 1]:
                    outcome.rows[after - 1] = settled.rows[-1]
                outcome.starts.append((settled.anchor.time_ns, settled.anchor))
                return after
            if count >= MOST_WAITING:
                pool, self.tried = pool[count // 2 :], count - count // 2
        self.waiting = [pool]
        return end

    def _advance_own(
        self, sensor: int, sightings: Records, start: int, method: int, environment: Environment, outcome: Outcome
    ) -> None:
        follower = self.own.pop(sensor, None)
        while start < len(sightings):
            if follower is None:
                follower, start = _seed(sensor, sightings, start, outcome)
                continue
            lost_at, _ = follower.follow(sightings, start, method, environment, outcome.own_rows)
            if lost_at is None:
                break
            follower, start = None, lost_at
        if follower:
            self.own[sensor] = follower


def _can_guide_restart(failed: Estimate) -> bool:
    sharp = np.trace(failed.covariance[:ORBIT, :ORBIT]) < np.trace(RESTART_COVARIANCE)
    return bool(failed.book["taken"][0] >= FEWEST_TO_TRUST and sharp and np.isfinite(failed.mean).all())


def _seed(sensor: int, sightings: Records, start: int, outcome: Outcome) -> tuple[Follower | None, int]:
    """Start a sensor's own track from the first fused row that took in that sensor's sighting."""
    times_ns = sightings["time_ns"]
    places = start + np.flatnonzero(sightings["sensor"][start:] == sensor)
    row_places = np.searchsorted(times_ns, times_ns[places], "right") - 1
    shown = np.flatnonzero(outcome.rows["track"][row_places])
    if not len(shown):
        return None, len(sightings)
    place = int(places[shown[0]])
    outcome.own_rows[place] = outcome.rows[row_places[shown[0]]]
    row = outcome.own_rows[place]
    row["sensor"], row["covariance"] = sensor, SEED_INFLATION * row["covariance"]
    row["outliers"] = 0
    estimate = first_estimate(row["time_ns"], row["state"], row["covariance"])
    estimate.book["object"], estimate.book["visit_taken"] = row["object"], FEWEST_TO_TRUST
    return Follower(estimate, sensor), place + 1


def _blank_bias_estimates(sightings: Records) -> Records:
    wanted = (sightings["sees_stars"] == 0) | (sightings["clock_sigma"] > 0)
    if not wanted.any():
        return NO_BIAS_ESTIMATES
    bias_estimates = np.zeros(len(sightings), BIAS_ESTIMATE)
    bias_estimates["sensor"], bias_estimates["time_ns"] = sightings["sensor"], sightings["time_ns"]
    bias_estimates["track"], bias_estimates["clock_sigma"] = np.where(wanted, sightings["track"], NO_KEY), np.nan
    return bias_estimates
