"""The loop that takes sightings into a joint estimate, until they end or something needs the follower's attention.

A track is *loose* when its position is so uncertain that a straight-line model of a sighting errs by a fair share of
the noise: that error is about sigma^2 / range. Sightings taken in then are filtered again once the track has
tightened, linearised about the better orbit. See `boresight.tracking.settling`.
"""

import math

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, POSITION
from boresight.astro.vectors import add_scaled, norm, vector_of
from boresight.compiled import compiled
from boresight.estimation.kalman import cholesky, copy_estimate
from boresight.records import BIAS_ESTIMATE, NO_KEY, SIGHTING, TRACK_ROW
from boresight.sensors.measurement import resolution
from boresight.tracking.changes import mix, object_probability, recentre, step_probability, suspect_step, weigh
from boresight.tracking.estimate import OBJECT_STATES, Estimate
from boresight.tracking.motion import NO_NOMINAL, is_gap, predict_object
from boresight.tracking.sighting import (
    STRIKES,
    absorb_sighting,
    compare,
    learn_scatter,
    passes_gate,
    square_after_change,
)
from boresight.tracking.slots import NO_SLOT, absorb_stars, find_slot, predict_slot, write_bias_estimate
from boresight.tracking.workspace import Workspace, workspace_for

# How to run. AGAIN is for sightings that were filtered before. FORCED takes every sighting, and FIT also looks for no
# change. PREDICT only moves the object on to the first sighting's time.
EKF, UKF, AGAIN, FORCED, FIT, PREDICT = range(6)
# Why a run stopped. The first four come before the instant at which it stopped, and the rest after the one before.
DONE, NEEDS_ROOM, NEW_VISIT, LOOSE, TIGHTENED, CHANGED, HOLDING, REVIEW_DUE, DOUBTFUL_OPENING, LOST = range(10)

NO_BIAS_ESTIMATES = np.empty(0, BIAS_ESTIMATE)
LINEAR_ERROR_SHARE = 0.1
TIGHTENING = 9.0  # in variance
MOST_UNSETTLED = 2048

SUSPICIOUS = 3.0  # of the NIS, for each value
MOST_MISSES = 12

WORTH_MIXING, ALL_BUT_SURE, CLEAR_LEAD = 0.01, 0.999, 0.95
# Frames to wait for. Rows show the mixture meanwhile, and a step looks like a burn until it fails to grow.
STEP_ALARMS, BURN_ALARMS, MOST_ALARMS = 4, 12, 30
VISIT_ALARMS = 2  # for what happened in a gap: a visit may be too short to wait any longer


@compiled
def _looseness(estimate: Estimate, sighting: Record) -> float:
    range_m, variance = norm(add_scaled(vector_of(estimate.mean), vector_of(sighting.position), -1.0)), 0.0
    for axis in range(POSITION, POSITION + 3):
        variance += estimate.covariance[axis, axis]
    return variance / (range_m * LINEAR_ERROR_SHARE * resolution(sighting, range_m))


@compiled
def _mix_object(estimate: Estimate, work: Workspace) -> None:
    copy_estimate(estimate.mean, estimate.covariance, OBJECT_STATES, work.object_mean, work.object_covariance)
    if estimate.book[0].change_probability > WORTH_MIXING:
        mix(estimate.changes, estimate.effects, OBJECT_STATES, work.object_mean, work.object_covariance, work.rows)


@compiled
def _take(estimate: Estimate, work: Workspace, sighting: Record, nominal: Floats, method: int, row: Record) -> bool:
    """Take in one sighting and its frame's stars. Returns whether the sighting was used."""
    book, (index, idle_s) = estimate.book[0], predict_slot(estimate, work, sighting)
    slot, about, changed = estimate.slots[index], nominal if len(nominal) else estimate.mean, False
    absorb_stars(estimate, work, slot, sighting)
    if not len(nominal) and book.change_probability > 0.5 and not book.recentred:
        _mix_object(estimate, work)
        about, changed = work.object_mean, True
    unscented = method == UKF and not (len(nominal) or changed)
    x, y, nis = compare(estimate, work, slot, sighting, about, unscented)
    if nis < math.inf and not book.held_visits:
        learn_scatter(work, slot)
    if not (nis < math.inf and (method >= FORCED or passes_gate(estimate, work, slot, sighting, nis))):
        book.misses, book.outliers = book.misses + 1, book.outliers + 1
        return False
    count = work.models[0].count
    if book.held_visits:
        nis = square_after_change(estimate, work)
    elif nis > SUSPICIOUS * count and sighting.layout.view_size >= 3:
        unwatched_s = min(max(idle_s, 1e-3), 3600.0 if sighting.star_rows == 0 else 10.0)
        suspect_step(estimate, slot, sighting.time_ns, unwatched_s)
    absorb_sighting(estimate, work, slot, nis)
    book.taken, book.visit_taken, book.misses, book.bent = book.taken + 1, book.visit_taken + 1, 0, 0
    book.misfit, book.values = book.misfit + nis, book.values + count
    row.residual[0], row.residual[1], row.nis, row.seen_by = x, y, nis, sighting.sensor
    return True


