"""One running filter: the fused one, or one sensor's own. It settles the filter, and declares burns and steps."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from boresight.arrays import Records, join
from boresight.astro.environment import Environment
from boresight.astro.propagation import STATES
from boresight.records import NO_KEY, SECOND_NS
from boresight.tracking.changes import mix
from boresight.tracking.estimate import NO_REVIEW, SLOT_STATES, Estimate
from boresight.tracking.filter import CHANGED, DONE, LOOSE, LOST, MOST_UNSETTLED, REVIEW_DUE, TIGHTENED, run
from boresight.tracking.manoeuvres import Change, Orbit, describe_changes, measure_burn, orbit_before_burn
from boresight.tracking.settling import NO_OPINIONS, settle

NO_NOMINAL = np.empty(0)
TIGHT = 0.5  # below 1, so that a track does not flicker between loose and tight
# Changes in quick succession mean a long burn. Yet more of them mean that the estimate is wrong.
REPEAT_WINDOW_S, MOST_REPEATS = 300.0, 4
REVIEW_AFTER_S = 240.0


@dataclass
class Follower:
    estimate: Estimate
    sensor: int = NO_KEY
    """The one sensor whose sightings it takes, or NO_KEY for all."""
    anchor: Estimate | None = None
    """While the track is loose: the estimate from before `history`."""
    history: list[Records] = field(default_factory=list)
    recent_changes_ns: list[int] = field(default_factory=list)
    unburnt: Orbit | None = None
    """From a burn until its review: the orbit before it."""

    def copy(self) -> "Follower":
        """A snapshot. Only `estimate` is ever changed in place."""
        return replace(self, estimate=self.estimate.copy())

    def saved(self) -> list[Any]:
        anchor, unburnt = self.anchor and list(self.anchor), self.unburnt and list(self.unburnt)
        return [list(self.estimate), self.sensor, anchor, self.history, self.recent_changes_ns, unburnt]

    @staticmethod
    def restored(saved: list[Any]) -> "Follower":
        estimate, sensor, anchor, history, recent_changes_ns, unburnt = saved
        anchor, unburnt = anchor and Estimate(*anchor), unburnt and Orbit(*unburnt)
        return Follower(Estimate(*estimate), sensor, anchor, history, recent_changes_ns, unburnt)

    def follow(
        self,
        sightings: Records,
        start: int,
        method: int,
        environment: Environment,
        rows: Records,
        opinions: Records = NO_OPINIONS,
    ) -> tuple[int | None, list[Change]]:
        """Take in `sightings[start:]` as `run` does. Returns the index after the track was lost, if it was."""
        sky = environment.gravity, environment.ephemeris(self.estimate.time_ns, sightings["time_ns"][-1])
        declared: list[Change] = []
        while True:
            end, reason = run(*self.estimate, sightings, start, self.sensor, NO_NOMINAL, method, *sky, rows, opinions)
            if self.anchor:
                self.history = [*self.history, sightings[start:end]]
            if reason == DONE:
                return None, declared
            if reason == LOOSE:
                self.loosen(self.estimate.copy(), [])
            elif reason == REVIEW_DUE:
                declared += self._review(environment)
            elif not self._settle(environment, rows[end - 1 : end], reason == TIGHTENED):
                if reason == CHANGED:
                    declared += self._declare(environment)
                if reason == LOST or len(self.recent_changes_ns) >= MOST_REPEATS:
                    return end, declared
            start = end

    def loosen(self, anchor: Estimate, history: list[Records]) -> None:
        """Remember where to settle from."""
        book = self.estimate.book[0]
        self.anchor, self.history = anchor, history
        book["peak_looseness"], book["unsettled"] = book["looseness"], sum(map(self._count, history))

    def _count(self, sightings: Records) -> int:
        return len(sightings) if self.sensor == NO_KEY else int(np.count_nonzero(sightings["sensor"] == self.sensor))

    def _tighten(self) -> None:
        self.anchor, self.history = None, []
        self.estimate.book["peak_looseness"] = self.estimate.book["unsettled"] = 0

    def _settle(self, environment: Environment, newest_row: Records, routine: bool) -> bool:
        """Filter the history again. If that shows nothing amiss, an alarm was only an error of linearisation."""
        if self.anchor is None:
            return False
        history, anchor = join(self.history), self.anchor.with_room(len(self.estimate.slots))
        settled = settle(history, self.estimate.mean, environment, anchor, self.sensor)
        if settled:
            self.estimate, newest_row[:] = settled.estimate, settled.rows[-1:]
        if settled or routine:
            self.loosen(anchor, [history])
            book = self.estimate.book[0]
            if book["looseness"] < TIGHT or book["unsettled"] >= MOST_UNSETTLED:
                self._tighten()
        return bool(settled) or routine

    def _declare(self, environment: Environment) -> list[Change]:
        """Work the hypotheses into the estimate."""
        book, slots, changes, mean, covariance, effects = self.estimate
        now_ns, declared = self.estimate.time_ns, describe_changes(self.estimate)
        recent_ns = [time_ns for time_ns in self.recent_changes_ns if now_ns - time_ns < REPEAT_WINDOW_S * SECOND_NS]
        if (burn := declared[0]).sensor == NO_KEY:
            if recent_ns:
                book["agitation"] += 3.0 * (burn.size @ burn.size) / max((now_ns - recent_ns[-1]) * 1e-9, 1.0)
            if self.sensor == NO_KEY:
                self.unburnt = self.unburnt or orbit_before_burn(self.estimate, burn.onset_ns, environment)
                book["review_ns"] = now_ns + max(int(REVIEW_AFTER_S * SECOND_NS), now_ns - burn.onset_ns)
        used = STATES + SLOT_STATES * int(book["slots"][0])
        mix(changes, effects, used, mean, covariance, np.empty((2, used)))
        changes["span_s"] = changes["probability"] = book["alarms"] = slots["strikes"] = 0
        self._tighten()
        self.recent_changes_ns = [*recent_ns, now_ns]
        return declared

    def _review(self, environment: Environment) -> list[Change]:
        unburnt, self.unburnt, self.estimate.book["review_ns"] = self.unburnt, None, NO_REVIEW
        return [measure_burn(unburnt, self.estimate, environment)] if unburnt else []
