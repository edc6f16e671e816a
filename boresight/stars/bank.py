"""Bias filters at several levels of roughness, which compete for the same stars (interacting multiple models).

The functions take a record with the fields of `BANK_FIELDS`. Between stars only the mixture moves; the members catch
up when a star comes.
"""

import math

import numpy as np

from boresight.arrays import Floats, Record
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, load, store
from boresight.estimation.kalman import copy_estimate
from boresight.records import MOST_STAR_STATES, MOST_VIEW_STATES
from boresight.sensors.motion import STEP, plan_step, predict_sensor
from boresight.sensors.states import AZIMUTH, ELEVATION
from boresight.stars.information import take_root

# Wander and bend in rad^2/s (see `boresight.sensors.motion`), and the weight before any star.
LEVELS = np.array([
    (1e-19, 1e-17, 0.66),  # a constant and a sinusoid
    (1e-15, 1e-13, 0.10),
    (3e-14, 1e-12, 0.06),  # a random walk
    (1e-14, 3e-11, 0.06),  # harmonics
    (2e-13, 1e-9, 0.04),
    (4e-12, 3e-8, 0.03),
    (1e-10, 1e-6, 0.01),
    (2e-12, 1e-13, 0.02),  # an attitude that wanders, and was not declared to
    (5e-11, 1e-13, 0.02),
])  # fmt: skip
MEMBERS, HARMONICS = len(LEVELS), 3
SWITCH_TIME_S = 200_000.0
"""How long a sensor is expected to keep one level."""

MEAN, COVARIANCE = ("f8", MOST_STAR_STATES), ("f8", (MOST_STAR_STATES, MOST_STAR_STATES))
BANK_FIELDS = [
    ("mean", *MEAN),  # of the mixture
    ("covariance", *COVARIANCE),
    ("thermal_rate", "f8"),
    ("wander", "f8"),
    ("bend", "f8"),
    ("gimbal", "f8", 2),
    ("members_behind_s", "f8"),
    ("members_gimbal", "f8", 2),
    ("weights", "f8", MEMBERS),
    ("means", "f8", (MEMBERS, MOST_STAR_STATES)),
    ("covariances", "f8", (MEMBERS, MOST_STAR_STATES, MOST_STAR_STATES)),
]
SCRATCH_FIELDS = [
    ("size", "i8"),  # the sensor's `star_size`
    ("view_size", "i8"),
    ("view_states", "i8", MOST_VIEW_STATES),  # 0, 1, 2 and so on
    ("step", STEP),
    ("gain", *MEAN),
    ("mean", *MEAN),
    ("covariance", *COVARIANCE),
]


@compiled
def take_frame(mean: Floats, covariance: Floats, root: Floats, scratch: Record) -> tuple[float, float]:
    """`take_root`, for any estimate of the sensor in hand."""
    return take_root(mean, covariance, scratch.size, root, scratch.view_states[: scratch.view_size], scratch.gain[:])


@compiled
def take_step(mean: Floats, covariance: Floats, roughness: tuple[float, float], frame: Record, scratch: Record) -> None:
    """`predict_sensor`, for any estimate of the sensor in hand."""
    predict_sensor(mean, covariance, scratch.size, (0, scratch.size), frame.layout, roughness, scratch.step)


@compiled
def restart_bank(bank: Record, size: int, mean: Floats, covariance: Floats, weights: Floats) -> None:
    """Give every member the same estimate."""
    for member in range(MEMBERS):
        bank.weights[member] = weights[member]
        copy_estimate(mean, covariance, size, bank.means[member], bank.covariances[member])
    _mix(bank, size)


