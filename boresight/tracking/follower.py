"""One running filter: the fused one, or one sensor's own. It crosses gaps, settles the filter, and declares changes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from boresight.arrays import Records, join
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, POSITION_XYZ, radian_time
from boresight.records import NO_KEY, TRACK_ROW
from boresight.tracking.changes import believed_state
from boresight.tracking.estimate import Estimate
from boresight.tracking.filter import (
    CHANGED,
    DONE,
    DOUBTFUL_OPENING,
    HOLDING,
    LOOSE,
    LOST,
    MOST_UNSETTLED,
    NEW_VISIT,
    NO_BIAS_ESTIMATES,
    REVIEW_DUE,
    TIGHTENED,
    VISIT_ALARMS,
    WORTH_MIXING,
    cross_gap,
    instant_end,
    predict,
    take_in,
)
from boresight.tracking.flimsy import flimsy_forces, widened
from boresight.tracking.holding import expects, is_clear, is_worth_holding, never_left, with_finer_onsets
from boresight.tracking.manoeuvres import Change, Manoeuvres
from boresight.tracking.motion import GAP_RAD
from boresight.tracking.settling import VisitEnd, settle, take_opening

TIGHT = 0.5  # below 1, so that a track does not flicker between loose and tight
OPENING = 5  # sightings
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
    """While a visit rests on a few sightings: this follower as it was before them, and all since."""
    unmoved: Estimate | None = None
    """While changes are held: the estimate from before the visit that showed them."""

    def copy(self) -> "Follower":
        """A snapshot. Only `estimate` and `manoeuvres` are ever changed in place."""
        return replace(self, estimate=self.estimate.copy(), manoeuvres=replace(self.manoeuvres))

    def saved(self) -> list[Any]:
        opening = self.opening and [self.opening[0].saved(), self.opening[1]]
        unmoved = self.unmoved and list(self.unmoved)
        past = [self.anchor and list(self.anchor), self.history, [list(end) for end in self.ends]]
        return [list(self.estimate), self.sensor, *past, self.manoeuvres.saved(), opening, unmoved]

    @staticmethod
    def restored(saved: list[Any]) -> "Follower":
        estimate, sensor, anchor, history, ends, manoeuvres, opening, unmoved = saved
        past = anchor and Estimate(*anchor), history, [VisitEnd(*end) for end in ends]
        opening = opening and (Follower.restored(opening[0]), opening[1])
        unmoved = unmoved and Estimate(*unmoved)
        return Follower(Estimate(*estimate), sensor, *past, Manoeuvres.restored(manoeuvres), opening, unmoved)

    def follow(
        self,
        sightings: Records,
        start: int,
        method: int,
        environment: Environment,
        rows: Records,
        bias_estimates: Records = NO_BIAS_ESTIMATES,
    ) -> tuple[int | None, list[Change]]:
        """Take in `sightings[start:]` as `take_in` does. Returns the index after the track was lost, if it was."""
        declared: list[Change] = []
        while start < len(sightings):
            if self._is_in_doubt and self.sensor in (NO_KEY, sightings["sensor"][start]):
                end, reason = start, NEW_VISIT
            elif self._is_in_doubt:
                end, reason = start + 1, DONE
            else:
                self.estimate, end, reason = take_in(
                    self.estimate, sightings, start, method, environment, rows,
                    only_sensor=self.sensor, bias_estimates=bias_estimates,
                )  # fmt: skip
            self._remember(sightings[start:end])
            if reason == NEW_VISIT:
                start, end = end, instant_end(sightings, end, self.sensor)
                if not self._reach(sightings[start:end], environment, declared):
                    return start, declared
                reason = self._open_visit(sightings[:end], start, method, environment, rows, bias_estimates)
            if not self._attend(reason, method, environment, rows[max(end - 1, 0) : end], declared):
                return end, declared
            start = end
        return None, declared

    @property
    def _is_in_doubt(self) -> bool:
        """Then any sighting may move the object by kilometres, and is taken in with the care of a visit's first."""
        return bool(self.unmoved or self.estimate.book["held_visits"][0])

    def held_changes(self, environment: Environment) -> list[Change]:
        """What would be declared, were there no more visits to wait for."""
        held = self.estimate.book["held_visits"][0]
        return self.copy()._declare(environment, self.estimate.time_ns) if held else []

    def loosen(self, anchor: Estimate, history: list[Records]) -> None:
        """Remember where to settle from."""
        book = self.estimate.book[0]
        self.anchor, self.history = anchor, history
        book["peak_looseness"], book["unsettled"] = book["looseness"], sum(map(len, history))

    def _attend(self, reason: int, method: int, environment: Environment, row: Records, declared: list[Change]) -> bool:
        """Do what a run stopped for. Returns whether the track goes on."""
        if reason == LOOSE:
            self.loosen(self.estimate.copy(), [])
        elif reason == HOLDING:
            if not self.estimate.book["recentred"][0]:
                self.unmoved, self.estimate.book["held_visits"], self.estimate.book["alarms"] = None, 0, 0
            elif is_clear(self.estimate):
                declared += self._declare(environment, self.estimate.time_ns)
        elif reason == REVIEW_DUE:
            if self.anchor:  # filtering the history again would undo what the review does
                self._settle(environment, row, routine=True)
                self._tighten()
            declared += self.manoeuvres.review(self.estimate, environment, self.sensor == NO_KEY)
        elif reason == DOUBTFUL_OPENING and self.opening:
            return self._open_again(method, environment, row, declared)
        elif reason in (TIGHTENED, CHANGED, LOST) and not self._settle(environment, row, reason == TIGHTENED):
            if reason == CHANGED:
                after_gap = self.opening and self.opening[0].estimate.book["bent"][0]
                if after_gap and not self.unmoved and is_worth_holding(self.estimate):
                    return self._look_closer(method, environment, row, declared)
                declared += self._hold_or_declare(environment, self.estimate.time_ns)
            return reason != LOST and not self.manoeuvres.are_too_many
        return True

    def _remember(self, sightings: Records) -> None:
        if self.opening and self.estimate.book["visit_taken"][0] > OPENING:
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
        if not self.estimate.book["held_visits"][0] and (forces := flimsy_forces(self.estimate)):
            self.estimate, self.anchor = widened(self.estimate, forces), self.anchor and widened(self.anchor, forces)
            self._settle(environment, np.zeros(1, TRACK_ROW), routine=False)
        if self.estimate.book["alarms"][0] >= VISIT_ALARMS and not self.estimate.book["held_visits"][0]:
            declared += self._hold_or_declare(environment, time_ns)
        if self.estimate.book["held_visits"][0]:
            declared += self._hold_for(instant, environment)
        if self.estimate.book["change_probability"][0] < WORTH_MIXING:
            self.estimate = self.estimate.without_further_changes()
        if len(self.ends) >= MOST_VISITS or not self.history:
            self._tighten()
        else:
            self.ends = [*self.ends, VisitEnd(self.estimate.time_ns, self.estimate.mean[:ORBIT].copy())]
        self.estimate = cross_gap(self.estimate, instant, environment)
        variance, mean = self.estimate.covariance.diagonal()[POSITION_XYZ].sum(), self.estimate.mean[POSITION_XYZ]
        return bool(variance < USELESS_SHARE**2 * (mean @ mean))

    def _open_visit(
        self,
        sightings: Records,
        start: int,
        method: int,
        environment: Environment,
        rows: Records,
        bias_estimates: Records,
    ) -> int:
        """Take in the last instant of `sightings`, from `start` on. Returns why to stop, as `take_in` does."""
        book, instant = self.estimate.book[0], sightings[start:]
        if self.anchor is None and book["looseness"] > 1.0 and not book["held_visits"]:
            self.loosen(self.estimate.copy(), [])
        before = self.copy()
        self.estimate, reason = take_opening(
            self.estimate, sightings, start, method, environment, rows, self.sensor, bias_estimates, self._is_in_doubt
        )
        self._remember(instant)
        opened = 0 < self.estimate.book["visit_taken"][0] <= OPENING and not self._is_in_doubt
        self.opening = (before, [instant]) if opened else None
        # One instant that was just iterated needs no settling of its own.
        if reason == TIGHTENED and len(self.history) == 1 and self.anchor:
            self._loosen_again(self.anchor, self.history)
            return DONE
        return reason

    def _open_again(self, method: int, environment: Environment, newest_row: Records, declared: list[Change]) -> bool:
        """The next sightings agree with each other against a visit's first, so that one was the outlier."""
        assert self.opening
        before, since = self.opening[0].copy(), join(self.opening[1][1:])
        before.estimate.book["outliers"] += 1
        return self._follow_again(before, since, method, environment, newest_row, declared)

    def _look_closer(self, method: int, environment: Environment, newest_row: Records, declared: list[Change]) -> bool:
        """Take this visit in again, with finer onsets in the gap before it."""
        assert self.opening
        before, since = self.opening[0].copy(), join(self.opening[1])
        before.estimate = with_finer_onsets(before.estimate, environment)
        before.unmoved = before.estimate.copy()
        goes_on = self._follow_again(before, since, method, environment, newest_row, declared)
        self.unmoved = self.unmoved if self.estimate.book["held_visits"][0] else None
        return goes_on

    def _follow_again(
        self,
        before: "Follower",
        since: Records,
        method: int,
        environment: Environment,
        newest_row: Records,
        declared: list[Change],
    ) -> bool:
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
        if routine and settled and not self.ends and _suspects(settled.estimate) and not _suspects(self.estimate):
            settled = None  # a change that only filtering again shows is more likely an error of that
        if settled:
            self.estimate, self.ends, newest_row[:] = settled.estimate, settled.ends, settled.rows[-1:]
        if settled or routine:
            self._loosen_again(self.anchor, [history])
        return bool(settled) or routine

    def _hold_or_declare(self, environment: Environment, time_ns: int) -> list[Change]:
        if not is_worth_holding(self.estimate):
            return self._declare(environment, time_ns)
        self._tighten()
        self.opening, self.estimate.book["held_visits"], self.estimate.slots["strikes"] = None, 1, 0
        return []

    def _hold_for(self, instant: Records, environment: Environment) -> list[Change]:
        """Go on holding into the visit that this instant opens, unless it shows that to be in vain."""
        book = self.estimate.book[0]
        if self.unmoved and never_left(self.unmoved, self.estimate, instant, environment, self.sensor):
            self.estimate, self.unmoved = self.unmoved.copy(), None
            self.estimate.book["outliers"], self.estimate.book["misses"] = book["outliers"] + book["visit_taken"], 0
            self.estimate.slots["strikes"] = 0
        elif is_clear(self.estimate, visit_over=True) or not expects(self.estimate, instant, environment, self.sensor):
            return self._declare(environment, int(instant["time_ns"][0]))
        else:
            book["held_visits"] += 1
        return []

    def _declare(self, environment: Environment, time_ns: int) -> list[Change]:
        declared = self.manoeuvres.declare(self.estimate, self.unmoved, environment, time_ns, self.sensor == NO_KEY)
        self._tighten()
        self.opening = self.unmoved = None
        return declared


def _suspects(estimate: Estimate) -> bool:
    return bool(estimate.book["change_probability"][0] > 0.5)
