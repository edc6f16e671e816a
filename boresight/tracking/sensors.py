"""The sensors' part of the joint estimate: each slot runs the sensor's own bias model on the sensor's own stars.

Because the slots are correlated with the object, a star seen now also mends what earlier sightings got wrong.
"""

import numpy as np

from boresight.arrays import Floats, Integers, Record
from boresight.astro.propagation import STATES
from boresight.bias.model import add_bias_noise, advance_bias, carry_bias_rows
from boresight.compiled import compiled
from boresight.records import BIAS_STATES
from boresight.tracking.changes import note_residual
from boresight.tracking.estimate import CLOCK, SLOT_STATES, Estimate
from boresight.tracking.kalman import cholesky, combine_rows, flip, invert_symmetric, mirror, update
from boresight.tracking.workspace import Workspace

NO_SLOT = -1
IDLE_S = 600.0  # after this a slot may go to another sensor
KEPT_IDLE_S = 86_400.0  # unless it holds what only objects can tell
CLOCK_WANDER = 1e-8  # of the clock's prior variance, each second
# A sensor needs minutes of stars to notice a harmonic in its bias, and a track that trusted it meanwhile would see a
# burn. Allowing for one always costs a smooth bias about 1% of its accuracy.
LEAST_BEND = 4e-11
# A slot misses the stars of frames in which its object was not seen. Past these, the sensor knows better.
STALE_STAR_FRAMES, STALE_VARIANCE_RATIO = 100, 4.0


@compiled
def absorb(estimate: Estimate, work: Workspace, states: Integers, weights: Floats, value: float) -> None:
    """Take in the measurement `value` = h x + noise of variance 1, where h is `weights` at `states`."""
    size, residual = STATES + SLOT_STATES * estimate.book[0].slots, value
    for term in range(len(states)):
        residual -= weights[term] * estimate.mean[states[term]]
    combine_rows(estimate.effects, len(work.traces), states, weights, work.traces)
    deviation = update(estimate.mean, estimate.covariance, size, states, weights, residual, work.spread)
    note_residual(estimate.changes, estimate.effects, size, work.traces, work.spread, residual, deviation)


@compiled
def find_slot(estimate: Estimate, sighting: Record) -> int:
    """The sensor's slot, else one that it may take, else NO_SLOT."""
    used, idlest, longest_s = estimate.book[0].slots, NO_SLOT, 0.0
    for index in range(used):
        slot = estimate.slots[index]
        if slot.sensor == sighting.sensor:
            return index
        overdue_s = (sighting.time_ns - slot.time_ns) * 1e-9 - (KEPT_IDLE_S if slot.keep else IDLE_S)
        if overdue_s > longest_s:
            idlest, longest_s = index, overdue_s
    return used if idlest == NO_SLOT and used < len(estimate.slots) else idlest


