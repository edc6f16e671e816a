"""What a batch calibration found, and what its geometry left open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.propagation import follow
from boresight.bias.batch_fit import Fit, ObjectBlock, Problem, Rows, StarBlock, has_pattern
from boresight.bias.batch_model import CLOCK, COSINE, FREQUENCY, MOUNT, PARAMETERS, SINE
from boresight.bias.batch_orbits import ORBIT_SIGMA
from boresight.sensors.measurement import MOST_VALUES

QUANTITIES = ("azimuth", "elevation", "roll", "clock")

# Shares of the prior's sigma that remain, and the correlation, at which a parameter is called undetermined.
_UNMEASURED, _LOOSE, _TIED = 0.5, 0.1, 0.95


@dataclass(frozen=True)
class SensorEstimate:
    bias: Floats
    """Azimuth, elevation and roll in radians, each the mean over the data if there is thermal drift; then the clock.

    A radar or a laser has its range bias, in metres, in place of roll.
    """
    covariance: Floats
    """(4, 4). Zero for what was held."""
    prior_sigmas: Floats
    thermal_amplitudes_rad: Floats
    thermal_period_s: float
    noise_scale: float
    """Its sightings' scatter over the declared noise, if clearly above 1. The covariance allows for it."""
    patterned: bool
    """Its residuals are not noise alone, so the model lacks something and the covariance is too small."""
    star_residuals: Floats
    """(n, 2): azimuth and elevation, measured less fitted, of each frame with stars."""
    star_times_ns: Integers
    star_used: np.ndarray
    mount_rad: Floats
    """(2, 3): the mount's error about each of its axes, and the sigmas."""

    @property
    def star_frames(self) -> int:
        return int(self.star_used.sum())


@dataclass(frozen=True)
class OrbitEstimate:
    object: int
    first_ns: int
    time_ns: int
    """Of its last sighting, and of `state`."""
    state: Floats
    covariance: Floats
    cross_covariance: Floats
    """(6, 4 * sensors): with the biases, in the order of `Calibration.covariance`."""


@dataclass(frozen=True)
class Calibration:
    sensors: dict[int, SensorEstimate]
    orbits: list[OrbitEstimate]
    covariance: Floats
    """The Cramer-Rao covariance of all the biases, four to a sensor, with the priors' information added."""
    undetermined: list[list[tuple[int, str]]]
    """Groups of (sensor, quantity) that the data cannot tell apart. A group of one is not measured at all."""
    objects: Integers
    """For each sighting: the key of its reference orbit, or else its own label."""
    residuals: Floats
    """(sightings, 2), in radians along the camera's x and y. NaN for one that had no orbit to be compared with.

    An echo's are of its azimuth and elevation, and NaN where it has none.
    """
    used: np.ndarray
    rejected: np.ndarray
    rivals: Mapping[tuple[int, int], int]
    """For a (sensor, label) whose identity is in doubt, the reference orbit that came second."""
    converged: bool
    range_residuals: Floats
    """(sightings, 2): of an echo's range and range rate, and otherwise NaN."""


