"""Putting off the verdict on a change between visits.

One short visit shows that the object is not where it should be, but not why: a burn, thrust, the air and a visit that
was of another object all fit it. Working their mixture into the filter would lose how few numbers each one has. So the
hypotheses are *held*: no new ones begin, rows show their mixture, and the next visits choose among them.
"""

import math

import numpy as np

from boresight.arrays import Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import DRAG, ORBIT, STATES, THRUST, propagate
from boresight.records import SECOND_NS, TRACK_ROW
from boresight.tracking.estimate import (
    AIR_STEP,
    BIAS_STEP,
    BURN,
    OBJECT_STATES,
    THRUST_STEP,
    USUAL_DRAG,
    Estimate,
    first_estimate,
)
from boresight.tracking.filter import AGAIN, cross_gap, moment
from boresight.tracking.settling import take_opening

MOST_VISITS, LONG_VISIT = 4, 60
CONFIRMING_SIGHTINGS, CONTRARY_SIGHTINGS = 3, 2
SURELY_BURN, SURELY_THRUST, SURELY_AIR = 0.9999, 0.99, 0.9
REPORT_WITHIN_S = 86_400.0  # of a burn
KNOWN_SHARE = 0.03  # of a step of thrust
_FINER_ONSETS = 28 * [BURN] + 36 * [THRUST_STEP]  # with the usual ones, enough for none to be thinned


def is_worth_holding(estimate: Estimate) -> bool:
    changes = estimate.changes
    unseen = changes["probability"][(changes["unseen_s"] > 0.0) & (changes["kind"] != BIAS_STEP)].sum()
    return bool(unseen > 0.5) and not is_clear(estimate)


def is_clear(estimate: Estimate, visit_over: bool = False) -> bool:
    """Whether there is no more to gain by holding."""
    book, changes = estimate.book[0], estimate.changes
    burn, thrust, air = (changes[changes["kind"] == kind] for kind in (BURN, THRUST_STEP, AIR_STEP))
    if book["visit_taken"] >= LONG_VISIT or book["misses"] >= CONTRARY_SIGHTINGS:
        return True
    if air["probability"].sum() > SURELY_AIR:
        return True
    if book["visit_taken"] < CONFIRMING_SIGHTINGS and not visit_over:
        return False
    next_visit_s = max(book["gap_s"], 0.5 * REPORT_WITHIN_S)  # at the latest, probably
    overdue = (estimate.time_ns - burn["onset_ns"]) * 1e-9 + next_visit_s > REPORT_WITHIN_S
    if book["held_visits"] >= MOST_VISITS or burn["probability"][overdue].sum() > 0.5:
        return True
    return book["held_visits"] > 1 and (burn["probability"].sum() > SURELY_BURN or _is_known(thrust))


def _is_known(thrust: Records) -> bool:
    weights, sizes = thrust["probability"], thrust["size"][:, 0]
    size = weights @ sizes
    sigma = math.sqrt(weights @ ((sizes - size) ** 2 + thrust["covariance"][:, 0, 0]))
    return bool(weights.sum() > SURELY_THRUST and sigma < KNOWN_SHARE * abs(size))


def with_finer_onsets(estimate: Estimate, environment: Environment) -> Estimate:
    """With onsets close together through the last gap, for an estimate that has taken in nothing since."""
    if estimate.without_further_changes() is not estimate:
        return estimate
    book, changes, now_ns = estimate.book[0], estimate.changes, estimate.time_ns
    start_ns = now_ns - int(book["gap_s"] * SECOND_NS)
    state = propagate(estimate.mean, now_ns, start_ns, environment)[0]
    probe = first_estimate(start_ns, state, np.zeros((ORBIT, ORBIT))).ready_for_gaps().with_changes(_FINER_ONSETS)
    probe.mean[:STATES], probe.mean[USUAL_DRAG], probe.book["thrusting"] = state, state[DRAG], book["thrusting"]
    probe.covariance[THRUST, THRUST] = estimate.covariance[THRUST, THRUST]
    probe = cross_gap(probe, moment(now_ns), environment)
    fine = np.isin(probe.changes["kind"], _FINER_ONSETS) & (probe.changes["span_s"] > 0.0)
    finer = estimate.with_changes(probe.changes["kind"][fine].tolist())
    finer.changes[len(changes) :] = probe.changes[fine]
    finer.effects[:OBJECT_STATES, 3 * len(changes) :] = probe.effects[:, fine.repeat(3)]
    for change in finer.changes[: len(changes)]:
        if change["kind"] in _FINER_ONSETS and change["span_s"] > 0.0:
            earlier_share = np.clip((start_ns - change["onset_ns"]) * 1e-9 / change["span_s"], 0.0, 1.0)
            change["span_s"], change["expected"] = earlier_share * change["span_s"], earlier_share * change["expected"]
    return finer


def expects(estimate: Estimate, instant: Records, environment: Environment, only_sensor: int) -> bool:
    """Whether an estimate would take in the first sightings after a gap. It is left as it is."""
    trial, rows = cross_gap(estimate.copy(), instant, environment), np.zeros(len(instant), TRACK_ROW)
    trial, _ = take_opening(trial, instant, 0, AGAIN, environment, rows, only_sensor)
    return bool(trial.book["visit_taken"][0])


def never_left(unmoved: Estimate, held: Estimate, instant: Records, environment: Environment, only_sensor: int) -> bool:
    """Whether the next visit finds the object on its old orbit, so that the one between was wrong as a whole."""
    if held.book["held_visits"][0] > 1 or not expects(unmoved, instant, environment, only_sensor):
        return False
    # A sighting by a sensor that has yet to find its stars fits either orbit, and says nothing.
    moved = held.copy()
    moved.book["change_probability"] = moved.slots["strikes"] = 0
    return not expects(moved, instant, environment, only_sensor)
