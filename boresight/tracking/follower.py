"""One running filter: the fused one, or one sensor's own. It settles the filter, and declares burns and steps."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from boresight.arrays import Floats, Records, join
from boresight.astro.environment import Environment
from boresight.astro.propagation import STATES
from boresight.records import NO_KEY, SECOND_NS
from boresight.tracking.changes import mix
from boresight.tracking.estimate import BURN, SLOT_STATES, Estimate
from boresight.tracking.filter import CHANGED, DONE, LOOSE, LOST, MOST_UNSETTLED, TIGHTENED, run
from boresight.tracking.settling import NO_OPINIONS, settle

NO_NOMINAL = np.empty(0)
TIGHT = 0.5  # below 1, so that a track does not flicker between loose and tight
# Changes in quick succession mean a long burn. Yet more of them mean that the estimate is wrong.
REPEAT_WINDOW_S, MOST_REPEATS = 300.0, 4


@dataclass(frozen=True)
class Change:
    """A declared burn (`sensor` is NO_KEY; `size` is GCRF, in m/s) or bias step (azimuth, elevation, roll)."""

    sensor: int
    declared_ns: int
    onset_ns: int
    onset_sigma_s: float
    size: Floats
    size_sigma: float


@dataclass
class Follower:
    estimate: Estimate
    sensor: int = NO_KEY
    """The one sensor whose sightings it takes, or NO_KEY for all."""
    anchor: Estimate | None = None
    """While the track is loose: the estimate from before `history`."""
    history: list[Records] = field(default_factory=list)
    recent_changes_ns: list[int] = field(default_factory=list)

    def copy(self) -> "Follower":
        """A snapshot. Only `estimate` is ever changed in place."""
        return replace(self, estimate=self.estimate.copy())

    def saved(self) -> list[Any]:
        anchor = self.anchor and list(self.anchor)
        return [list(self.estimate), self.sensor, anchor, self.history, self.recent_changes_ns]

    @staticmethod
    def restored(saved: list[Any]) -> "Follower":
        estimate, sensor, anchor, history, recent_changes_ns = saved
        return Follower(Estimate(*estimate), sensor, anchor and Estimate(*anchor), history, recent_changes_ns)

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
            elif not self._settle(environment, rows[end - 1 : end], reason == TIGHTENED):
                if reason == CHANGED:
                    declared.append(self._declare())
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

    def _declare(self) -> Change:
        """Work the hypotheses into the estimate, and describe the likeliest kind."""
        book, slots, changes, mean, covariance, effects = self.estimate
        now_ns, slot = self.estimate.time_ns, int(np.bincount(changes["slot"] - BURN, changes["probability"]).argmax())
        kin = changes[changes["slot"] == slot + BURN]
        weights, ages_s = kin["probability"] / kin["probability"].sum(), (now_ns - kin["onset_ns"]) * 1e-9
        size, age_s = weights @ kin["size"], weights @ ages_s
        size_variances = np.einsum("nii->n", kin["covariance"]) + ((kin["size"] - size) ** 2).sum(axis=1)
        change = Change(
            sensor=NO_KEY if slot + BURN == BURN else int(slots["sensor"][slot + BURN]),
            declared_ns=now_ns,
            onset_ns=now_ns - round(age_s * 1000) * (SECOND_NS // 1000),
            onset_sigma_s=float(np.sqrt(weights @ ((ages_s - age_s) ** 2 + kin["span_s"] ** 2 / 12))),
            size=size,
            size_sigma=float(np.sqrt(weights @ size_variances)),
        )
        used = STATES + SLOT_STATES * int(book["slots"][0])
        mix(changes, effects, used, mean, covariance, np.empty((2, used)))
        changes["span_s"] = changes["probability"] = book["alarms"] = slots["strikes"] = 0
        self._tighten()
        recent_ns = [time_ns for time_ns in self.recent_changes_ns if now_ns - time_ns < REPEAT_WINDOW_S * SECOND_NS]
        if recent_ns and change.sensor == NO_KEY:
            book["agitation"] += 3.0 * (size @ size) / max((now_ns - recent_ns[-1]) * 1e-9, 1.0)
        self.recent_changes_ns = [*recent_ns, now_ns]
        return change
