"""The loop that takes sightings into a joint estimate, until they end or something needs the follower's attention.

A track is *loose* when its position is so uncertain that a straight-line model of a sighting errs by a fair share of
the noise: that error is about (sigma / range)^2. Sightings taken in then are filtered again once the track has
tightened, linearised about the better orbit. See `boresight.tracking.settling`.
"""

import math

from boresight.arrays import Floats, Record, Records
from boresight.astro.propagation import STATES
from boresight.astro.vectors import add_scaled, dot, vector_of
from boresight.compiled import compiled
from boresight.records import NO_KEY
from boresight.tracking.changes import mix, probability_in, suspect_step, weigh
from boresight.tracking.estimate import BURN, CLOCK, SLOT_STATES, Estimate
from boresight.tracking.motion import predict_object
from boresight.tracking.sensors import NO_SLOT, absorb, absorb_stars, find_slot, predict_slot
from boresight.tracking.sighting import linearise
from boresight.tracking.workspace import Workspace, workspace_for

# How to run: FIT takes every sighting, and looks for no change.
EKF, UKF, FIT = range(3)
# Why a run stopped.
DONE, LOOSE, TIGHTENED, CHANGED, REVIEW_DUE, LOST = range(6)

LINEAR_ERROR_SHARE = 0.1
TIGHTENING = 9.0  # in variance
MOST_UNSETTLED = 2048

GATE = 28.0  # a good sighting passes this NIS once in a million
SUSPICIOUS = 6.0
STRIKES = 3  # outliers in a row that agree are no outliers: the object or the bias has moved
LARGEST_STEP_RAD = 0.05
MOST_MISSES = 12

WORTH_MIXING, ALL_BUT_SURE, CLEAR_LEAD = 0.01, 0.999, 0.95
# Frames to wait for. Rows show the mixture meanwhile, and a step looks like a burn until it fails to grow.
STEP_ALARMS, BURN_ALARMS, MOST_ALARMS = 4, 12, 30


@compiled
def _looseness(estimate: Estimate, sighting: Record) -> float:
    offset = add_scaled(vector_of(estimate.mean), vector_of(sighting.position), -1.0)
    variance = estimate.covariance[0, 0] + estimate.covariance[1, 1] + estimate.covariance[2, 2]
    return variance / (dot(offset, offset) * LINEAR_ERROR_SHARE * sighting.noise)


@compiled
def _passes_gate(estimate: Estimate, index: int, x: float, y: float, nis: float) -> bool:
    slot, size = estimate.slots[index], math.hypot(x, y)
    agrees = math.hypot(x - slot.residual[0], y - slot.residual[1]) < 0.7 * size
    slot.residual[0], slot.residual[1] = x, y
    if nis <= GATE:
        slot.strikes = 0
        return True
    slot.strikes = slot.strikes + 1 if agrees else 1
    # A track that has hardly begun is more likely wrong than changed.
    return slot.strikes >= STRIKES and size < LARGEST_STEP_RAD and estimate.book[0].taken >= STRIKES


@compiled
def _take(estimate: Estimate, work: Workspace, sighting: Record, nominal: Floats, method: int, row: Record) -> bool:
    """Take in one sighting and its frame's stars. Returns whether the sighting was used."""
    book, index = estimate.book[0], find_slot(estimate, sighting)
    if index == NO_SLOT:
        return False
    unseen_s = min(max((sighting.time_ns - estimate.slots[index].time_ns) * 1e-9, 1e-3), 3600.0)
    predict_slot(estimate, work, index, sighting)
    absorb_stars(estimate, work, index, sighting)
    about = nominal if len(nominal) else estimate.mean
    x, y, nis = linearise(estimate, work, STATES + SLOT_STATES * index, sighting, about, method == UKF)
    if not (nis < math.inf and (method == FIT or _passes_gate(estimate, index, x, y, nis))):
        book.misses += 1
        return False
    if nis > SUSPICIOUS:
        suspect_step(estimate.changes, estimate.effects, sighting.time_ns, unseen_s, index)
    for axis in range(2):
        absorb(estimate, work, work.sighting_states, work.sighting_weights[axis], work.sighting_values[axis])
    book.taken, book.misses, book.misfit = book.taken + 1, 0, book.misfit + nis
    row.residual[0], row.residual[1], row.nis, row.seen_by = x, y, nis, sighting.sensor
    return True


