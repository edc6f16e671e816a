"""Bias filters at several levels of roughness, which compete for the same stars (interacting multiple models).

The functions take a record with the fields of `BANK_FIELDS`. Between stars only the mixture moves; the members catch
up when a star comes.
"""

import math

import numpy as np

from boresight.arrays import Floats, Record
from boresight.bias.filter import copy_estimate, predict, update
from boresight.compiled import compiled
from boresight.records import BIAS_STATES

# Wander and bend in rad^2/s (see `boresight.bias.model`), and the weight before any star.
LEVELS = np.array([
    (1e-19, 1e-17, 0.70),  # a constant and a sinusoid
    (1e-15, 1e-13, 0.10),
    (3e-14, 1e-12, 0.06),  # a random walk
    (1e-14, 3e-11, 0.06),  # harmonics
    (2e-13, 1e-9, 0.04),
    (4e-12, 3e-8, 0.03),
    (1e-10, 1e-6, 0.01),
])  # fmt: skip
MEMBERS = len(LEVELS)
SWITCH_TIME_S = 200_000.0
"""How long a sensor is expected to keep one level."""

BANK_FIELDS = [
    ("mean", "f8", BIAS_STATES),  # of the mixture
    ("covariance", "f8", (BIAS_STATES, BIAS_STATES)),
    ("thermal_rate", "f8"),
    ("wander", "f8"),
    ("bend", "f8"),
    ("members_behind_s", "f8"),
    ("weights", "f8", MEMBERS),
    ("means", "f8", (MEMBERS, BIAS_STATES)),
    ("covariances", "f8", (MEMBERS, BIAS_STATES, BIAS_STATES)),
]
SCRATCH_FIELDS = [
    ("jacobian", "f8", (2, 3, 3)),
    ("gain", "f8", BIAS_STATES),
    ("mean", "f8", BIAS_STATES),
    ("covariance", "f8", (BIAS_STATES, BIAS_STATES)),
]


@compiled
def restart_bank(bank: Record, mean: Floats, covariance: Floats, weights: Floats) -> None:
    """Give every member the same estimate."""
    for member in range(MEMBERS):
        bank.weights[member] = weights[member]
        copy_estimate(mean, covariance, bank.means[member], bank.covariances[member])
    bank.members_behind_s = 0.0
    _mix(bank)


@compiled
def update_bank(bank: Record, root: Floats, scratch: Record) -> None:
    """Bring the members up to the mixture's time, and take in a frame's stars."""
    duration_s, bank.members_behind_s = bank.members_behind_s, 0.0
    switched = duration_s / (duration_s + SWITCH_TIME_S)
    best = -math.inf
    for member in range(MEMBERS):
        mean, covariance = bank.means[member], bank.covariances[member]
        noise = (LEVELS[member, 0], LEVELS[member, 1])
        predict(mean, covariance, duration_s, bank.thermal_rate, noise, scratch.jacobian)
        # Some of a member's weight has just come over from the others, and brings their estimate with it.
        arrived = switched * LEVELS[member, 2]
        weight = (1.0 - switched) * bank.weights[member] + arrived + 1e-300
        _blend(mean, covariance, bank.mean[:], bank.covariance[:], arrived / weight)
        bank.weights[member] = math.log(weight) + update(mean, covariance, root, scratch.gain)[1]
        best = max(best, bank.weights[member])
    total = 0.0
    for member in range(MEMBERS):
        bank.weights[member] = math.exp(bank.weights[member] - best)
        total += bank.weights[member]
    for member in range(MEMBERS):
        bank.weights[member] /= total
    _mix(bank)


@compiled
def weigh_jump(bank: Record, found: Record, step_chance: float, scratch: Record) -> None:
    """Reweigh `found.weights` now that the bias has turned up at `found.mean`, which the mixture did not expect.

    Each member explains that by a step of `found.step_variance` or by its own noise. So one jump passes for a step,
    and a run of them for a rougher bias.
    """
    duration_s, total = bank.members_behind_s, 0.0
    mean, covariance = scratch.mean[:], scratch.covariance[:]
    for member in range(MEMBERS):
        copy_estimate(bank.means[member], bank.covariances[member], mean, covariance)
        noise = (LEVELS[member, 0], LEVELS[member, 1])
        predict(mean, covariance, duration_s, bank.thermal_rate, noise, scratch.jacobian)
        square = (found.mean[0] - mean[0]) ** 2 + (found.mean[1] - mean[1]) ** 2
        smooth = 0.5 * (covariance[0, 0] + covariance[1, 1] + found.covariance[0, 0] + found.covariance[1, 1])
        stepped = smooth + found.step_variance
        likelihood = math.exp(-0.5 * square / smooth) / smooth
        likelihood += step_chance * math.exp(-0.5 * min(square / stepped, 50.0)) / stepped
        arrived = LEVELS[member, 2] * duration_s / (duration_s + SWITCH_TIME_S)
        found.weights[member] = (found.weights[member] + arrived) * likelihood + 1e-200
        total += found.weights[member]
    for member in range(MEMBERS):
        found.weights[member] /= total


@compiled
def _blend(mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats, share: float) -> None:
    """Replace an estimate by the moments of its mixture with `share` of another."""
    for row in range(BIAS_STATES):
        apart = other_mean[row] - mean[row]
        for column in range(BIAS_STATES):
            spread = (1.0 - share) * (apart * (other_mean[column] - mean[column]))
            covariance[row, column] += share * (other_covariance[row, column] - covariance[row, column] + spread)
    for row in range(BIAS_STATES):
        mean[row] += share * (other_mean[row] - mean[row])


@compiled
def _mix(bank: Record) -> None:
    copy_estimate(bank.means[0], bank.covariances[0], bank.mean[:], bank.covariance[:])
    total = wander = bend = 0.0
    for member in range(MEMBERS):
        weight = bank.weights[member]
        total += weight
        if member > 0 and weight > 1e-9:
            _blend(bank.mean[:], bank.covariance[:], bank.means[member], bank.covariances[member], weight / total)
        # Averaged as standard deviations, or the least belief in the roughest level would outweigh all the rest.
        wander += weight * math.sqrt(LEVELS[member, 0])
        bend += weight * math.sqrt(LEVELS[member, 1])
    bank.wander, bank.bend = wander * wander, bend * bend
