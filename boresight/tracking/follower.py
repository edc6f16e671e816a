"""One running filter: the fused one, or one sensor's own. It crosses gaps, settles the filter, and declares changes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from boresight.arrays import Records, join
from boresight.astro.environment import Environment
from boresight.astro.equinoctial import along_orbit
from boresight.astro.propagation import ORBIT, POSITION, radian_time
from boresight.records import NO_KEY, TRACK_ROW
from boresight.tracking.changes import believed_state
from boresight.tracking.estimate import Estimate
from boresight.tracking.filter import (
    CHANGED,
    DONE,
    DOUBTFUL_OPENING,
    LOOSE,
    LOST,
    MOST_UNSETTLED,
    NEW_VISIT,
    NO_OPINIONS,
    REVIEW_DUE,
    TIGHTENED,
    VISIT_ALARMS,
    cross_gap,
    instant_end,
    predict,
    take_in,
)
from boresight.tracking.manoeuvres import Change, Manoeuvres
from boresight.tracking.motion import GAP_RAD
from boresight.tracking.settling import VisitEnd, approach, settle

TIGHT = 0.5  # below 1, so that a track does not flicker between loose and tight
MOST_VISITS = 16
"""In the history of a track that stays loose."""
USELESS_SHARE = 0.5
"""A prediction whose sigma is this share of the orbit's radius no longer says on which turn the object is."""