@compiled
def _write_row(estimate: Estimate, work: Workspace, row: Record) -> None:
    book, mean, covariance = estimate.book[0], work.object_mean, work.object_covariance
    _mix_object(estimate, work)
    copy_estimate(mean, covariance, ORBIT, row.state[:], row.covariance[:])
    cholesky(covariance, OBJECT_STATES, covariance)
    for force in range(OBJECT_STATES - ORBIT):
        row.forces[force] = mean[ORBIT + force]
        for column in range(ORBIT + force + 1):
            row.force_root[force, column] = covariance[ORBIT + force, column]
    row.object, row.time_ns, row.outliers = book.object, book.time_ns, book.outliers
    row.manoeuvre_probability = object_probability(estimate.changes)


@compiled
def _is_changed(estimate: Estimate) -> bool:
    book = estimate.book[0]
    book.alarms = book.alarms + 1 if book.change_probability > ALL_BUT_SURE else 0
    for_burn = VISIT_ALARMS if book.gap_s > 0.0 and book.visit_taken < BURN_ALARMS else BURN_ALARMS
    changed = book.alarms >= for_burn and object_probability(estimate.changes) > CLEAR_LEAD
    for index in range(book.slots if book.alarms >= STEP_ALARMS else 0):
        changed |= step_probability(estimate.changes, estimate.slots[index].sensor) > CLEAR_LEAD
    return changed or book.alarms >= MOST_ALARMS


@compiled
def _review(estimate: Estimate, method: int, taken: bool) -> int:
    """Why the run should stop after this frame, or DONE."""
    book = estimate.book[0]
    if book.misses >= min(MOST_MISSES, STRIKES + book.taken) or not book.looseness < math.inf:
        return LOST
    if book.held_visits:
        return HOLDING
    if taken and _is_changed(estimate):
        return CHANGED
    if method >= AGAIN:
        return DONE
    for index in range(book.slots if book.visit_taken == 1 and not taken else 0):
        if estimate.slots[index].strikes == STRIKES - 1:
            return DOUBTFUL_OPENING
    if book.peak_looseness > TIGHTENING * book.looseness or book.unsettled >= MOST_UNSETTLED:
        return TIGHTENED
    return REVIEW_DUE if book.time_ns >= book.review_ns else DONE


@compiled
def _has_room(estimate: Estimate, instant: Records) -> bool:
    slots, size = estimate.book[0].slots, estimate.book[0].size
    for sighting in instant:
        if find_slot(estimate, sighting) == NO_SLOT:
            slots, size = slots + 1, size + sighting.layout.size
    return slots <= len(estimate.slots) and size <= len(estimate.mean)


@compiled
def run(
    books: Records,
    slots: Records,
    changes: Records,
    mean: Floats,
    covariance: Floats,
    effects: Floats,
    sightings: Records,
    start: int,
    only_sensor: int,
    nominal: Floats,
    method: int,
    gravity: Floats,
    ephemeris: Floats,
    rows: Records,
    bias_estimates: Records,
) -> tuple[int, int]:
    """`take_in`, with the estimate as its separate arrays, which Numba recognises ten times faster than a tuple."""
    estimate = Estimate(books, slots, changes, mean, covariance, effects)
    work, book, watchful = workspace_for(estimate), books[0], len(nominal) == 0 and method != PREDICT
    end = start
    while end < len(sightings):
        begin, end, sighting = end, end + 1, sightings[end]
        if only_sensor != NO_KEY and sighting.sensor != only_sensor:
            continue
        while only_sensor == NO_KEY and end < len(sightings) and sightings[end].time_ns == sighting.time_ns:
            end += 1
        if watchful and (book.visit_taken == 0 or is_gap(estimate, sighting.time_ns)):
            return begin, NEW_VISIT
        if method != PREDICT and not _has_room(estimate, sightings[begin:end]):
            return begin, NEEDS_ROOM
        predict_object(estimate, work, sighting.time_ns, nominal, method == UKF, gravity, ephemeris)
        book.looseness = _looseness(estimate, sighting)
        if method == PREDICT:
            return begin, DONE
        if book.peak_looseness > 0.0:
            book.peak_looseness, book.unsettled = max(book.peak_looseness, book.looseness), book.unsettled + end - begin
        elif book.looseness > 1.0 and watchful and not book.held_visits:
            return begin, LOOSE
        row, shown, taken_before = rows[end - 1], False, book.taken
        for index in range(begin, end):
            if sightings[index].object != NO_KEY:
                book.object = sightings[index].object
            if _take(estimate, work, sightings[index], nominal, method, row) and sightings[index].confirmed:
                shown = True
        book.looseness = _looseness(estimate, sighting)
        book.change_probability = 0.0 if method == FIT else weigh(changes, sighting.time_ns, work.corner)
        recentre(estimate)
        reason = _review(estimate, method, book.taken > taken_before)
        if shown and reason != LOST:
            _write_row(estimate, work, row)
            row.track, row.sensor = sighting.track, only_sensor
            for index in range(begin, min(end, len(bias_estimates))):
                write_bias_estimate(estimate, sightings[index], bias_estimates[index])
        if reason != DONE:
            return end, reason
    return end, DONE


