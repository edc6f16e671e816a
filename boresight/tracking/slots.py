"""The sensors' part of the joint estimate: each slot runs the sensor's own model on the sensor's own stars.

Because the slots are correlated with the object, a star seen now also mends what earlier sightings got wrong.
"""

import math

import numpy as np

from boresight.arrays import Floats, Integers, Record
from boresight.astro.propagation import ORBIT
from boresight.compiled import compiled
from boresight.estimation.kalman import combine_rows, update, widen
from boresight.sensors.motion import carry_sensor_rows, plan_step, predict_sensor
from boresight.sensors.states import (
    AZIMUTH,
    CLOCK,
    ELEVATION,
    FIRST_STARLESS,
    GROUPS,
    POINTING,
    RANGE_BIAS,
    ROLL,
    SCALE,
    prior_sigma,
    sensor_covariance,
    sensor_root,
)
from boresight.stars.information import VALUE
from boresight.stars.residuals import OUTGROWN
from boresight.tracking.changes import note_residual
from boresight.tracking.estimate import BIAS_STEP, Estimate
from boresight.tracking.workspace import Workspace

NO_SLOT = -1
IDLE_S = 600.0  # after this a slot may go to another sensor
KEPT_IDLE_S = 30 * 86_400.0  # unless it holds what only objects can tell
MOST_SLOTS = 64
"""The cost of an update grows as the square of the slots. Beyond this any idle slot makes way, whatever it holds."""
GUEST_WIDENING = 30.0
"""When none is idle, all further sensors take turns in the last slot. Each time, a guest's errors are taken for new
ones, so their sigmas are widened until a thousand of its sightings say no more of them than one should."""
# A slot misses the stars of frames in which its object was not seen. Past these, the sensor knows better.
STALE_STAR_FRAMES, STALE_VARIANCE_RATIO = 100, 4.0


@compiled
def absorb(estimate: Estimate, work: Workspace, states: Integers, weights: Floats, value: float) -> None:
    """Take in the measurement `value` = h x + noise of variance 1, where h is `weights` at `states`."""
    size, residual = estimate.book[0].size, value
    for term in range(len(states)):
        residual -= weights[term] * estimate.mean[states[term]]
    combine_rows(estimate.effects, len(work.traces), states, weights, work.traces)
    deviation = update(estimate.mean, estimate.covariance, size, states, weights, residual, work.spread)
    note_residual(estimate.changes, estimate.effects, size, work.traces, work.spread, residual, deviation)


@compiled
def find_slot(estimate: Estimate, sighting: Record) -> int:
    """The slot of this sensor, as it is now described, or NO_SLOT."""
    for index in range(estimate.book[0].slots):
        if estimate.slots[index].sensor == sighting.sensor and estimate.slots[index].model == sighting.model:
            return index
    return NO_SLOT


@compiled
def _spare_slot(estimate: Estimate, sighting: Record) -> tuple[int, bool]:
    """The slot that makes way for a new one, if any does, and whether the new one is a guest."""
    used = estimate.book[0].slots
    idlest, longest_s = NO_SLOT, 0.0 if used < MOST_SLOTS else -2.0 * KEPT_IDLE_S
    for index in range(used):
        slot = estimate.slots[index]
        if slot.sensor == sighting.sensor:
            return index, False
        idle_s = (sighting.time_ns - slot.time_ns) * 1e-9
        overdue_s = idle_s - (KEPT_IDLE_S if slot.keep else IDLE_S)
        if overdue_s > longest_s and idle_s > IDLE_S:
            idlest, longest_s = index, overdue_s
    return (used - 1, True) if idlest == NO_SLOT and used >= MOST_SLOTS else (idlest, False)


@compiled
def _clear(estimate: Estimate, first: int, end: int) -> None:
    for row in range(first, end):
        estimate.mean[row] = 0.0
        for column in range(len(estimate.covariance)):
            estimate.covariance[row, column] = estimate.covariance[column, row] = 0.0
        for column in range(estimate.effects.shape[1]):
            estimate.effects[row, column] = 0.0