@compiled
def update_bank(bank: Record, root: Floats, frame: Record, scratch: Record) -> None:
    """Bring the members up to the mixture's time, and take in a frame's stars."""
    plan_step(frame, scratch.size, bank.members_behind_s, bank.members_gimbal[:], scratch.step)
    switched = bank.members_behind_s / (bank.members_behind_s + SWITCH_TIME_S)
    best = -math.inf
    for member in range(MEMBERS):
        mean, covariance = bank.means[member], bank.covariances[member]
        take_step(mean, covariance, (LEVELS[member, 0], LEVELS[member, 1]), frame, scratch)
        # Some of a member's weight has just come over from the others, and brings their estimate with it.
        arrived = switched * LEVELS[member, 2]
        weight = (1.0 - switched) * bank.weights[member] + arrived + 1e-300
        _blend(mean, covariance, scratch.size, bank.mean[:], bank.covariance[:], arrived / weight)
        bank.weights[member] = math.log(weight) + take_frame(mean, covariance, root, scratch)[1]
        best = max(best, bank.weights[member])
    total = 0.0
    for member in range(MEMBERS):
        bank.weights[member] = math.exp(bank.weights[member] - best)
        total += bank.weights[member]
    for member in range(MEMBERS):
        bank.weights[member] /= total
    _mix(bank, scratch.size)


@compiled
def weigh_jump(bank: Record, found: Record, step_chance: float, frame: Record, scratch: Record) -> None:
    """Reweigh `found.weights` now that the bias has turned up at `found.mean`, which the mixture did not expect.

    Each member explains that by a step of `found.step_variance` or by its own noise. So one jump passes for a step,
    and a run of them for a rougher bias.
    """
    duration_s, total = bank.members_behind_s, 0.0
    mean, covariance = scratch.mean[:], scratch.covariance[:]
    plan_step(frame, scratch.size, duration_s, bank.members_gimbal[:], scratch.step)
    for member in range(MEMBERS):
        copy_estimate(bank.means[member], bank.covariances[member], scratch.size, mean, covariance)
        take_step(mean, covariance, (LEVELS[member, 0], LEVELS[member, 1]), frame, scratch)
        square = smooth = 0.0
        for axis in (AZIMUTH, ELEVATION):
            square += (found.mean[axis] - mean[axis]) ** 2
            smooth += 0.5 * (covariance[axis, axis] + found.covariance[axis, axis])
        stepped = smooth + found.step_variance
        likelihood = math.exp(-0.5 * square / smooth) / smooth
        likelihood += step_chance * math.exp(-0.5 * min(square / stepped, 50.0)) / stepped
        arrived = LEVELS[member, 2] * duration_s / (duration_s + SWITCH_TIME_S)
        found.weights[member] = (found.weights[member] + arrived) * likelihood + 1e-200
        total += found.weights[member]
    for member in range(MEMBERS):
        found.weights[member] /= total


@compiled
def _blend(mean: Floats, covariance: Floats, size: int, other_mean: Floats, other: Floats, share: float) -> None:
    """Replace an estimate by the moments of its mixture with `share` of another."""
    for column in range(0, size, LANES):
        apart = load(other_mean, (column,), size) - load(mean, (column,), size)
        for row in range(size):
            own, spread = load(covariance, (row, column), size), (1.0 - share) * ((other_mean[row] - mean[row]) * apart)
            store(covariance, (row, column), size, own + share * (load(other, (row, column), size) - own + spread))
    for row in range(size):
        mean[row] += share * (other_mean[row] - mean[row])


@compiled
def _mix(bank: Record, size: int) -> None:
    copy_estimate(bank.means[0], bank.covariances[0], size, bank.mean[:], bank.covariance[:])
    total = wander = bend = 0.0
    for member in range(MEMBERS):
        weight = bank.weights[member]
        total += weight
        if member > 0 and weight > 1e-9:
            _blend(bank.mean[:], bank.covariance[:], size, bank.means[member], bank.covariances[member], weight / total)
        # Averaged as standard deviations, or the least belief in the roughest level would outweigh all the rest.
        wander += weight * math.sqrt(LEVELS[member, 0])
        bend += weight * math.sqrt(LEVELS[member, 1])
    bank.wander, bank.bend, bank.members_behind_s = wander * wander, bend * bend, 0.0
    bank.members_gimbal[0], bank.members_gimbal[1] = bank.gimbal[0], bank.gimbal[1]
