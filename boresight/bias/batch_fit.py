"""The least-squares problem of a batch calibration: every sensor and every orbit together.

Every parameter is counted in sigmas of its prior, so one that is held has no slope and needs no special case. Each
arc's orbit is eliminated on its own (a Schur complement), so the work grows in step with the number of objects.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ, follow
from boresight.astro.reference_orbit import ReferenceOrbit
from boresight.bias.batch_model import PARAMETERS, SensorModel, slow_variance, true_times
from boresight.bias.batch_orbits import FORCE_MEAN, ORBIT_SIGMA, STATES, Arc
from boresight.estimation import least_squares
from boresight.estimation.least_squares import UNSEEN, lengths_of, solve_robustly, solve_scaled

_MEDIAN_LENGTHS = (0.6745, 1.1774, 1.5382, 1.8321)  # of unit noise on one axis, on two, and so on


class Rows(NamedTuple):
    """Residuals (n, m) in sigmas of the declared noise, and their slopes in sigmas of the priors."""

    residual: Floats
    by_sensor: Floats
    by_orbit: Floats | None = None

    noise: Floats | float = 1.0
    """The sigma of each, for a sighting. Infinite for a value that an echo lacks."""

    @property
    def counts(self) -> Integers:
        if self.by_orbit is None:
            return np.maximum(self.by_sensor.any(axis=2).sum(axis=1), 2)
        return np.isfinite(self.noise).sum(axis=1)


class Compared(NamedTuple):
    rows: list[Rows]
    lengths: Floats
    counts: Integers


@dataclass(frozen=True)
class ObjectBlock:
    """One sensor's sightings of one orbit: a reference, or the arc with this index."""

    sensor: int
    rows: Integers
    sightings: Records
    orbit: ReferenceOrbit | int


@dataclass(frozen=True)
class StarBlock:
    """What one sensor's stars say, frame by frame: `root @ angles = value`, with unit noise."""

    sensor: int
    times_ns: Integers
    root: Floats
    value: Floats
    frames: Records

    @staticmethod
    def of(sensor: int, frames: Records) -> "StarBlock":
        information = frames["star_information"]
        with_jitter = np.eye(3) + information * (frames["jitter"] ** 2 + slow_variance(frames))[:, None, None]
        strengths, axes = np.linalg.eigh(np.linalg.solve(with_jitter, information))
        vector = np.linalg.solve(with_jitter, frames["star_vector"][:, :, None])
        seen = strengths > 1e-12 * strengths[:, -1:]  # a lone star says nothing of a turn about itself
        roots, axes = np.sqrt(np.where(seen, strengths, 1.0)), axes.swapaxes(1, 2)
        return StarBlock(
            sensor, frames["time_ns"], (seen * roots)[:, :, None] * axes, seen * (axes @ vector)[..., 0] / roots, frames
        )


@dataclass(frozen=True)
class Point:
    """A value for every parameter."""

    sensors: Floats
    orbits: Floats


@dataclass(frozen=True)
class Step(least_squares.Step):
    covariance: Floats
    """Of all the sensors' parameters, in sigmas of their priors."""
    orbits: list[tuple[Floats, Integers, Floats]]
    """For each arc: its covariance if the sensors were known, and how it leans on which of their parameters."""


@dataclass(frozen=True)
class Fit:
    point: Point
    rows: list[Rows]
    """For each block, as are `kept` and `scales`."""
    kept: list[np.ndarray]
    scales: list[float]
    """The noise found, as a multiple of the noise declared. Never below 1."""
    step: Step
    converged: bool