@compiled
def _remove(estimate: Estimate, index: int) -> None:
    """Let a slot's states go, which leaves the others as they were, and close the gap."""
    book, covariance = estimate.book[0], estimate.covariance
    first, count = estimate.slots[index].first, estimate.slots[index].size
    _forget_steps(estimate, estimate.slots[index].sensor)
    for row in range(book.size - count):
        source = row if row < first else row + count
        estimate.mean[row] = estimate.mean[source]
        for column in range(book.size - count):
            covariance[row, column] = covariance[source, column if column < first else column + count]
        for column in range(estimate.effects.shape[1]):
            estimate.effects[row, column] = estimate.effects[source, column]
    _clear(estimate, book.size - count, book.size)
    book.size, book.slots = book.size - count, book.slots - 1
    for later in range(index, book.slots):
        estimate.slots[later] = estimate.slots[later + 1]
        estimate.slots[later].first -= count


@compiled
def _forget_steps(estimate: Estimate, sensor: int) -> None:
    for change in estimate.changes:
        if change.kind == BIAS_STEP and change.sensor == sensor:
            change.span_s = 0.0


@compiled
def _copy_sensor(estimate: Estimate, slot: Record, sighting: Record) -> None:
    """Put the sensor's own estimate, which includes this frame's stars, in place of the slot's."""
    first, count = slot.first, sighting.layout.star_size
    _clear(estimate, first, first + count)
    _forget_steps(estimate, slot.sensor)
    for row in range(count):
        estimate.mean[first + row] = sighting.bias[row]
        for column in range(count):
            estimate.covariance[first + row, first + column] = sensor_covariance(sighting, row, column)
    slot.star_frames, slot.strikes, slot.missed_stars, slot.scale_trusted = sighting.star_frames, 0, 0, 0


@compiled
def _add(estimate: Estimate, sighting: Record) -> int:
    book, layout, (spare, guest) = estimate.book[0], sighting.layout, _spare_slot(estimate, sighting)
    if spare != NO_SLOT:
        _remove(estimate, spare)
    slot = estimate.slots[book.slots]
    slot.sensor, slot.model, slot.first, slot.size = sighting.sensor, sighting.model, book.size, layout.size
    slot.keep, slot.sightings, slot.scatter = layout.count[CLOCK] > 0 or not sighting.sees_stars, 0, book.first_scatter
    book.slots, book.size = book.slots + 1, book.size + slot.size
    _clear(estimate, slot.first, book.size)
    _copy_sensor(estimate, slot, sighting)
    for group in range(FIRST_STARLESS, GROUPS):
        for element in range(layout.count[group]):
            state = slot.first + layout.first[group] + element
            estimate.covariance[state, state] = prior_sigma(sighting, group) ** 2
    if guest:
        slot.keep = 0
        widen(estimate.covariance, book.size, slot.first, book.size, GUEST_WIDENING)
    return book.slots - 1


@compiled
def _carry(estimate: Estimate, work: Workspace, slot: Record, sighting: Record, duration_s: float) -> None:
    step, span = work.steps[0], (slot.first, slot.first + slot.size)
    roughness = sighting.wander, sighting.bend
    plan_step(sighting, slot.size, duration_s, slot.gimbal[:], step)
    predict_sensor(estimate.mean, estimate.covariance, estimate.book[0].size, span, sighting.layout, roughness, step)
    carry_sensor_rows(estimate.effects, slot.first, estimate.effects.shape[1], sighting.layout, step)
    if sighting.step_variance > slot.step_variance:
        for state in (slot.first + AZIMUTH, slot.first + ELEVATION):
            estimate.covariance[state, state] += sighting.step_variance - slot.step_variance


@compiled
def predict_slot(estimate: Estimate, work: Workspace, sighting: Record) -> tuple[int, float]:
    """Bring the sensor's slot, for which there must be room, up to this frame. Returns it, and how long it was idle."""
    index, idle_s = find_slot(estimate, sighting), 0.0
    if index == NO_SLOT:
        index = _add(estimate, sighting)
    else:
        known = estimate.slots[index]
        idle_s, missed = (sighting.time_ns - known.time_ns) * 1e-9, sighting.star_frames - known.star_frames
        _carry(estimate, work, known, sighting, idle_s)
        # The totals fall only when the sensor has started afresh.
        if (
            missed < 0
            or sighting.step_variance < known.step_variance
            or missed > (1 if idle_s > IDLE_S else STALE_STAR_FRAMES)
        ) or (known.scale_trusted and sighting.scale_trust == 0.0):
            _copy_sensor(estimate, known, sighting)
        if sighting.noise > OUTGROWN * known.noise and sighting.sees_stars:  # so all before was weighed too heavily
            for first, end in ((0, ORBIT), (known.first, known.first + sighting.layout.view_size)):
                widen(estimate.covariance, estimate.book[0].size, first, end, sighting.noise / known.noise)
    slot = estimate.slots[index]
    slot.time_ns, slot.step_variance, slot.noise = sighting.time_ns, sighting.step_variance, sighting.noise
    slot.gimbal[0], slot.gimbal[1] = sighting.gimbal[0], sighting.gimbal[1]
    return index, idle_s


