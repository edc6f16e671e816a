"""A sighting as independent measurements of the joint state, each of variance 1, and whether to believe it."""

import math

import numpy as np

from boresight.arrays import Floats, Record
from boresight.astro.propagation import ORBIT
from boresight.astro.vectors import dot, row_of
from boresight.compiled import compiled
from boresight.estimation.kalman import cholesky, combine_rows, normalised_square, solve_lower
from boresight.estimation.unscented import regress, sigma_point
from boresight.sensors.measurement import (
    angle_residuals,
    clock_of,
    innovation_covariance,
    linearise,
    list_terms,
    read_errors,
    resolution,
)
from boresight.sensors.states import POINTING
from boresight.stars.information import VALUE
from boresight.tracking.changes import applied_effect
from boresight.tracking.estimate import Estimate
from boresight.tracking.slots import absorb
from boresight.tracking.workspace import Workspace

GATES = (0.0, 24.0, 28.0, 31.0, 34.0)
"""By the number of values: a good sighting passes this NIS once in a million."""
STRIKES = 3  # outliers in a row that agree are no outliers: the object or the bias has moved
LARGEST_STEP_RAD, LARGEST_AFTER_GAP_RAD = 0.05, 0.5
SCATTER_MEMORY, NOTABLE_SCATTER, MOST_SCATTER_AT_ONCE = 40, 1.8, 4.0
PLAUSIBLE = 1e-6  # of a change
TAIL_NIS = 2.0  # for each value


@compiled
def _regress_sigma_points(estimate: Estimate, work: Workspace, sighting: Record, lead_s: float) -> None:
    """Linearise by the unscented transform."""
    model = work.models[0]
    root, point, count = np.zeros((ORBIT, ORBIT)), np.zeros(ORBIT), model.count
    images, centre = np.zeros((2 * ORBIT, count)), np.zeros(count)
    cholesky(estimate.covariance, ORBIT, root)
    for index in range(len(images)):
        sigma_point(estimate.mean, root, index, point)
        linearise(point, lead_s, sighting, sighting.ray[:], work.models[1])
        for value in range(count):
            images[index, value] = -work.models[1].residual[value]
    regress(images, root, centre, model.by_object[:], work.leftover)
    for value in range(count):
        model.residual[value] = -centre[value]


@compiled
def _share_jitter(estimate: Estimate, slot: Record, sighting: Record, model: Record, noise: Floats) -> None:
    """Add the frame's jitter to `noise`, less what its stars have shown of it.

    A star row's noise e is correlated with the object's by c = jitter^2 h a', so c e is taken out of the measurement.
    """
    square, count, root, shared = sighting.jitter**2, model.count, sighting.star_root, model.spread[0]
    for value in range(count):
        for other in range(value + 1):
            lever = dot(row_of(model.by_sensor[value], POINTING), row_of(model.by_sensor[other], POINTING))
            noise[value, other] += 1.000001 * square * lever
    for row in range(min(sighting.star_rows, 3)):
        left = np.float64(root[row, VALUE])
        for term in range(sighting.layout.view_size):
            left -= root[row, term] * (estimate.mean[slot.first + term] - sighting.bias[term])
        for value in range(count):
            shared[value] = 0.0
            for axis in range(3):
                shared[value] += square * model.by_sensor[value, POINTING, axis] * root[row, axis]
            model.residual[value] -= shared[value] * left
            for term in range(sighting.layout.view_size):
                model.weights[value, ORBIT + term] -= shared[value] * root[row, term]
            for other in range(value + 1):
                noise[value, other] -= shared[value] * shared[other]


@compiled
def compare(
    estimate: Estimate, work: Workspace, slot: Record, sighting: Record, about: Floats, unscented: bool
) -> tuple[float, float, float]:
    """Put the whitened measurement in `work.models[0]`, linearised at the object `about`.

    Returns the angles of the residual, and its normalised square: NaN if the object cannot have been seen.
    """
    model, noise, layout = work.models[0], work.corner, sighting.layout
    read_errors(estimate.mean, slot.first, slot.size, layout, model)
    linearise(about, clock_of(sighting, model), sighting, sighting.ray[:], model)
    if unscented:
        read_errors(estimate.mean, slot.first, slot.size, layout, work.models[1])
        _regress_sigma_points(estimate, work, sighting, clock_of(sighting, model))
    list_terms(ORBIT, slot.first, slot.size, layout, model)
    count, inflation = model.count, slot.scatter if slot.scatter > NOTABLE_SCATTER else 1.0
    for value in range(count):
        for element in range(ORBIT):
            model.residual[value] -= model.weights[value, element] * (estimate.mean[element] - about[element])
        for other in range(value + 1):
            noise[value, other] = work.leftover[value, other] if unscented else 0.0
        noise[value, value] += inflation * model.variance[value]
    if sighting.jitter > 0.0:
        _share_jitter(estimate, slot, sighting, model, noise)
    first, second = angle_residuals(sighting, model)
    for value in range(count):
        model.weights[value, model.terms], model.variance[value] = model.residual[value], 1.0
    cholesky(noise, count, noise)
    solve_lower(noise, count, model.weights[:], model.terms + 1)
    for value in range(count):
        model.residual[value] = model.weights[value, model.terms]
    innovation_covariance(estimate.covariance, model)
    return first, second, normalised_square(model.spread[:], count, model.residual[:], work.corner)


