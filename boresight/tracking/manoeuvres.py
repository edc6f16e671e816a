"""Declaring burns, thrust and bias steps, with their times and sizes.

A burn is declared as soon as it is sure, when its size is still rough. Once the new orbit is well known the burn is
measured: it lies where the old and new orbits meet, and is the difference of their velocities there. If it was the
start of steady thrust instead, the thrust state shows that by then.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from boresight.arrays import Floats, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import (
    POSITION_XYZ,
    STATES,
    THRUST,
    VELOCITY_XYZ,
    propagate,
    radian_time,
)
from boresight.estimation.kalman import update
from boresight.records import NO_KEY, SECOND_NS
from boresight.tracking.changes import mix, unchanged_state
from boresight.tracking.estimate import AIR_STEP, BIAS_STEP, BURN, NO_REVIEW, THRUST_STEP, Estimate

MILLISECOND_NS = 1_000_000
# Changes in quick succession mean a long burn. Yet more of them mean that the estimate is wrong.
REPEAT_WINDOW_S, MOST_REPEATS = 300.0, 4
REVIEW_AFTER_S, REVIEW_AFTER_GAPS = 240.0, 2.5
WORTH_A_THRUST_STATE, SURELY_THRUST = 0.02, 0.99  # of the probability of a change
THRUSTING_SIGMAS, IDLE_SIGMAS, IDLE_SHARE = 6.0, 3.0, 0.15


@dataclass(frozen=True)
class Change:
    """`kind` is the event's, or empty for a change that is no news.

    `size` is a burn's in GCRF, in m/s, or a bias step's in azimuth, elevation and roll.
    """

    kind: str
    sensor: int
    declared_ns: int
    onset_ns: int
    onset_sigma_s: float
    size: Floats
    size_sigma: float
    thrust: float = 0.0
    """What it is now, for `thrust_started`; otherwise how large a step it may have taken."""


class Orbit(NamedTuple):
    time_ns: int
    state: Floats
    covariance: Floats


@dataclass
class Manoeuvres:
    """What one filter remembers of the changes that it has declared."""

    recent_ns: list[int] = field(default_factory=list)
    unburnt: Orbit | None = None
    """From a burn until its review: the orbit before it."""
    last: tuple[int, int, float] = (0, 0, 0.0)
    """When the object's last change was declared, its onset, and that onset's sigma."""

    def saved(self) -> list[Any]:
        return [self.recent_ns, self.unburnt and list(self.unburnt), self.last]

    @staticmethod
    def restored(saved: list[Any]) -> "Manoeuvres":
        return Manoeuvres(saved[0], saved[1] and Orbit(*saved[1]), saved[2])

    @property
    def are_too_many(self) -> bool:
        return len(self.recent_ns) >= MOST_REPEATS

    def declare(
        self, estimate: Estimate, unmoved: Estimate | None, environment: Environment, now_ns: int, measures: bool
    ) -> list[Change]:
        """Work the hypotheses into the estimate. `unmoved` is an earlier one, which has followed less of them."""
        books, slots, changes, mean, covariance, effects = estimate
        book, thrusts = books[0], changes["kind"] == THRUST_STEP
        thrust_share = changes["probability"][thrusts].sum()
        by_air = changes["probability"][changes["kind"] == AIR_STEP].sum() > 0.5
        if thrust_share < WORTH_A_THRUST_STATE or (by_air and not book["thrusting"]):
            changes["probability"][thrusts] = 0.0
            changes["probability"] /= 1.0 - thrust_share
            thrust_share = 0.0
        declared = [] if by_air else _describe_changes(estimate, now_ns)
        recent_ns = [time_ns for time_ns in self.recent_ns if now_ns - time_ns < REPEAT_WINDOW_S * SECOND_NS]
        if declared and (burn := declared[0]).sensor == NO_KEY:
            if recent_ns:
                book["agitation"] += 3.0 * (burn.size @ burn.size) / max((now_ns - recent_ns[-1]) * 1e-9, 1.0)
            # Visits may need two tries at one burn.
            again = book["review_ns"] != NO_REVIEW and burn.onset_ns < self.last[0] + book["gap_s"] * SECOND_NS
            if again or thrust_share > (0.5 if book["thrusting"] else SURELY_THRUST):
                declared[0] = replace(burn, kind="")
            elif measures:
                self.unburnt = self.unburnt or _orbit_before_burn(
                    unmoved or estimate, changes, burn.onset_ns, environment
                )
            if not again:
                self.last = now_ns, burn.onset_ns, burn.onset_sigma_s
            wait_s = max(REVIEW_AFTER_S, (now_ns - burn.onset_ns) * 1e-9, REVIEW_AFTER_GAPS * book["gap_s"])
            book["review_ns"] = now_ns + int(wait_s * SECOND_NS)
        mix(changes, effects, book["size"], mean, covariance, np.empty((2, book["size"])))
        if thrust_share >= WORTH_A_THRUST_STATE:
            book["thrust_scale"] = max(book["thrust_scale"], math.hypot(mean[THRUST], _thrust_sigma(estimate)))
            book["review_ns"] = min(book["review_ns"], now_ns + int(REVIEW_AFTER_S * SECOND_NS))
        settles_thrust = book["held_visits"] > 1 and thrust_share > SURELY_THRUST
        changes["span_s"] = changes["probability"] = changes["applied"] = slots["strikes"] = 0
        book["alarms"] = book["change_probability"] = book["held_visits"] = book["recentred"] = 0
        self.recent_ns = [*recent_ns, now_ns]
        if settles_thrust:
            declared += [replace(change, declared_ns=now_ns) for change in self._review_thrust(estimate)]
        return declared

    def review(self, estimate: Estimate, environment: Environment, measures: bool) -> list[Change]:
        """Say whether the object is under thrust, once that is clear, and then measure the last burn."""
        book, now_ns = estimate.book[0], estimate.time_ns
        found = self._review_thrust(estimate) if book["thrust_scale"] else []
        wait_s = max(REVIEW_AFTER_S, (self.last[0] - self.last[1]) * 1e-9, REVIEW_AFTER_GAPS * book["gap_s"])
        due_ns = self.last[0] + int(wait_s * SECOND_NS)
        if now_ns >= due_ns or book["thrusting"]:
            unburnt, self.unburnt = self.unburnt, None
            if unburnt and measures and not book["thrusting"]:
                found.append(measure_burn(unburnt, estimate, environment))
        # Thrust stays in question for as long as the last change may have been its end.
        undecided = book["thrust_scale"] and abs(estimate.mean[THRUST]) < THRUSTING_SIGMAS * _thrust_sigma(estimate)
        book["review_ns"] = (
            now_ns + int(REVIEW_AFTER_S * SECOND_NS) if undecided else due_ns if now_ns < due_ns else NO_REVIEW
        )
        return found

    def _review_thrust(self, estimate: Estimate) -> list[Change]:
        book, thrust, sigma = estimate.book[0], float(estimate.mean[THRUST]), _thrust_sigma(estimate)
        was_thrusting, stopping = book["thrusting"], sigma < IDLE_SHARE * book["thrust_scale"]
        if abs(thrust) > THRUSTING_SIGMAS * sigma:
            book["thrusting"], book["thrust_scale"] = 1, abs(thrust)
        elif abs(thrust) < IDLE_SIGMAS * sigma and stopping:
            _switch_off_thrust(estimate)
        if book["thrusting"] == was_thrusting:
            return []
        kind = "thrust_started" if book["thrusting"] else "thrust_stopped"
        return [
            Change(kind, NO_KEY, estimate.time_ns, *self.last[1:], np.zeros(3), sigma, float(estimate.mean[THRUST]))
        ]


def _thrust_sigma(estimate: Estimate) -> float:
    return math.sqrt(max(estimate.covariance[THRUST, THRUST], 0.0))


def _switch_off_thrust(estimate: Estimate) -> None:
    """Take in that the thrust is exactly nothing, which tells the orbit and the drag what they owe to it."""
    book, weight, spread = estimate.book[0], 1e4 / _thrust_sigma(estimate), np.empty(len(estimate.mean))
    residual = -weight * estimate.mean[THRUST]
    update(estimate.mean, estimate.covariance, book["size"], np.array([THRUST]), np.array([weight]), residual, spread)
    estimate.mean[THRUST] = estimate.covariance[THRUST] = estimate.covariance[:, THRUST] = 0.0
    estimate.changes["span_s"] = estimate.changes["probability"] = estimate.changes["applied"] = 0.0
    book["thrusting"] = book["thrust_scale"] = book["change_probability"] = 0


def _describe_changes(estimate: Estimate, now_ns: int) -> list[Change]:
    """The likeliest change, of the object or of one sensor, and any steps that came with it."""
    changes = estimate.changes[estimate.changes["kind"] != AIR_STEP]
    owners = np.where(changes["kind"] == BIAS_STEP, changes["sensor"], NO_KEY)
    shares = {owner: changes["probability"][owners == owner].sum() for owner in sorted(set(owners.tolist()))}
    least = min(max(shares.values()), 0.75)
    turn_rate = 1.0 / radian_time(estimate.mean)
    return [
        _describe(changes[owners == owner], owner, now_ns, turn_rate)
        for owner, share in shares.items()
        if share >= least
    ]


def _describe(kin: Records, sensor: int, now_ns: int, turn_rate: float) -> Change:
    kin = kin[kin["probability"] > 0.0]
    weights, ages_s = kin["probability"] / kin["probability"].sum(), (now_ns - kin["onset_ns"]) * 1e-9
    steady = kin["kind"] == THRUST_STEP
    # The second of a thrust's three sizes is the speed that a later onset did not give.
    delays_s = -kin["size"][steady, 1] / kin["size"][steady, 0]
    ages_s[steady] -= np.clip(delays_s, 0.0, kin["span_s"][steady])
    sudden = weights * ~steady / max(weights[~steady].sum(), 1e-300)
    size, age_s = sudden @ kin["size"], weights @ ages_s
    size_variances = np.einsum("nii->n", kin["covariance"]) + ((kin["size"] - size) ** 2).sum(axis=1)
    # An onset that is off turns the burn that fits, as the orbit turns.
    turns = 0.5 * kin["span_s"] * turn_rate * (kin["unseen_s"] > 0.0)
    size_variances += (size @ size) * turns**2
    return Change(
        kind="track_manoeuvred" if sensor == NO_KEY else "bias_step",
        sensor=sensor,
        declared_ns=now_ns,
        onset_ns=now_ns - round(age_s * 1000) * MILLISECOND_NS,
        onset_sigma_s=float(np.sqrt(weights @ ((ages_s - age_s) ** 2 + kin["span_s"] ** 2 / 12))),
        size=size,
        size_sigma=float(np.sqrt(sudden @ size_variances)),
        thrust=float(np.sqrt(weights * steady @ kin["size"][:, 0] ** 2)),
    )


def _orbit_before_burn(estimate: Estimate, changes: Records, onset_ns: int, environment: Environment) -> Orbit:
    """The orbit with the burn left out, from an estimate whose hypotheses have not been folded in.

    `changes` are those hypotheses, as they were last weighed.
    """
    state, likely = unchanged_state(estimate), (changes["kind"] == BURN) & (changes["probability"] > 1e-4)
    for index in np.flatnonzero(likely[: len(estimate.changes)]):
        change = changes[index]
        if change["onset_ns"] == estimate.changes["onset_ns"][index]:
            back = propagate(estimate.mean, estimate.time_ns, change["onset_ns"], environment)[1]
            # What the filter has already followed of the burn is the whole effect, less the error that remains.
            followed = np.linalg.inv(back)[:, VELOCITY_XYZ] - estimate.effects[:STATES, 3 * index : 3 * index + 3]
            state -= change["probability"] * followed @ change["size"]
    return _moved(Orbit(estimate.time_ns, state, estimate.covariance[:STATES, :STATES]), onset_ns, environment)


def measure_burn(before: Orbit, estimate: Estimate, environment: Environment) -> Change:
    now = Orbit(estimate.time_ns, estimate.mean[:STATES], estimate.covariance[:STATES, :STATES])
    onset_ns, reach_s = before.time_ns, (estimate.time_ns - before.time_ns) * 1e-9
    for _ in range(3):
        old, new = _moved(before, onset_ns, environment), _moved(now, onset_ns, environment)
        apart, covariance = new.state - old.state, new.covariance + old.covariance
        pull = np.linalg.solve(covariance[POSITION_XYZ, POSITION_XYZ], apart[VELOCITY_XYZ])
        sharpness = pull @ apart[VELOCITY_XYZ] + reach_s**-2  # the last term keeps a doubtful burn near its first onset
        onset_ns -= (
            round(float(np.clip(pull @ apart[POSITION_XYZ] / sharpness, -reach_s / 4, reach_s / 4)) * 1000)
            * MILLISECOND_NS
        )
    # At the burn the positions are the same, so how far apart they seem tells the velocities' error too.
    gain = np.linalg.solve(covariance[POSITION_XYZ, POSITION_XYZ], covariance[POSITION_XYZ, VELOCITY_XYZ]).T
    size = apart[VELOCITY_XYZ] - gain @ (apart[POSITION_XYZ] + apart[VELOCITY_XYZ] * (onset_ns - old.time_ns) * 1e-9)
    by_time = gain @ apart[VELOCITY_XYZ]
    spread = np.trace(covariance[VELOCITY_XYZ, VELOCITY_XYZ] - gain @ covariance[POSITION_XYZ, VELOCITY_XYZ])
    size_sigma = math.sqrt(max(spread, 0.0) + by_time @ by_time / sharpness)
    return Change("manoeuvre_measured", NO_KEY, estimate.time_ns, onset_ns, float(sharpness**-0.5), size, size_sigma)


def _moved(orbit: Orbit, time_ns: int, environment: Environment) -> Orbit:
    state, transition = propagate(orbit.state, orbit.time_ns, time_ns, environment)
    return Orbit(time_ns, state, transition @ orbit.covariance @ transition.T)