@dataclass(frozen=True)
class Problem:
    models: Sequence[SensorModel]
    blocks: Sequence[ObjectBlock | StarBlock]
    environment: Environment
    arcs: Sequence[Arc] = field(default_factory=list)

    def fit(self, sensors: Floats) -> Fit:
        """Start from these values (sensors, PARAMETERS) and the arcs' first guesses."""
        peers = [2 * block.sensor + isinstance(block, StarBlock) for block in self.blocks]
        found = solve_robustly(self, self._start(sensors), np.repeat(peers, self._sizes).astype(np.int64))
        scales = [float(part[0]) for part in self._by_block(found.scales)]
        rows, kept = found.compared.rows, self._by_block(found.kept)
        return Fit(self._point(found.point), rows, kept, scales, found.step, found.converged)

    def evaluate(self, sensors: Floats) -> Fit:
        """The covariance at these values and the arcs' states, with every sighting at its declared noise."""
        start = self._start(sensors)
        compared = self.compare(start)
        kept = compared.lengths < UNSEEN
        step = self.step(start, compared, kept.astype(float))
        return Fit(
            self._point(start), compared.rows, self._by_block(kept), [1.0] * len(self.blocks), step, converged=True
        )

    @property
    def _sizes(self) -> list[int]:
        return [len(block.times_ns if isinstance(block, StarBlock) else block.rows) for block in self.blocks]

    def _by_block(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, np.cumsum(self._sizes))[:-1]

    def _start(self, sensors: Floats) -> Floats:
        return np.concatenate([sensors.ravel(), *(arc.state for arc in self.arcs)])

    def _point(self, values: Floats) -> Point:
        sensors, orbits = np.split(values, [PARAMETERS * len(self.models)])
        return Point(sensors.reshape(-1, PARAMETERS), orbits.reshape(-1, STATES))

    def compare(self, point: Floats) -> Compared:
        rows = [self._compare(block, self._point(point)) for block in self.blocks]
        lengths = np.concatenate([np.empty(0), *(lengths_of(row.residual) for row in rows)])
        counts = np.concatenate([np.empty(0, np.int64), *(row.counts for row in rows)])
        return Compared(rows, lengths, counts)

    def _compare(self, block: ObjectBlock | StarBlock, point: Point) -> Rows:
        model, values = self.models[block.sensor], point.sensors[block.sensor]
        if isinstance(block, StarBlock):
            angles, slopes = model.angles(values, block.times_ns, block.frames["gimbal"])
            return Rows(block.value - (block.root @ angles[:, :, None])[..., 0], block.root @ slopes * model.sigma)
        times_ns, slopes = true_times(values, block.sightings), np.zeros((len(block.rows), ORBIT, STATES))
        if isinstance(block.orbit, ReferenceOrbit):
            path = block.orbit.states(times_ns)
        else:
            path, slopes = follow(
                point.orbits[block.orbit], self.arcs[block.orbit].epoch_ns, times_ns, self.environment
            )
        view = model.view(values, block.sightings, path)
        ranges_m = np.fmax(np.linalg.norm(path[:, POSITION_XYZ] - block.sightings["position"], axis=1), 1.0)
        noise = np.sqrt(view.noise**2 + slow_variance(block.sightings, ranges_m)[:, None])
        by_orbit = view.by_position @ slopes[:, POSITION_XYZ] + view.by_velocity @ slopes[:, VELOCITY_XYZ]
        by_sensor = np.nan_to_num(view.by_sensor * model.sigma / noise[..., None])
        residual = np.nan_to_num(view.residual / noise, nan=UNSEEN).clip(-UNSEEN, UNSEEN)
        return Rows(residual, by_sensor, np.nan_to_num(by_orbit * ORBIT_SIGMA / noise[..., None]), noise)

    def _departures(self, point: Point) -> tuple[Floats, Floats]:
        """How many sigmas each parameter lies from its prior."""
        means, sigmas = np.array([(model.mean, model.sigma) for model in self.models]).swapaxes(0, 1)
        orbits = np.zeros_like(point.orbits)
        orbits[:, ORBIT:] = (point.orbits[:, ORBIT:] - FORCE_MEAN) / ORBIT_SIGMA[ORBIT:]
        return ((point.sensors - means) / np.where(sigmas > 0, sigmas, np.inf)).ravel(), orbits

    def departure(self, point: Floats) -> float:
        return float(sum(np.sum(part**2) for part in self._departures(self._point(point))))

    def step(self, point: Floats, compared: Compared, weights: Floats) -> Step:
        """The Gauss-Newton step, and the inverse of the Fisher information with the priors added."""
        departures, orbit_departures = self._departures(self._point(point))
        information, pull = np.zeros((len(departures), len(departures))), -departures
        orbit_information, orbit_pull = np.tile(np.eye(STATES), (len(self.arcs), 1, 1)), -orbit_departures
        links: list[list[tuple[Integers, Floats]]] = [[] for _ in self.arcs]
        for block, row, weight in zip(self.blocks, compared.rows, self._by_block(weights), strict=True):
            own, root = PARAMETERS * block.sensor + np.arange(PARAMETERS), np.sqrt(weight)[:, None]
            residual = (root * row.residual).ravel()
            by_sensor = (root[..., None] * row.by_sensor).reshape(-1, PARAMETERS)
            information[np.ix_(own, own)] += by_sensor.T @ by_sensor
            pull[own] += residual @ by_sensor
            if row.by_orbit is not None and isinstance(block, ObjectBlock) and isinstance(block.orbit, int):
                by_orbit = (root[..., None] * row.by_orbit).reshape(-1, STATES)
                orbit_information[block.orbit] += by_orbit.T @ by_orbit
                orbit_pull[block.orbit] += residual @ by_orbit
                links[block.orbit].append((own, by_orbit.T @ by_sensor))

        orbits, gain = [], 0.0
        for arc, linked in enumerate(links):
            own, link = np.concatenate([own for own, _ in linked]), np.hstack([link for _, link in linked])
            solved = solve_scaled(orbit_information[arc], np.c_[np.eye(STATES), link])
            alone, lean = solved[:, :STATES], solved[:, STATES:]
            information[np.ix_(own, own)] -= link.T @ lean
            pull[own] -= orbit_pull[arc] @ lean
            gain += orbit_pull[arc] @ alone @ orbit_pull[arc]
            orbits.append((alone, own, lean))

        sigmas = np.array([model.sigma for model in self.models])
        free = np.ix_(sigmas.ravel() > 0, sigmas.ravel() > 0)
        strengths, axes = np.linalg.eigh(information[free])
        covariance = np.zeros_like(information)
        covariance[free] = axes / (1 + strengths.clip(0)) @ axes.T  # rounding can leave a blind direction below zero
        change = covariance @ pull
        orbit_change = [alone @ orbit_pull[arc] - lean @ change[own] for arc, (alone, own, lean) in enumerate(orbits)]
        moved = np.concatenate([change * sigmas.ravel(), *(part * ORBIT_SIGMA for part in orbit_change)])
        return Step(moved, float(gain + pull @ change), False, covariance, orbits)


def has_pattern(residuals: Floats) -> bool:
    """Whether residuals (n, m), in time order, hold more than noise, which would cancel over a stretch."""
    stretches, residuals = min(len(residuals) // 10, 16), residuals[:, residuals.any(axis=0)]
    if stretches < 4 or not residuals.size:
        return False
    scatter = np.median(np.linalg.norm(np.diff(residuals, axis=0), axis=1)) / math.sqrt(2)
    scatter /= _MEDIAN_LENGTHS[residuals.shape[1] - 1]
    drift = np.mean([np.median(part, axis=0) ** 2 for part in np.array_split(residuals, stretches)])
    by_chance = math.pi / 2 * stretches / len(residuals)  # the variance of a median
    return bool(drift > scatter**2 * (4 * by_chance + 0.01))
