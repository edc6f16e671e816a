"""Predicting the object's part of the joint estimate."""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.air import density_sigma
from boresight.astro.propagation import (
    DRAG,
    LIGHT_PRESSURE,
    ORBIT,
    STATES,
    THRUST,
    VELOCITY,
    acceleration_noise,
    add_acceleration_noise,
    advance,
    longest_step,
    radian_time,
)
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, load, store
from boresight.covariances import carry_rows, flip, mirror
from boresight.estimation.kalman import cholesky
from boresight.estimation.unscented import regress, sigma_point
from boresight.tracking.changes import cover_with_onsets
from boresight.tracking.estimate import USUAL_DRAG, Estimate
from boresight.tracking.workspace import Workspace

NO_NOMINAL = np.empty(0)
GAP_RAD = 0.25
"""Sightings further apart than this much of an orbit belong to different visits."""
MOST_PIECES = 20_000
AIR_MEMORY_S = 43_200.0  # the correlation time of the density's error
AIR_GUSTS = 0.5**2 * 600.0  # half as much again comes and goes along the orbit, for minutes at a time
USUAL_DRAG_WANDER = 0.05**2 / 86_400.0  # as a share of it
LIGHT_PRESSURE_WANDER = 0.003**2 / 86_400.0
THRUST_WANDER = 0.01**2 / 86_400.0  # as a share of it
THRUST_WOBBLE = 0.01**2 * 600.0  # it points a percent off, for minutes at a time
AGITATION_DECAY_S = 200.0


@compiled
def _advance_sigma_points(
    estimate: Estimate, work: Workspace, time_ns: int, duration_s: float, gravity: Floats, ephemeris: Floats
) -> None:
    root, images, point = np.zeros((ORBIT, ORBIT)), np.zeros((2 * ORBIT, ORBIT)), np.zeros(STATES)
    no_transition = np.zeros((ORBIT, 0))
    cholesky(estimate.covariance, ORBIT, root)
    for element in range(ORBIT, STATES):
        point[element] = estimate.mean[element]
    for index in range(len(images)):
        sigma_point(estimate.mean, root, index, point)
        advance(point, time_ns, duration_s, gravity, ephemeris, no_transition if index else work.transition)
        for element in range(ORBIT):
            images[index, element] = point[element]
    regress(images, root, estimate.mean, work.transition, work.leftover)  # the force columns stay those of `advance`


@compiled
def _advance_about(
    mean: Floats, nominal: Floats, work: Workspace, time_ns: int, duration_s: float, gravity: Floats, ephemeris: Floats
) -> None:
    offset = work.spread
    for element in range(STATES):
        offset[element] = mean[element] - nominal[element]
    advance(nominal, time_ns, duration_s, gravity, ephemeris, work.transition)
    for row in range(ORBIT):
        shift = 0.0
        for element in range(STATES):
            shift += work.transition[row, element] * offset[element]
        mean[row] = nominal[row] + shift


@compiled
def _carry_object_rows(matrix: Floats, width: int, work: Workspace, kept: float) -> None:
    carry_rows(matrix, width, work.transition)
    for column in range(0, width, LANES):
        drag, usual = load(matrix, (DRAG, column), width), load(matrix, (USUAL_DRAG, column), width)
        store(matrix, (DRAG, column), width, drag + (1.0 - kept) * (usual - drag))


@compiled
def _add_air_noise(estimate: Estimate, transition: Floats, span_s: float, kept: float, density_sigma: float) -> None:
    """Drag that is far from what is usual shows a storm, whether or not the weather table knows of it."""
    mean, covariance = estimate.mean, estimate.covariance
    usual_square = mean[USUAL_DRAG] ** 2 + covariance[USUAL_DRAG, USUAL_DRAG]
    variance = density_sigma**2 * usual_square + (mean[DRAG] - mean[USUAL_DRAG]) ** 2
    covariance[DRAG, DRAG] += variance * (1.0 - kept * kept)
    covariance[USUAL_DRAG, USUAL_DRAG] += USUAL_DRAG_WANDER * usual_square * span_s
    for row in range(VELOCITY, ORBIT):
        for column in range(VELOCITY, ORBIT):
            covariance[row, column] += AIR_GUSTS * variance / span_s * transition[row, DRAG] * transition[column, DRAG]


@compiled
def _add_noise(estimate: Estimate, about: Floats, duration_s: float, gravity: Floats) -> None:
    book, mean, covariance, span_s = estimate.book[0], estimate.mean, estimate.covariance, abs(duration_s)
    thrust_square = mean[THRUST] ** 2 * book.thrusting
    noise = acceleration_noise(about, gravity) + book.agitation + THRUST_WOBBLE * thrust_square
    add_acceleration_noise(covariance, noise, duration_s)
    covariance[LIGHT_PRESSURE, LIGHT_PRESSURE] += LIGHT_PRESSURE_WANDER * span_s
    covariance[THRUST, THRUST] += THRUST_WANDER * thrust_square * span_s
    if book.agitation > 0.0:
        book.agitation *= math.exp(-span_s / AGITATION_DECAY_S)


@compiled
def is_gap(estimate: Estimate, to_ns: int) -> bool:
    return (to_ns - estimate.book[0].time_ns) * 1e-9 > GAP_RAD * radian_time(estimate.mean)


@compiled
def predict_object(
    estimate: Estimate,
    work: Workspace,
    to_ns: int,
    nominal: Floats,
    unscented: bool,
    gravity: Floats,
    ephemeris: Floats,
) -> None:
    """Move the object on to `to_ns`. If `nominal` is not empty, linearise about that state, and move it on too.

    It goes in short pieces, since the noise is worked out for those, and a burn may lie in any of them.
    """
    book, mean, covariance, effects = estimate.book[0], estimate.mean, estimate.covariance, estimate.effects
    about, least_ns = nominal if len(nominal) else mean, abs(to_ns - book.time_ns) // MOST_PIECES + 1
    while book.time_ns != to_ns:
        left_ns, longest_ns = to_ns - book.time_ns, longest_step(about) * 1e9
        step_ns = left_ns // (abs(left_ns) // (int(longest_ns) if longest_ns > least_ns else least_ns) + 1)
        duration_s = step_ns * 1e-9
        if step_ns > 0 and not book.held_visits:
            cover_with_onsets(estimate, about, duration_s, left_ns * 1e-9 if book.bent else 0.0)
        if len(nominal):
            _advance_about(mean, nominal, work, book.time_ns, duration_s, gravity, ephemeris)
        elif unscented:
            _advance_sigma_points(estimate, work, book.time_ns, duration_s, gravity, ephemeris)
        else:
            advance(mean, book.time_ns, duration_s, gravity, ephemeris, work.transition)
        kept = math.exp(-abs(duration_s) / AIR_MEMORY_S)
        mean[DRAG] += (1.0 - kept) * (mean[USUAL_DRAG] - mean[DRAG])
        _carry_object_rows(effects, effects.shape[1], work, kept)
        _carry_object_rows(covariance, book.size, work, kept)
        flip(covariance, book.size, 0, DRAG + 1)
        _carry_object_rows(covariance, book.size, work, kept)
        for row in range(ORBIT if unscented and not len(nominal) else 0):
            for column in range(ORBIT):
                covariance[row, column] += work.leftover[row, column]
        _add_air_noise(estimate, work.transition, abs(duration_s), kept, density_sigma(ephemeris, book.time_ns))
        mirror(covariance, 0, DRAG + 1)
        _add_noise(estimate, about, duration_s, gravity)
        book.time_ns += step_ns