def take_in(
    estimate: Estimate,
    sightings: Records,
    start: int,
    method: int,
    environment: Environment,
    rows: Records,
    *,
    only_sensor: int = NO_KEY,
    nominal: Floats = NO_NOMINAL,
    bias_estimates: Records = NO_BIAS_ESTIMATES,
) -> tuple[Estimate, int, int]:
    """Take `sightings[start:]`, which are in time order, into an estimate. Returns it, where it stopped, and why.

    The estimate is changed in place, but for when it has to grow. `only_sensor` picks one sensor's sightings. With a
    `nominal` state, all is linearised about its orbit, and it is moved on too. `rows` runs beside `sightings`: each
    instant's row stands by its last sighting, and the others' `track` is left alone. So does `bias_estimates`, if
    given.
    """
    sky = environment.gravity, environment.ephemeris(estimate.time_ns, sightings["time_ns"][-1])
    while True:
        start, reason = run(*estimate, sightings, start, only_sensor, nominal, method, *sky, rows, bias_estimates)
        if reason != NEEDS_ROOM:
            return estimate, start, reason
        estimate = with_room_for(estimate, sightings[start : instant_end(sightings, start, only_sensor)])


def instant_end(sightings: Records, start: int, only_sensor: int) -> int:
    times_ns = sightings["time_ns"]
    return start + 1 if only_sensor != NO_KEY else int(times_ns.searchsorted(times_ns[start], "right"))


def with_room_for(estimate: Estimate, sightings: Records) -> Estimate:
    """With room for the slots that these sightings would add."""
    slots = estimate.slots[: estimate.book["slots"][0]]
    keys = zip(sightings["sensor"].tolist(), sightings["model"].tolist(), strict=True)
    sizes = dict(zip(keys, sightings["layout"]["size"].tolist(), strict=True))
    for held in zip(slots["sensor"].tolist(), slots["model"].tolist(), strict=True):
        sizes.pop(held, None)
    return estimate.with_room(len(sizes), sum(sizes.values()))


_NO_ROW = np.empty(0, TRACK_ROW)


def predict(
    estimate: Estimate,
    sighting: Records,
    environment: Environment,
    nominal: Floats = NO_NOMINAL,
    gravity: Floats | None = None,
) -> None:
    """Move the object to the time of one sighting, and note its looseness. By default the span decides the field."""
    to_ns = int(sighting["time_ns"][0])
    if gravity is None:
        gravity = environment.gravity_for(nominal if len(nominal) else estimate.mean, (to_ns - estimate.time_ns) * 1e-9)
    ephemeris = environment.ephemeris(estimate.time_ns, to_ns)
    run(*estimate, sighting, 0, NO_KEY, nominal, PREDICT, gravity, ephemeris, _NO_ROW, NO_BIAS_ESTIMATES)


def cross_gap(
    estimate: Estimate, sighting: Records, environment: Environment, nominal: Floats = NO_NOMINAL
) -> Estimate:
    """`predict` to the first sighting of a new visit."""
    estimate = estimate.ready_for_gaps()
    book = estimate.book[0]
    book["gap_s"], book["bent"], book["visit_taken"] = (sighting["time_ns"][0] - book["time_ns"]) * 1e-9, 1, 0
    predict(estimate, sighting, environment, nominal)
    return estimate


def moment(time_ns: int) -> Records:
    """A stand-in for a sighting, to `predict` to any time."""
    sighting = np.zeros(1, SIGHTING)
    sighting["time_ns"] = time_ns
    return sighting