@compiled
def _write_row(estimate: Estimate, work: Workspace, probability: float, row: Record) -> None:
    mean, covariance = work.spread, work.leftover
    for element in range(6):
        mean[element] = estimate.mean[element]
        for other in range(6):
            covariance[element, other] = estimate.covariance[element, other]
    if probability > WORTH_MIXING:
        mix(estimate.changes, estimate.effects, 6, mean, covariance, work.rows)
    for element in range(6):
        row.state[element] = mean[element]
        for other in range(6):
            row.covariance[element, other] = covariance[element, other]
    row.force_coefficients[0], row.force_coefficients[1] = estimate.mean[6], estimate.mean[7]
    row.object, row.time_ns = estimate.book[0].object, estimate.book[0].time_ns
    row.manoeuvre_probability = probability_in(estimate.changes, BURN)


@compiled
def _write_opinion(estimate: Estimate, sighting: Record, opinion: Record) -> None:
    index = find_slot(estimate, sighting)
    if index != NO_SLOT and estimate.slots[index].keep:
        first = STATES + SLOT_STATES * index
        for axis in range(3):
            opinion.angles[axis] = estimate.mean[first + axis]
            for other in range(3):
                opinion.covariance[axis, other] = estimate.covariance[first + axis, first + other]
        opinion.clock = estimate.mean[first + CLOCK]
        opinion.clock_sigma = math.sqrt(estimate.covariance[first + CLOCK, first + CLOCK])


@compiled
def _review(estimate: Estimate, probability: float) -> int:
    """Why the run should stop after this frame, or DONE."""
    book = estimate.book[0]
    if book.misses >= min(MOST_MISSES, STRIKES + book.taken) or not book.looseness < math.inf:
        return LOST
    book.alarms = book.alarms + 1 if probability > ALL_BUT_SURE else 0
    if book.alarms >= STEP_ALARMS:
        for slot in range(BURN if book.alarms >= BURN_ALARMS else 0, book.slots):
            if book.alarms >= MOST_ALARMS or probability_in(estimate.changes, slot) > CLEAR_LEAD:
                return CHANGED
    if book.peak_looseness > TIGHTENING * book.looseness or book.unsettled >= MOST_UNSETTLED:
        return TIGHTENED
    return REVIEW_DUE if book.time_ns >= book.review_ns else DONE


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
    opinions: Records,
) -> tuple[int, int]:
    """Take `sightings[start:]`, which are in time order, into an estimate. Returns where it stopped, and why.

    The estimate comes as its separate arrays, which Numba recognises ten times faster than a tuple. `only_sensor`
    picks one sensor's sightings, unless it is NO_KEY. With a `nominal` state, all is linearised about its orbit.
    `rows` runs beside `sightings`: each instant's row stands by its last sighting, and the others' `track` is left
    alone. So does `opinions`, unless it is empty.
    """
    estimate = Estimate(books, slots, changes, mean, covariance, effects)
    work, book, settling = workspace_for(estimate), books[0], len(nominal) > 0
    end = start
    while end < len(sightings):
        begin, end, sighting = end, end + 1, sightings[end]
        if only_sensor != NO_KEY and sighting.sensor != only_sensor:
            continue
        while only_sensor == NO_KEY and end < len(sightings) and sightings[end].time_ns == sighting.time_ns:
            end += 1
        predict_object(estimate, work, sighting.time_ns, nominal, method == UKF, gravity, ephemeris)
        looseness = _looseness(estimate, sighting)
        if book.peak_looseness > 0.0:
            book.peak_looseness, book.unsettled = max(book.peak_looseness, looseness), book.unsettled + end - begin
        elif looseness > 1.0 and not settling:
            book.looseness = looseness
            return begin, LOOSE
        row, shown = rows[end - 1], False
        for index in range(begin, end):
            if sightings[index].object != NO_KEY:
                book.object = sightings[index].object
            if _take(estimate, work, sightings[index], nominal, method, row) and sightings[index].confirmed:
                shown = True
        book.looseness = _looseness(estimate, sighting)
        probability = 0.0 if method == FIT else weigh(changes, sighting.time_ns, work.angle_root)
        reason = _review(estimate, probability)
        if shown and reason != LOST:
            _write_row(estimate, work, probability, row)
            row.track, row.sensor = sighting.track, only_sensor
            for index in range(begin, min(end, len(opinions))):
                _write_opinion(estimate, sightings[index], opinions[index])
        if reason != DONE and not (settling and reason == REVIEW_DUE):
            return end, reason
    return end, DONE