@compiled
def _reported_state(layout: Record, axis: int) -> int:
    """Where one of a bias row's three values lies in a slot, or -1."""
    if axis < layout.count[POINTING]:
        return axis
    return layout.first[RANGE_BIAS] if axis == ROLL and layout.count[RANGE_BIAS] else -1


@compiled
def write_bias_estimate(estimate: Estimate, sighting: Record, bias_estimate: Record) -> None:
    """Fill a BIAS_ESTIMATE, if the sensor's slot holds what only objects can tell."""
    index, layout = find_slot(estimate, sighting), sighting.layout
    if index == NO_SLOT or not estimate.slots[index].keep:
        return
    first = estimate.slots[index].first
    for axis in range(3):
        state = _reported_state(layout, axis)
        bias_estimate.angles[axis] = estimate.mean[first + state] if state >= 0 else 0.0
        for other in range(3 if state >= 0 else 0):
            if _reported_state(layout, other) >= 0:
                bias_estimate.covariance[axis, other] = estimate.covariance[
                    first + state, first + _reported_state(layout, other)
                ]
    bias_estimate.angles[ROLL] += sighting.known_range if layout.count[POINTING] <= ROLL else 0.0
    bias_estimate.clock, bias_estimate.clock_sigma, bias_estimate.model = sighting.clock, 0.0, sighting.model
    if layout.count[CLOCK]:
        clock = first + layout.first[CLOCK]
        bias_estimate.clock += estimate.mean[clock]
        bias_estimate.clock_sigma = math.sqrt(estimate.covariance[clock, clock])


@compiled
def absorb_stars(estimate: Estimate, work: Workspace, slot: Record, sighting: Record) -> None:
    """Take in the stars that a slot has not yet had."""
    if sighting.scale_trust > 0.0 and not slot.scale_trusted:
        slot.scale_trusted, work.view_states[0] = 1, slot.first + sighting.layout.first[SCALE]
        work.view_weights[0] = sighting.scale_trust
        absorb(estimate, work, work.view_states[:1], work.view_weights, 0.0)
    if sighting.star_frames == slot.star_frames:
        return
    slot.missed_stars += sighting.star_frames - slot.star_frames - (sighting.star_rows > 0)
    slot.star_frames, count, weights = sighting.star_frames, sighting.layout.view_size, work.view_weights
    for term in range(count):
        work.view_states[term] = slot.first + term
    for row in range(sighting.star_rows):
        value = np.float64(sighting.star_root[row, VALUE])
        for term in range(count):
            weights[term] = sighting.star_root[row, term]
            value += weights[term] * sighting.bias[term]
        absorb(estimate, work, work.view_states[:count], weights, value)
    ours = theirs = 0.0
    for axis in (AZIMUTH, ELEVATION):
        ours += estimate.covariance[slot.first + axis, slot.first + axis]
        theirs += sensor_covariance(sighting, axis, axis)
    # A slot that has had every star must not take them again, however much more cautious its model is.
    if slot.missed_stars and ours > STALE_VARIANCE_RATIO * theirs:
        slot.missed_stars = 0
        _catch_up(estimate, work, sighting)


@compiled
def _catch_up(estimate: Estimate, work: Workspace, sighting: Record) -> None:
    """Take the sensor's azimuth and elevation as a measurement. It is so much the tighter that little counts twice."""
    weights, first = work.view_weights, 1.0 / sensor_root(sighting, AZIMUTH, AZIMUTH)
    second = 1.0 / sensor_root(sighting, ELEVATION, ELEVATION)
    for row in ((first, 0.0), (-first * second * sensor_root(sighting, ELEVATION, AZIMUTH), second)):
        weights[AZIMUTH], weights[ELEVATION] = row
        value = weights[AZIMUTH] * sighting.bias[AZIMUTH] + weights[ELEVATION] * sighting.bias[ELEVATION]
        absorb(estimate, work, work.view_states[:2], weights, value)