def summarise(
    problem: Problem,
    fit: Fit,
    keys: list[int],
    sightings: Records,
    objects: Integers,
    rivals: Mapping[tuple[int, int], int],
) -> Calibration:
    residuals = np.full((len(sightings), MOST_VALUES), np.nan)
    used, compared = np.zeros(len(sightings), bool), np.zeros(len(sightings), bool)
    for block, rows, kept in zip(problem.blocks, fit.rows, fit.kept, strict=True):
        if isinstance(block, ObjectBlock):
            noise = np.where(np.isfinite(rows.noise), rows.noise, np.nan)
            residuals[block.rows, : rows.residual.shape[1]] = rows.residual * noise
            used[block.rows], compared[block.rows] = kept, True

    # The biases that are reported are a linear function of the parameters that were fitted.
    reading, sensors = np.zeros((4 * len(keys), PARAMETERS * len(keys))), {}
    for index, key in enumerate(keys):
        own = slice(PARAMETERS * index, PARAMETERS * (index + 1))
        sensors[key], reading[4 * index : 4 * index + 4, own] = _sensor(
            problem, fit, index, sightings[sightings["sensor"] == key], fit.step.covariance[own, own]
        )
    with_biases = fit.step.covariance @ reading.T
    covariance = _symmetric(reading @ with_biases)

    orbits = []
    for arc, state, (alone, columns, lean) in zip(problem.arcs, fit.point.orbits, fit.step.orbits, strict=True):
        first_ns, last_ns = sightings["time_ns"][arc.rows[[0, -1]]].tolist()
        path, slopes = follow(state, arc.epoch_ns, np.array([last_ns]), problem.environment)
        carry = slopes[0] * ORBIT_SIGMA
        spread = carry @ (alone + lean @ fit.step.covariance[np.ix_(columns, columns)] @ lean.T) @ carry.T
        cross = -carry @ lean @ with_biases[columns]
        orbits.append(OrbitEstimate(int(objects[arc.rows[0]]), first_ns, last_ns, path[0], _symmetric(spread), cross))

    groups = _undetermined(covariance, np.linalg.norm(reading, axis=1))
    undetermined = [[(keys[member // 4], QUANTITIES[member % 4]) for member in group] for group in groups]
    angles, ranges = np.hsplit(residuals, 2)
    rejected = compared & ~used
    return Calibration(
        sensors, orbits, covariance, undetermined, objects, angles, used, rejected, rivals, fit.converged, ranges
    )


def _sensor(
    problem: Problem, fit: Fit, index: int, sightings: Records, covariance: Floats
) -> tuple[SensorEstimate, Floats]:
    """A sensor's estimate, and the derivatives of its bias by its parameters."""
    model, values = problem.models[index], fit.point.sensors[index]
    noise_scale, patterned, star_gimbals = 1.0, False, np.empty((0, 2))
    star_times_ns, star_residuals, star_kept = np.empty(0, np.int64), np.empty((0, 2)), np.empty(0, bool)
    for block, rows, kept, scale in zip(problem.blocks, fit.rows, fit.kept, fit.scales, strict=True):
        if block.sensor != index:
            continue
        patterned |= has_pattern(
            rows.residual[kept] if isinstance(block, ObjectBlock) else _sideways(block, rows)[kept]
        )
        if isinstance(block, ObjectBlock):
            noise_scale = scale
        else:
            star_times_ns, star_gimbals, star_kept = block.times_ns, block.frames["gimbal"], kept
            star_residuals = _sideways(block, rows)
    frames_ns, once = np.unique(np.r_[sightings["time_ns"], star_times_ns], return_index=True)
    gimbals = np.r_[sightings["gimbal"], star_gimbals][once]
    angles, slopes = (
        model.angles(values, frames_ns, gimbals) if len(once) else model.angles(values, np.array([model.epoch_ns]))
    )
    reading = np.vstack([slopes.mean(axis=0), np.eye(PARAMETERS)[CLOCK]]) * model.sigma
    estimate = SensorEstimate(
        bias=np.r_[angles.mean(axis=0), values[CLOCK]],
        covariance=_symmetric(reading @ covariance @ reading.T),
        prior_sigmas=np.linalg.norm(reading, axis=1),
        thermal_amplitudes_rad=np.hypot(values[COSINE : COSINE + 2], values[SINE : SINE + 2]),
        thermal_period_s=math.tau / abs(model.rate * float(values[FREQUENCY])),
        noise_scale=noise_scale,
        patterned=patterned,
        star_used=star_kept,
        star_residuals=star_residuals,
        star_times_ns=star_times_ns,
        mount_rad=np.array([values[MOUNT:], model.sigma[MOUNT:] * np.sqrt(np.diag(covariance)[MOUNT:])]),
    )
    return estimate, reading


def _sideways(block: StarBlock, rows: Rows) -> Floats:
    """The stars' residuals as azimuth and elevation, in radians."""
    return (np.linalg.pinv(block.root[:, :, :2]) @ rows.residual[:, :, None])[..., 0]


def _undetermined(covariance: Floats, prior_sigmas: Floats) -> list[list[int]]:
    """Parameters that stay loose and move together, and those that the data hardly narrowed."""
    from scipy.sparse.csgraph import connected_components

    free = np.flatnonzero(prior_sigmas > 0)
    sigmas = np.sqrt(np.diag(covariance)[free])
    share = sigmas / prior_sigmas[free]
    tied = np.abs(covariance[np.ix_(free, free)]) > _TIED * np.outer(sigmas, sigmas)
    count, labels = connected_components(tied & (np.maximum.outer(share, share) > _LOOSE), directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    return [free[group].tolist() for group in groups if len(group) > 1 or share[group[0]] > _UNMEASURED]


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2
