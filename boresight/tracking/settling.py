"""Filtering the same sightings again, linearised about the orbit that they gave: an iterated Kalman smoother.

A plain update from a guess that is kilometres off leaves an error that the covariance does not know of, and never
forgets it. Settling removes that error, when a track starts, when its sensors find their stars, and after a long gap.

Each visit is linearised about a state of its own, since no one orbit passes through visits that are days apart. What
later visits say of it comes from a MEMORY: a column of the covariance at the visit's end, carried on like the effect
of a change, gathers as its evidence just the smoother's correction.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.environment import Environment
from boresight.astro.equinoctial import along_orbit
from boresight.astro.propagation import (
    ORBIT,
    POSITION_XYZ,
    STATES,
    VELOCITY_XYZ,
    follow,
    radian_time,
)
from boresight.records import NO_KEY, TRACK_ROW
from boresight.sensors.measurement import resolution
from boresight.tracking.changes import believed_state
from boresight.tracking.estimate import FORCE_COEFFICIENTS, MEMORY, Estimate, first_estimate
from boresight.tracking.filter import AGAIN, DONE, FIT, FORCED, NO_BIAS_ESTIMATES, cross_gap, take_in

CONVERGED_SHARE = 0.03  # of the noise: the linearisation error that may remain
MOST_ITERATIONS = 8
# A prior that says next to nothing, yet damps the steps of a poor start.
VAGUE_RANGE_SHARE, VAGUE_SPEED_MPS = 0.3, 3000.0
STRAYING_ALONG, STRAYING_ANY = 1e-3, 2e-4  # errors along the orbit and in any direction, as shares of the distance


class VisitEnd(NamedTuple):
    time_ns: int
    state: Floats


@dataclass(frozen=True)
class Settled:
    estimate: Estimate
    anchor: Estimate
    """The estimate before the first sighting."""
    rows: Records
    """Beside the sightings, as `take_in` leaves them."""
    ends: list[VisitEnd]


def settle(
    sightings: Records,
    guess: Floats,
    environment: Environment,
    anchor: Estimate | None = None,
    only_sensor: int = NO_KEY,
    ends: Sequence[VisitEnd] = (),
    scatter: float = 1.0,
) -> Settled | None:
    """Iterate from `guess`, the state at the last sighting, and from the `ends` of any earlier visits.

    None if that does not converge, or shows a change. Without an `anchor` nothing is known beforehand, and every
    sighting is taken in, however poorly it fits, with its noise first taken as `scatter` times the variance declared.
    """
    times_ns = sightings["time_ns"]
    forces = np.concatenate([guess, FORCE_COEFFICIENTS, [0.0]])[ORBIT:STATES]
    visits = [*ends, VisitEnd(int(times_ns[-1]), guess[:ORBIT])]
    bounds = [0, *times_ns.searchsorted([visit.time_ns for visit in visits], "right").tolist()]
    starts_ns = [anchor.time_ns if anchor else int(times_ns[0]), *times_ns[bounds[1:-1]].tolist()]
    for _ in range(MOST_ITERATIONS):
        nominals = [
            _back_to(start_ns, visit, forces, environment) for start_ns, visit in zip(starts_ns, visits, strict=True)
        ]
        before = anchor or _vague(starts_ns[0], nominals[0], guess, sightings[-1], scatter)
        estimate, rows, filtered = before.copy(), np.zeros(len(sightings), TRACK_ROW), []
        if estimate.book["bent"][0]:
            estimate.move_tangent(before.mean, nominals[0])
        for index, (start, end) in enumerate(pairwise(bounds)):
            if index:
                filtered.append(estimate.mean[:ORBIT].copy())
                estimate = cross_gap(
                    _remembering(estimate), sightings[start : start + 1], environment, nominals[index - 1]
                )
                estimate.move_tangent(nominals[index - 1], nominals[index])
            estimate, _, reason = take_in(
                estimate,
                sightings[:end],
                start,
                AGAIN if anchor else FIT,
                environment,
                rows,
                only_sensor=only_sensor,
                nominal=nominals[index],
            )
            if reason != DONE:
                return None
        corrections = estimate.changes["evidence"][estimate.changes["kind"] == MEMORY].reshape(-1, ORBIT)
        believed = believed_state(estimate)
        states = [
            *(state + correction for state, correction in zip(filtered, corrections, strict=True)),
            believed[:ORBIT],
        ]
        if not np.isfinite(states).all():
            return None
        settled = all(
            _is_near(state, visit.state, (visit.time_ns - start_ns) * 1e-9, sightings[end - 1])
            for state, visit, start_ns, end in zip(states, visits, starts_ns, bounds[1:], strict=True)
        )
        visits = [VisitEnd(visit.time_ns, state) for visit, state in zip(visits, states, strict=True)]
        if settled:
            return Settled(estimate.without_memories() if ends else estimate, before, rows, visits[:-1])
    return None


def take_opening(
    estimate: Estimate,
    sightings: Records,
    start: int,
    method: int,
    environment: Environment,
    rows: Records,
    only_sensor: int,
    bias_estimates: Records = NO_BIAS_ESTIMATES,
    in_doubt: bool = False,
) -> tuple[Estimate, int]:
    """`take_in` for the last instant of `sightings`, which opens a visit. The estimate is at its time already.

    After a gap, or while the orbit is `in_doubt`, the way to where the sightings put the object follows the orbit.
    """
    bent, taken = in_doubt or bool(estimate.book["bent"][0]), estimate.book["taken"][0]
    origin = estimate.mean[:STATES].copy()
    nominal = _approach(estimate, sightings[start:], environment, only_sensor, bent)
    moved = bent and (nominal != origin).any()
    if moved:
        estimate.move_tangent(origin, nominal)
        allowance = _allowance_for_straying(origin, nominal)
        estimate.covariance[:ORBIT, :ORBIT] += allowance
    estimate, _, reason = take_in(
        estimate, sightings, start, method, environment, rows,
        only_sensor=only_sensor, nominal=nominal, bias_estimates=bias_estimates,
    )  # fmt: skip
    if moved:
        if estimate.book["taken"][0] == taken:
            estimate.covariance[:ORBIT, :ORBIT] -= allowance
        estimate.move_tangent(nominal, along_orbit(nominal, believed_state(estimate) - nominal))
    return estimate, reason


def _allowance_for_straying(origin: Floats, found: Floats) -> Floats:
    """The covariance of what a straight line has missed in a gap, for an object found this far from its prediction.

    It met the field's bumps at other times, which the transition matrix knows nothing of.
    """
    rate = 1.0 / radian_time(found)
    apart_m, radius_m = math.dist(origin[POSITION_XYZ], found[POSITION_XYZ]), math.hypot(*found[POSITION_XYZ])
    velocity = found[VELOCITY_XYZ]
    along = np.concatenate([velocity, -(rate**2) * found[POSITION_XYZ]]) / math.hypot(*velocity)
    shape = STRAYING_ALONG**2 * np.outer(along, along) + STRAYING_ANY**2 * np.diag(np.repeat([1.0, rate**2], 3))
    return shape * (apart_m * EARTH_RADIUS_M / radius_m) ** 2


def _approach(estimate: Estimate, instant: Records, environment: Environment, only_sensor: int, bent: bool) -> Floats:
    """The state to linearise these sightings about: where they put the object, if they are to be believed."""
    origin = estimate.mean[:STATES].copy()
    nominal, rows = origin.copy(), np.zeros(len(instant), TRACK_ROW)
    for iteration in range(2 * MOST_ITERATIONS):
        trial = estimate.copy()
        if bent and iteration:
            trial.move_tangent(origin, nominal)
        trial, *_ = take_in(trial, instant, 0, FORCED, environment, rows, only_sensor=only_sensor, nominal=nominal)
        found = believed_state(trial)
        if _is_near(found, nominal, 0.0, instant[0]):
            return nominal
        if not np.isfinite(found).all():
            return origin
        nominal[:ORBIT] = along_orbit(nominal, found - nominal) if bent else found[:ORBIT]
    # Hypotheses may take turns to lead, but they all lie on the line of sight.
    return nominal if trial.book["recentred"][0] else origin


def _back_to(time_ns: int, visit: VisitEnd, forces: Floats, environment: Environment) -> Floats:
    state = np.concatenate([visit.state, forces])
    if time_ns != visit.time_ns:
        state[:ORBIT] = follow(state, visit.time_ns, np.array([time_ns]), environment, columns=0, brief=True)[0][0]
    return state


def _remembering(estimate: Estimate) -> Estimate:
    estimate = estimate.with_changes([MEMORY] * (ORBIT // 3))
    estimate.effects[:, -ORBIT:] = estimate.covariance[:, :ORBIT]
    return estimate


def _is_near(state: Floats, nominal: Floats, span_s: float, sighting: Record) -> bool:
    moved_m = math.hypot(
        math.dist(state[POSITION_XYZ], nominal[POSITION_XYZ]),
        span_s * math.dist(state[VELOCITY_XYZ], nominal[VELOCITY_XYZ]),
    )
    range_m = math.dist(nominal[POSITION_XYZ], sighting["position"])
    return moved_m * moved_m < CONVERGED_SHARE * range_m * resolution(sighting, range_m)


def _vague(time_ns: int, state: Floats, guess: Floats, last: Record, scatter: float) -> Estimate:
    range_m = math.dist(guess[POSITION_XYZ], last["position"])
    sigmas = np.repeat([VAGUE_RANGE_SHARE * range_m, VAGUE_SPEED_MPS], 3)
    estimate = first_estimate(time_ns, state, np.diag(sigmas**2))
    estimate.book["first_scatter"] = scatter
    return estimate
