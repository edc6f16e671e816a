"""Predicting the object's part of the joint estimate."""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM
from boresight.astro.propagation import DRAG, LIGHT_PRESSURE, STATES, acceleration_noise, advance
from boresight.astro.vectors import norm, vector_of
from boresight.compiled import compiled
from boresight.tracking.changes import cover_with_burn
from boresight.tracking.estimate import FORCE_COEFFICIENTS, SLOT_STATES, Estimate
from boresight.tracking.kalman import carry_rows, cholesky, flip, mirror
from boresight.tracking.unscented import regress, sigma_point
from boresight.tracking.workspace import Workspace

# Long gaps are crossed in pieces: the noise formula below is for short ones, and a burn may lie anywhere in a gap.
PIECE_S, MOST_PIECES = 60.0, 200
DRAG_WANDER = 0.3**2 / 5400.0  # the air's density changes by about 30% in an orbit
LIGHT_PRESSURE_WANDER = 0.003**2 / 86_400.0
AGITATION_DECAY_S = 200.0
LONGEST_BURN_LIFE_S = 20_000.0


@compiled
def _advance_sigma_points(
    estimate: Estimate, work: Workspace, time_ns: int, duration_s: float, gravity: Floats, ephemeris: Floats
) -> None:
    root, images, point = np.zeros((6, 6)), np.zeros((12, 6)), np.zeros(STATES)
    cholesky(estimate.covariance, root)
    point[DRAG], point[LIGHT_PRESSURE] = estimate.mean[DRAG], estimate.mean[LIGHT_PRESSURE]
    for index in range(len(images)):
        sigma_point(estimate.mean, root, index, point)
        advance(point, time_ns, duration_s, gravity, ephemeris, work.transition)
        for element in range(6):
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
    for row in range(6):
        shift = 0.0
        for element in range(STATES):
            shift += work.transition[row, element] * offset[element]
        mean[row] = nominal[row] + shift


@compiled
def _add_noise(estimate: Estimate, duration_s: float) -> None:
    book, covariance = estimate.book[0], estimate.covariance
    noise = (acceleration_noise(estimate.mean) + book.agitation) * duration_s
    for axis in range(3):
        covariance[axis, axis] += noise * duration_s**2 / 3.0
        covariance[axis, 3 + axis] += noise * duration_s / 2.0
        covariance[3 + axis, axis] += noise * duration_s / 2.0
        covariance[3 + axis, 3 + axis] += noise
    covariance[DRAG, DRAG] += DRAG_WANDER * max(abs(estimate.mean[DRAG]), FORCE_COEFFICIENTS[0]) ** 2 * duration_s
    covariance[LIGHT_PRESSURE, LIGHT_PRESSURE] += LIGHT_PRESSURE_WANDER * duration_s
    if book.agitation > 0.0:
        book.agitation *= math.exp(-duration_s / AGITATION_DECAY_S)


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
    """Move the object on to `to_ns`. If `nominal` is not empty, linearise about that state, and move it on too."""
    book, mean, covariance, effects = estimate.book[0], estimate.mean, estimate.covariance, estimate.effects
    size = STATES + SLOT_STATES * book.slots
    pieces = min(math.ceil((to_ns - book.time_ns) * 1e-9 / PIECE_S), MOST_PIECES)
    for left in range(pieces, 0, -1):
        step_ns = (to_ns - book.time_ns) // left
        duration_s = step_ns * 1e-9
        half_orbit_s = math.pi * math.sqrt(norm(vector_of(mean)) ** 3 / EARTH_GM)
        cover_with_burn(estimate.changes, effects, book.time_ns, duration_s, min(half_orbit_s, LONGEST_BURN_LIFE_S))
        if len(nominal):
            _advance_about(mean, nominal, work, book.time_ns, duration_s, gravity, ephemeris)
        elif unscented:
            _advance_sigma_points(estimate, work, book.time_ns, duration_s, gravity, ephemeris)
        else:
            advance(mean, book.time_ns, duration_s, gravity, ephemeris, work.transition)
        carry_rows(effects, effects.shape[1], work.transition, work.rows)
        carry_rows(covariance, size, work.transition, work.rows)
        flip(covariance, size, 0, 6)
        carry_rows(covariance, size, work.transition, work.rows)
        if unscented:
            for row in range(6):
                for column in range(6):
                    covariance[row, column] += work.leftover[row, column]
        mirror(covariance, 0, 6)
        _add_noise(estimate, duration_s)
        book.time_ns += step_ns