@dataclass
class Follower:
    estimate: Estimate
    sensor: int = NO_KEY
    """The one sensor whose sightings it takes, or NO_KEY for all."""
    anchor: Estimate | None = None
    """While the track is loose: the estimate from before `history`."""
    history: list[Records] = field(default_factory=list)
    ends: list[VisitEnd] = field(default_factory=list)
    """Of the visits in `history`, but for the last."""
    manoeuvres: Manoeuvres = field(default_factory=Manoeuvres)
    opening: "tuple[Follower, list[Records]] | None" = None
    """While a visit rests on one sighting: this follower as it was before that one, and the sightings since."""

    def copy(self) -> "Follower":
        """A snapshot. Only `estimate` and `manoeuvres` are ever changed in place."""
        return replace(self, estimate=self.estimate.copy(), manoeuvres=replace(self.manoeuvres))

    def saved(self) -> list[Any]:
        opening = self.opening and [self.opening[0].saved(), self.opening[1]]
        past = [self.anchor and list(self.anchor), self.history, [list(end) for end in self.ends]]
        return [list(self.estimate), self.sensor, *past, self.manoeuvres.saved(), opening]

    @staticmethod
    def restored(saved: list[Any]) -> "Follower":
        estimate, sensor, anchor, history, ends, manoeuvres, opening = saved
        past = anchor and Estimate(*anchor), history, [VisitEnd(*end) for end in ends]
        opening = opening and (Follower.restored(opening[0]), opening[1])
        return Follower(Estimate(*estimate), sensor, *past, Manoeuvres.restored(manoeuvres), opening)

    def follow(
        self,
        sightings: Records,
        start: int,
        method: int,
        environment: Environment,
        rows: Records,
        opinions: Records = NO_OPINIONS,
    ) -> tuple[int | None, list[Change]]:
        """Take in `sightings[start:]` as `take_in` does. Returns the index after the track was lost, if it was."""
        declared: list[Change] = []
        while start < len(sightings):
            self.estimate, end, reason = take_in(
                self.estimate, sightings, start, method, environment, rows, only_sensor=self.sensor, opinions=opinions
            )
            self._remember(sightings[start:end])
            if reason == NEW_VISIT:
                start, end = end, instant_end(sightings, end, self.sensor)
                if not self._reach(sightings[start:end], environment, declared):
                    return start, declared
                reason = self._open_visit(sightings[:end], start, method, environment, rows, opinions)
            if not self._attend(reason, method, environment, rows[max(end - 1, 0) : end], declared):
                return end, declared
            start = end
        return None, declared

    def loosen(self, anchor: Estimate, history: list[Records]) -> None:
        """Remember where to settle from."""
        book = self.estimate.book[0]
        self.anchor, self.history = anchor, history
        book["peak_looseness"], book["unsettled"] = book["looseness"], sum(map(len, history))

    def _attend(self, reason: int, method: int, environment: Environment, row: Records, declared: list[Change]) -> bool:
        """Do what a run stopped for. Returns whether the track goes on."""
        if reason == LOOSE:
            self.loosen(self.estimate.copy(), [])
        elif reason == REVIEW_DUE:
            if self.anchor:  # filtering the history again would undo what the review does
                self._settle(environment, row, routine=True)
                self._tighten()
            declared += self.manoeuvres.review(self.estimate, environment, self.sensor == NO_KEY)
        elif reason == DOUBTFUL_OPENING and self.opening:
            return self._open_again(method, environment, row, declared)
        elif reason in (TIGHTENED, CHANGED, LOST) and not self._settle(environment, row, reason == TIGHTENED):
            if reason == CHANGED:
                declared += self._declare(environment, self.estimate.time_ns)
            return reason != LOST and not self.manoeuvres.are_too_many
        return True

    def _remember(self, sightings: Records) -> None:
        if self.opening and self.estimate.book["visit_taken"][0] > 1:
            self.opening = None
        if self.sensor != NO_KEY and (self.anchor or self.opening):
            sightings = sightings.compress(sightings["sensor"] == self.sensor)
        if self.anchor and len(sightings):
            self.history = [*self.history, sightings]
        if self.opening:
            self.opening = self.opening[0], [*self.opening[1], sightings]

    def _reach(self, instant: Records, environment: Environment, declared: list[Change]) -> bool:
        """Predict to an instant at which a visit has yet to take a sighting. Returns whether that is of any use."""
        time_ns, self.opening = int(instant["time_ns"][0]), None
        if (time_ns - self.estimate.time_ns) * 1e-9 <= GAP_RAD * radian_time(self.estimate.mean):
            predict(self.estimate, instant, environment)
            return True
        if self.history:
            self._settle(environment, np.zeros(1, TRACK_ROW), routine=True)
        if self.estimate.book["alarms"][0] >= VISIT_ALARMS:
            declared += self._declare(environment, time_ns)
        if len(self.ends) >= MOST_VISITS or not self.history:
            self._tighten()
        else:
            self.ends = [*self.ends, VisitEnd(self.estimate.time_ns, self.estimate.mean[:ORBIT].copy())]
        self.estimate = cross_gap(self.estimate, instant, environment)
        position = slice(POSITION, POSITION + 3)
        variance, mean = self.estimate.covariance.diagonal()[position].sum(), self.estimate.mean[position]
        return bool(variance < USELESS_SHARE**2 * (mean @ mean))

    def _open_visit(
        self, sightings: Records, start: int, method: int, environment: Environment, rows: Records, opinions: Records
    ) -> int:
        """Take in the last instant of `sightings`, from `start` on. Returns why to stop, as `take_in` does."""
        book, instant = self.estimate.book[0], sightings[start:]
        if self.anchor is None and book["looseness"] > 1.0:
            self.loosen(self.estimate.copy(), [])
        before, bent = self.copy(), book["bent"]
        nominal = approach(self.estimate, instant, environment, self.sensor)
        moved = bent and (nominal != self.estimate.mean[: len(nominal)]).any()
        if moved:
            self.estimate.move_tangent(before.estimate.mean, nominal)
        self.estimate, _, reason = take_in(
            self.estimate, sightings, start, method, environment, rows,
            only_sensor=self.sensor, nominal=nominal, opinions=opinions,
        )  # fmt: skip
        if moved:
            self.estimate.move_tangent(nominal, along_orbit(nominal, believed_state(self.estimate) - nominal))
        self._remember(instant)
        self.opening = (before, []) if self.estimate.book["visit_taken"][0] == 1 else None
        # One instant that was just iterated needs no settling of its own.
        if reason == TIGHTENED and len(self.history) == 1 and self.anchor:
            self._loosen_again(self.anchor, self.history)
            return DONE
        return reason

    def _open_again(self, method: int, environment: Environment, newest_row: Records, declared: list[Change]) -> bool:
        """The next sightings agree with each other against a visit's first, so that one was the outlier."""
        assert self.opening
        before, since = self.opening[0].copy(), join(self.opening[1])
        before.estimate.book["outliers"] += 1
        rows = np.zeros(len(since), TRACK_ROW)
        lost_at, changes = before.follow(since, 0, method, environment, rows)
        vars(self).update(vars(before))
        newest_row[:] = rows[-1:]
        declared += [replace(change, declared_ns=self.estimate.time_ns) for change in changes]
        return lost_at is None

    def _tighten(self) -> None:
        self.anchor, self.history, self.ends = None, [], []
        self.estimate.book["peak_looseness"] = self.estimate.book["unsettled"] = 0

    def _loosen_again(self, anchor: Estimate, history: list[Records]) -> None:
        self.loosen(anchor, history)
        book = self.estimate.book[0]
        if book["looseness"] < TIGHT or book["unsettled"] >= MOST_UNSETTLED:
            self._tighten()

    def _settle(self, environment: Environment, newest_row: Records, routine: bool) -> bool:
        """Filter the history again. If that shows nothing amiss, an alarm was only an error of linearisation."""
        if self.anchor is None or not self.history:
            return False
        history = join(self.history)
        settled = None
        if history["time_ns"][-1] == self.estimate.time_ns:
            settled = settle(history, believed_state(self.estimate), environment, self.anchor, self.sensor, self.ends)
        if settled:
            self.estimate, self.ends, newest_row[:] = settled.estimate, settled.ends, settled.rows[-1:]
        if settled or routine:
            self._loosen_again(self.anchor, [history])
        return bool(settled) or routine

    def _declare(self, environment: Environment, time_ns: int) -> list[Change]:
        declared = self.manoeuvres.declare(self.estimate, environment, time_ns, self.sensor == NO_KEY)
        self._tighten()
        self.opening = None
        return declared
