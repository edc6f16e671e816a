"""Iterated least squares over sensors and orbits, with outliers set aside.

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
from boresight.astro.propagation import STATES
from boresight.bias.batch_model import PARAMETERS, SensorModel, noise_of, true_times
from boresight.bias.batch_orbits import FORCE_MEAN, ORBIT_SIGMA, Arc, ReferenceOrbit, follow

GATE = 4.0
"""A residual longer than this many sigmas is an outlier. One good sighting in 3,000 is."""
MEDIAN_LENGTH = math.sqrt(math.log(4))
"""Of a residual with unit noise on two axes."""

_UNSEEN = 1e9  # the residual, in sigmas, of an object that cannot have been seen
_MOST_STEPS = 24
_SETTLED = 0.01  # in chi-square: a step of a tenth of a sigma


class Rows(NamedTuple):
    """Residuals (n, m) in sigmas of the declared noise, and their slopes in sigmas of the priors."""

    residual: Floats
    by_sensor: Floats
    by_orbit: Floats | None = None

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.residual, axis=1)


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

    @staticmethod
    def of(sensor: int, frames: Records) -> "StarBlock":
        information = frames["star_information"]
        with_jitter = np.eye(3) + information * np.outer(frames["jitter"] ** 2, [1.0, 1.0, 0.0])[:, None, :]
        strengths, axes = np.linalg.eigh(np.linalg.solve(with_jitter, information))
        vector = np.linalg.solve(with_jitter, frames["star_vector"][:, :, None])
        seen = strengths > 1e-12 * strengths[:, -1:]  # a lone star says nothing of a turn about itself
        roots, axes = np.sqrt(np.where(seen, strengths, 1.0)), axes.swapaxes(1, 2)
        return StarBlock(
            sensor, frames["time_ns"], (seen * roots)[:, :, None] * axes, seen * (axes @ vector)[..., 0] / roots
        )


@dataclass(frozen=True)
class Point:
    """A value for every parameter."""

    sensors: Floats
    orbits: Floats


@dataclass(frozen=True)
class Step:
    change: Point
    gain: float
    """The fall in chi-square that the linear model promises."""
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
        point = self._start(sensors)
        rows = self.compare(point)
        # Cauchy weights as wide as the present residuals pull in from far off, and let go of outliers on the way.
        for _ in range(_MOST_STEPS):
            widths = self._typical_lengths(rows)
            weights = [1 / (1 + (row.lengths / (3 * width)) ** 2) for row, width in zip(rows, widths, strict=True)]
            point, rows, gain = self._descend(point, rows, weights)
            if gain < min(widths, default=1.0) ** 2:
                break
        for attempt in range(_MOST_STEPS):
            if attempt < _MOST_STEPS // 4:  # then the choice stands, lest a sighting on the gate go in and out for ever
                widths = self._typical_lengths(rows)
                kept = [row.lengths < min(GATE * width, _UNSEEN) for row, width in zip(rows, widths, strict=True)]
                scales = self._noise_scales(rows, kept)
            weights = [keep / scale**2 for keep, scale in zip(kept, scales, strict=True)]
            point, rows, gain = self._descend(point, rows, weights)
            if gain < _SETTLED:
                break
        step = self.solve(point, rows, weights)
        return Fit(point, rows, kept, scales, step, converged=step.gain < 1.0)

    def evaluate(self, sensors: Floats) -> Fit:
        """The covariance at these values and the arcs' states, with every sighting at its declared noise."""
        point = self._start(sensors)
        rows = self.compare(point)
        kept = [row.lengths < _UNSEEN for row in rows]
        step = self.solve(point, rows, [keep.astype(float) for keep in kept])
        return Fit(point, rows, kept, [1.0] * len(rows), step, converged=True)

    def _start(self, sensors: Floats) -> Point:
        return Point(sensors, np.array([arc.state for arc in self.arcs]).reshape(-1, STATES))

    def compare(self, point: Point) -> list[Rows]:
        return [self._compare(block, point) for block in self.blocks]

    def _compare(self, block: ObjectBlock | StarBlock, point: Point) -> Rows:
        model, values = self.models[block.sensor], point.sensors[block.sensor]
        if isinstance(block, StarBlock):
            angles, slopes = model.angles(values, block.times_ns)
            return Rows(block.value - (block.root @ angles[:, :, None])[..., 0], block.root @ slopes * model.sigma)
        times_ns, noise = true_times(values, block.sightings), noise_of(block.sightings)[:, None, None]
        if isinstance(block.orbit, ReferenceOrbit):
            view, by_orbit = model.view(values, block.sightings, block.orbit.states(times_ns)), None
        else:
            path, slopes = follow(
                point.orbits[block.orbit], self.arcs[block.orbit].epoch_ns, times_ns, self.environment
            )
            view = model.view(values, block.sightings, path)
            by_orbit = np.nan_to_num(view.by_position @ slopes[:, :3] * ORBIT_SIGMA / noise)
        residual = np.nan_to_num(view.residual / noise[:, 0], nan=_UNSEEN).clip(-_UNSEEN, _UNSEEN)
        return Rows(residual, np.nan_to_num(view.by_sensor * model.sigma / noise), by_orbit)

    def _peers(self) -> list[list[int]]:
        """The blocks that share a noise level: a sensor's objects, or its stars."""
        groups: dict[tuple[int, type], list[int]] = {}
        for index, block in enumerate(self.blocks):
            groups.setdefault((block.sensor, type(block)), []).append(index)
        return list(groups.values())

    def _typical_lengths(self, rows: list[Rows]) -> list[float]:
        widths = [1.0] * len(rows)
        for peers in self._peers():
            lengths = np.concatenate([rows[index].lengths for index in peers])
            seen = lengths[lengths < _UNSEEN]
            for index in peers if len(seen) else ():
                widths[index] = max(1.0, float(np.median(seen)) / MEDIAN_LENGTH)
        return widths

    def _noise_scales(self, rows: list[Rows], kept: list[np.ndarray]) -> list[float]:
        """The declared noise stands unless the residuals exceed it by three standard errors."""
        scales = [1.0] * len(rows)
        for peers in self._peers():
            residuals = np.concatenate([rows[index].residual[kept[index]].ravel() for index in peers])
            count = max(int(np.count_nonzero(residuals)), 1)
            variance = residuals @ residuals / count
            for index in peers if variance > 1 + 3 * math.sqrt(2 / count) else ():
                scales[index] = math.sqrt(variance)
        return scales

    def _departures(self, point: Point) -> tuple[Floats, Floats]:
        """How many sigmas each parameter lies from its prior."""
        means, sigmas = np.array([(model.mean, model.sigma) for model in self.models]).swapaxes(0, 1)
        orbits = np.zeros_like(point.orbits)
        orbits[:, 6:] = (point.orbits[:, 6:] - FORCE_MEAN) / ORBIT_SIGMA[6:]
        return ((point.sensors - means) / np.where(sigmas > 0, sigmas, np.inf)).ravel(), orbits

    def _cost(self, point: Point, rows: list[Rows], weights: list[Floats]) -> float:
        misfit = sum(weight @ row.lengths**2 for row, weight in zip(rows, weights, strict=True))
        return float(misfit + sum(np.sum(part**2) for part in self._departures(point)))

    def _descend(self, point: Point, rows: list[Rows], weights: list[Floats]) -> tuple[Point, list[Rows], float]:
        """Take the longest share of a Gauss-Newton step that lowers the cost."""
        step, cost = self.solve(point, rows, weights), self._cost(point, rows, weights)
        for share in 0.3 ** np.arange(6 if step.gain > _SETTLED else 1):
            moved = Point(point.sensors + share * step.change.sensors, point.orbits + share * step.change.orbits)
            moved_rows = self.compare(moved)
            if self._cost(moved, moved_rows, weights) < cost:
                return moved, moved_rows, step.gain
        return point, rows, 0.0

    def solve(self, point: Point, rows: list[Rows], weights: list[Floats]) -> Step:
        """The Gauss-Newton step, and the inverse of the Fisher information with the priors added."""
        departures, orbit_departures = self._departures(point)
        information, pull = np.zeros((len(departures), len(departures))), -departures
        orbit_information, orbit_pull = np.tile(np.eye(STATES), (len(self.arcs), 1, 1)), -orbit_departures
        links: list[list[tuple[Integers, Floats]]] = [[] for _ in self.arcs]
        for block, row, weight in zip(self.blocks, rows, weights, strict=True):
            own, root = PARAMETERS * block.sensor + np.arange(PARAMETERS), np.sqrt(weight)[:, None]
            residual, by_sensor = (
                (root * row.residual).ravel(),
                (root[..., None] * row.by_sensor).reshape(-1, PARAMETERS),
            )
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
            solved = _solve_scaled(orbit_information[arc], np.c_[np.eye(STATES), link])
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
        moved = Point(change.reshape(sigmas.shape) * sigmas, np.reshape(orbit_change, (-1, STATES)) * ORBIT_SIGMA)
        return Step(moved, float(gain + pull @ change), covariance, orbits)


def has_pattern(residuals: Floats) -> bool:
    """Whether residuals (n, m), in time order, hold more than noise, which would cancel over a stretch."""
    stretches = min(len(residuals) // 10, 16)
    if stretches < 4:
        return False
    scatter = np.median(np.linalg.norm(np.diff(residuals, axis=0), axis=1)) / math.sqrt(2) / MEDIAN_LENGTH
    drift = np.mean([np.median(part, axis=0) ** 2 for part in np.array_split(residuals, stretches)])
    by_chance = math.pi / 2 * stretches / len(residuals)  # the variance of a median
    return bool(drift > scatter**2 * (4 * by_chance + 0.01))


def _solve_scaled(information: Floats, right: Floats) -> Floats:
    scale = 1 / np.sqrt(np.diag(information))[:, None]
    return scale * np.linalg.solve(information * scale * scale.T + 1e-15 * np.eye(len(scale)), scale * right)