@compiled
def learn_scatter(work: Workspace, slot: Record) -> None:
    """After `compare`. The noise shows in how one innovation differs from the last, where a burn's drift cancels."""
    innovation, count, apart = work.corner[len(work.corner) - 1], work.models[0].count, 0.0
    for value in range(count):
        apart += (innovation[value] - slot.innovation[value]) ** 2 / (2.0 * count)
        slot.innovation[value] = innovation[value]
    if slot.sightings:
        shown = min(apart, MOST_SCATTER_AT_ONCE) * (slot.scatter if slot.scatter > NOTABLE_SCATTER else 1.0)
        slot.scatter += (shown - slot.scatter) / min(slot.sightings + 12, SCATTER_MEMORY)
    slot.sightings += 1


@compiled
def square_after_change(estimate: Estimate, work: Workspace) -> float:
    """The NIS if the likeliest change has happened; while changes are held, the least of all that are plausible."""
    model, changes, best, least = work.models[0], estimate.changes, 0, math.inf
    for value in range(model.count):
        combine_rows(
            estimate.effects, 3 * len(changes), model.states[: model.terms], model.weights[value], work.rows[value]
        )
    for index in range(len(changes)):
        if changes[index].probability > changes[best].probability:
            best = index
    for index in range(len(changes)):
        if index == best or (estimate.book[0].held_visits and changes[index].probability > PLAUSIBLE):
            least = min(least, _square_after(estimate, work, index))
    return least


@compiled
def _square_after(estimate: Estimate, work: Workspace, index: int) -> float:
    model, change, residual = work.models[0], estimate.changes[index], work.view_weights
    for value in range(model.count):
        trace = work.rows[value, 3 * index :]
        residual[value] = model.residual[value] + applied_effect(estimate.changes, work.rows[value])
        for other in range(value + 1):
            work.corner[value, other] = model.spread[value, other]
        for axis in range(3):
            residual[value] -= trace[axis] * change.size[axis]
            for other in range(value + 1):
                for inner in range(3):
                    spread = change.covariance[axis, inner] * work.rows[other, 3 * index + inner]
                    work.corner[value, other] += trace[axis] * spread
    return normalised_square(work.corner, model.count, residual, work.corner)


@compiled
def passes_gate(estimate: Estimate, work: Workspace, slot: Record, sighting: Record, nis: float) -> bool:
    book, model, size, apart = estimate.book[0], work.models[0], 0.0, 0.0
    for value in range(model.count):
        size, apart = size + model.residual[value] ** 2, apart + (model.residual[value] - slot.residual[value]) ** 2
        slot.residual[value] = model.residual[value]
    if nis <= GATES[model.count]:
        slot.strikes = 0
        return True
    if book.change_probability > 0.5 and square_after_change(estimate, work) <= GATES[model.count]:
        return True
    slot.strikes = slot.strikes + 1 if apart < 0.5 * size else 1
    largest = LARGEST_AFTER_GAP_RAD if book.bent else LARGEST_STEP_RAD
    miss_rad = math.sqrt(size) * resolution(sighting, model.range) / model.range
    # A track that has hardly begun is more likely wrong than changed.
    return slot.strikes >= STRIKES and miss_rad < largest and book.taken >= STRIKES


@compiled
def absorb_sighting(estimate: Estimate, work: Workspace, slot: Record, nis: float) -> None:
    """Noise that is more than its sensor claims has long tails too, so a large residual then weighs less (Huber)."""
    model = work.models[0]
    tail = slot.scatter > NOTABLE_SCATTER and TAIL_NIS * model.count < nis <= GATES[model.count]
    weight = math.sqrt(TAIL_NIS * model.count / nis) if tail else 1.0
    for value in range(model.count):
        model.residual[value] *= weight
        for term in range(model.terms):
            model.weights[value, term] *= weight
            model.residual[value] += model.weights[value, term] * estimate.mean[model.states[term]]
    for value in range(model.count):
        absorb(estimate, work, model.states[: model.terms], model.weights[value], model.residual[value])