@compiled
def _sensor_covariance(sighting: Record, row: int, column: int) -> float:
    total = 0.0
    for inner in range(min(row, column) + 1):
        left = np.float64(sighting.bias_root[row * (row + 1) // 2 + inner])
        total += left * sighting.bias_root[column * (column + 1) // 2 + inner]
    return total


@compiled
def _attach(estimate: Estimate, index: int, sighting: Record) -> None:
    """Fill a slot with the sensor's own estimate, which includes this frame's stars."""
    first, covariance = STATES + SLOT_STATES * index, estimate.covariance
    estimate.book[0].slots = max(estimate.book[0].slots, index + 1)
    for row in range(first, first + SLOT_STATES):
        for column in range(len(covariance)):
            covariance[row, column] = covariance[column, row] = 0.0
        for column in range(estimate.effects.shape[1]):
            estimate.effects[row, column] = 0.0
    for row in range(BIAS_STATES):
        estimate.mean[first + row] = sighting.bias[row]
        for column in range(BIAS_STATES):
            covariance[first + row, first + column] = _sensor_covariance(sighting, row, column)
    estimate.mean[first + CLOCK], covariance[first + CLOCK, first + CLOCK] = sighting.clock, sighting.clock_sigma**2
    for change in range(len(estimate.changes)):
        if estimate.changes[change].slot == index:
            estimate.changes[change].span_s = 0.0
    slot = estimate.slots[index]
    slot.sensor, slot.star_frames, slot.strikes = sighting.sensor, sighting.star_frames, 0


@compiled
def _carry(estimate: Estimate, work: Workspace, index: int, sighting: Record) -> None:
    slot, covariance, effects = estimate.slots[index], estimate.covariance, estimate.effects
    first, size = STATES + SLOT_STATES * index, STATES + SLOT_STATES * estimate.book[0].slots
    duration_s = (sighting.time_ns - slot.time_ns) * 1e-9
    phase = sighting.thermal_rate * duration_s
    advance_bias(estimate.mean, first, phase, work.bias_jacobian)
    carry_bias_rows(effects, first, effects.shape[1], work.bias_jacobian)
    carry_bias_rows(covariance, first, size, work.bias_jacobian)
    flip(covariance, size, first, first + BIAS_STATES)
    carry_bias_rows(covariance, first, size, work.bias_jacobian)
    mirror(covariance, first, first + BIAS_STATES)
    add_bias_noise(
        covariance, first, duration_s, phase, sighting.wander, sighting.bend + LEAST_BEND * sighting.sees_stars
    )
    for axis in range(2):
        covariance[first + axis, first + axis] += sighting.step_variance - slot.step_variance
    covariance[first + CLOCK, first + CLOCK] += CLOCK_WANDER * sighting.clock_sigma**2 * duration_s


@compiled
def share_out_jitter(work: Workspace, sighting: Record) -> None:
    """Split what this frame's stars measure between the bias and the jitter that the object shares.

    With the stars' information J and vector y, and A = (I + jitter^2 J)^-1, the bias gets the information A J and the
    vector A y. Given the bias b, the frame then points at A b + jitter^2 A y, give or take jitter^2 A.
    """
    share = work.bias_share
    for row in range(3):
        for column in range(3):
            share[row, column] = sighting.jitter**2 * sighting.star_information[row, column]
        share[row, row] += 1.0
    invert_symmetric(share, share)
    for row in range(3):
        work.angle_vector[row] = 0.0
        for column in range(3):
            work.angle_vector[row] += share[row, column] * sighting.star_vector[column]
            work.angle_information[row, column] = 0.0
            for inner in range(3):
                work.angle_information[row, column] += share[row, inner] * sighting.star_information[inner, column]


@compiled
def _absorb_angles(estimate: Estimate, work: Workspace, first: int) -> None:
    """Take in `angle_information` = L L' and `angle_vector` = L z, as the measurements z = L' b."""
    root, values = work.angle_root, work.rows[0]
    cholesky(work.angle_information, root)
    for axis in range(3):
        work.angle_states[axis], values[axis] = first + axis, 0.0
    for column in range(3):
        # One star says nothing of roll, and rounding must not pretend that it does.
        if root[column, column] ** 2 > 1e-9 * work.angle_information[column, column]:
            values[column] = work.angle_vector[column]
            for row in range(3):
                work.angle_weights[row] = root[row, column]
                if row < column:
                    values[column] -= root[column, row] * values[row]
            values[column] /= root[column, column]
            absorb(estimate, work, work.angle_states, work.angle_weights, values[column])


@compiled
def _catch_up(estimate: Estimate, work: Workspace, first: int, sighting: Record) -> None:
    """Take the sensor's estimate as a measurement. It is so much the tighter that little is counted twice."""
    information = work.angle_information
    for row in range(3):
        for column in range(3):
            information[row, column] = _sensor_covariance(sighting, row, column)
    # Leave roll out of it, which the slot may know just as well.
    information[0, 2] = information[1, 2] = 0.0
    invert_symmetric(information, information)
    information[2, 2] = 0.0
    for row in range(3):
        work.angle_vector[row] = information[row, 0] * sighting.bias[0] + information[row, 1] * sighting.bias[1]
    _absorb_angles(estimate, work, first)


@compiled
def predict_slot(estimate: Estimate, work: Workspace, index: int, sighting: Record) -> None:
    """Bring a slot from `find_slot` up to this frame's time."""
    slot, missed = estimate.slots[index], sighting.star_frames - estimate.slots[index].star_frames
    continues = index < estimate.book[0].slots and slot.sensor == sighting.sensor
    # The totals fall only when the sensor has started afresh.
    continues = continues and missed >= 0 and sighting.step_variance >= slot.step_variance
    if continues and (missed <= STALE_STAR_FRAMES or slot.keep):
        _carry(estimate, work, index, sighting)
    else:
        _attach(estimate, index, sighting)
    if sighting.clock_sigma == 0.0:
        estimate.mean[STATES + SLOT_STATES * index + CLOCK] = sighting.clock
    slot.time_ns, slot.step_variance = sighting.time_ns, sighting.step_variance
    slot.keep = sighting.clock_sigma > 0.0 or not sighting.sees_stars


@compiled
def absorb_stars(estimate: Estimate, work: Workspace, index: int, sighting: Record) -> None:
    """Take in the stars that a slot has not yet had. Leaves the results of `share_out_jitter` in `work`."""
    slot, first, covariance = estimate.slots[index], STATES + SLOT_STATES * index, estimate.covariance
    share_out_jitter(work, sighting)
    if sighting.star_frames == slot.star_frames:
        return
    slot.star_frames = sighting.star_frames
    _absorb_angles(estimate, work, first)
    theirs = _sensor_covariance(sighting, 0, 0) + _sensor_covariance(sighting, 1, 1)
    if covariance[first, first] + covariance[first + 1, first + 1] > STALE_VARIANCE_RATIO * theirs:
        _catch_up(estimate, work, first, sighting)
        share_out_jitter(work, sighting)
