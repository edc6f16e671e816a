"""Least-squares orbits through arcs, with each sensor's errors as unknowns that its points share.

A fit is kept as a quadratic form: for whitened residuals r with Jacobian J it is [J r]'[J r], so that the cost of a
correction p is (p, -1)' M (p, -1). Unknowns can then be integrated out, and fits that share a sensor can be added.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.environment import Environment
from boresight.astro.propagation import COASTING, ORBIT, POSITION, POSITION_XYZ, STATES
from boresight.compiled import compiled
from boresight.estimation.arcs import ERRORS, Arc
from boresight.estimation.least_squares import UNSEEN, Solution, Step, solve, solve_robustly

BROAD_SIGMAS = np.array(3 * [1e6] + 3 * [3e3])
NEIGHBOURS = 300.0
"""About how many objects lie within BROAD_SIGMAS of one in low orbit: the odds against any one coincidence."""
MOST_ITERATIONS = 12
SETTLED = 3e-4  # of the range; a smaller correction is linear to a tenth of a microradian

_BROAD_WEIGHTS, _BROAD_LOG_DETERMINANT = np.diag(BROAD_SIGMAS**-2.0), float(2.0 * np.log(BROAD_SIGMAS).sum())
_LONE_PRIOR = np.diag([*BROAD_SIGMAS**-2.0, *np.ones(ERRORS), 0.0])


@dataclass(frozen=True)
class Fit:
    arcs: list[Arc]
    epoch_ns: int
    mean: Floats
    """The state, then each arc's ERRORS."""
    normal: Floats
    """With the orbit's prior, and without that of the ERRORS."""
    parts: list[Floats]
    """Each arc's own quadratic form."""
    prior_log_determinant: float
    misfit: float
    range_m: float
    kept: np.ndarray
    """For the points of each arc in turn: False for an outlier."""
    scales: Floats
    """For the same: the noise found, as a multiple of the noise declared."""

    @cached_property
    def covariance(self) -> Floats:
        return np.linalg.inv(_with_error_prior(self.normal)[:-1, :-1]).astype(np.float64)

    @property
    def position_sigma_m(self) -> float:
        return math.sqrt(abs(np.trace(self.covariance[POSITION_XYZ, POSITION_XYZ])))

    def distance_to(self, other: "Fit") -> float:
        return math.dist(self.mean[POSITION_XYZ], other.mean[POSITION_XYZ])

    def odds_form(self) -> Floats:
        """As a quadratic form in the ERRORS, -2 log of the odds that the fit is true and the arcs are not strangers."""
        form, unused = self.normal.copy(), np.empty(ORBIT + ERRORS)
        constant = _eliminate(form, ORBIT, unused) + self.prior_log_determinant + 2.0 * math.log(NEIGHBOURS)
        for part in self.parts:
            alone = part + _LONE_PRIOR
            constant -= _eliminate(alone, ORBIT + ERRORS, unused) + alone[-1, -1] + _BROAD_LOG_DETERMINANT
        form = form[ORBIT:, ORBIT:]
        form[-1, -1] += constant
        return form


def fit_orbit(
    arcs: list[Arc], epoch_ns: int, guess: Floats, prior: Floats | None = None, environment: Environment | None = None
) -> Fit | None:
    """The orbit that passes through all the points of the arcs, or None if there is none.

    With a `prior` covariance, `guess` is its mean. With no `environment` the object coasts. `guess` may go on with the
    force coefficients, which are held.
    """
    problem = _Problem(arcs, epoch_ns, guess, prior, environment, gives_up=True)
    solution = solve(problem, problem.start, MOST_ITERATIONS)
    return problem.fit_of(solution) if solution.converged and solution.step.misfit < problem.limit else None


def fit_orbit_robustly(arcs: list[Arc], epoch_ns: int, guess: Floats, environment: Environment | None) -> Fit | None:
    """The orbit that passes through most of the points, whatever their noise. None if the search goes astray."""
    problem = _Problem(arcs, epoch_ns, guess, None, environment, gives_up=False)
    peers = np.repeat(np.arange(len(arcs)), [len(arc.rows) for arc in arcs])
    solution = solve_robustly(problem, problem.start, peers)
    return None if math.isnan(solution.step.gain) else problem.fit_of(solution)


def typical_miss(arcs: list[Arc], epoch_ns: int, guess: Floats) -> float:
    """By how many sigmas a coasting guess misses the arc that it fits worst."""
    problem = _Problem(arcs, epoch_ns, guess, None, None, gives_up=False)
    lengths = np.split(problem.compare(problem.start).lengths, np.cumsum([len(arc.rows) for arc in arcs])[:-1])
    return max(float(np.median(part)) for part in lengths)


class _Compared(NamedTuple):
    lines: list[Floats]
    lengths: Floats
    counts: Integers


@dataclass(frozen=True)
class _Step(Step):
    parts: list[Floats]
    normal: Floats
    misfit: float
    range_m: float


class _Problem:
    def __init__(
        self,
        arcs: list[Arc],
        epoch_ns: int,
        guess: Floats,
        prior: Floats | None,
        environment: Environment | None,
        gives_up: bool,
    ) -> None:
        self._arcs, self._epoch_ns, self._prior, self._steps = arcs, epoch_ns, prior, 0
        self.start, self._state = np.zeros(ORBIT + ERRORS * len(arcs)), np.zeros(STATES)
        self._state[: min(len(guess), STATES)], self.start[:ORBIT] = guess[:STATES], guess[:ORBIT]
        self._weights = _BROAD_WEIGHTS if prior is None else np.linalg.inv(prior)
        # Only one sensor's arc with no prior is far from linear. Otherwise a gross misfit will not go away.
        self._gives_up = gives_up and (prior is not None or len(arcs) > 1)
        self._origin = arcs[0].points["frame"]["position"][arcs[0].rows[-1]]
        first_ns = min(int(arc.times_ns[0]) for arc in arcs)
        self._span_s, self._sky, self.limit = abs(epoch_ns - first_ns) * 1e-9, (COASTING, COASTING), math.inf
        if environment:
            self._sky = environment.gravity_for(guess, self._span_s), environment.ephemeris(first_ns, epoch_ns)

    def compare(self, point: Floats) -> _Compared:
        self._state[:ORBIT] = point[:ORBIT]
        lines = [arc.lines(self._state, self._epoch_ns, *self._sky) for arc in self._arcs]
        total, start = sum(map(len, lines)), 0
        lengths, counts = np.empty(total), np.zeros(total, np.int64)
        for index, part in enumerate(lines):
            _measure(part, point[ORBIT + ERRORS * index :], lengths[start:], counts[start:])
            start += len(part)
        return _Compared(lines, lengths, counts)

    def departure(self, point: Floats) -> float:
        apart = point[:ORBIT] - self.start[:ORBIT]
        return float(point[ORBIT:] @ point[ORBIT:] + (0.0 if self._prior is None else apart @ self._weights @ apart))

    def step(self, point: Floats, compared: _Compared, weights: Floats) -> _Step:
        size, parts, start = len(point), [], 0
        normal, solved = np.zeros((size + 1, size + 1)), np.empty(size)
        for index, lines in enumerate(compared.lines):
            parts.append(np.zeros((ORBIT + ERRORS + 1, ORBIT + ERRORS + 1)))
            _accumulate(lines, weights[start:], parts[-1])
            normal[_places(len(self._arcs), index)] += parts[-1]
            start += len(lines)
        normal[:ORBIT, :ORBIT] += self._weights
        if self._prior is not None:
            apart = self.start[:ORBIT] - point[:ORBIT]
            normal[:ORBIT, -1] = normal[-1, :ORBIT] = normal[-1, :ORBIT] + self._weights @ apart
            normal[-1, -1] += apart @ self._weights @ apart
        reduced = _with_error_prior(normal)
        _eliminate(reduced, size, solved)
        solved[ORBIT:] -= point[ORBIT:]
        freedom = max(int(compared.counts.sum()) - (ORBIT if self._prior is None else 0), 0)
        self.limit, misfit = 1.3 * freedom + 5.0 * math.sqrt(2.0 * freedom) + 4.0, float(reduced[-1, -1])
        x, y, z, u, v, w = solved[:ORBIT].tolist()
        range_m = math.dist(point[POSITION_XYZ] + (x, y, z), self._origin)
        exact = math.hypot(x, y, z, self._span_s * math.hypot(u, v, w)) < SETTLED * range_m
        hopeless = self._gives_up and not exact and misfit > (2.0 if self._steps else 100.0) * self.limit
        hopeless |= not 0.0 < range_m < math.inf or (self._gives_up and compared.lengths.max() >= UNSEEN)
        gain = math.nan if hopeless else float(weights @ compared.lengths**2) + self.departure(point) - misfit
        self._steps += 1
        return _Step(solved, gain, exact, parts, normal, misfit, range_m)

    def fit_of(self, solution: Solution[_Compared, _Step]) -> Fit | None:
        step = solution.step
        if not 1.0 < step.range_m < 1e10:
            return None
        volume = _BROAD_LOG_DETERMINANT if self._prior is None else np.linalg.slogdet(self._prior)[1]
        found = (solution.point, step.normal, step.parts, volume, step.misfit, step.range_m)
        return Fit(self._arcs, self._epoch_ns, *found, solution.kept, solution.scales)


@cache
def _places(arcs: int, index: int) -> tuple[Integers, ...]:
    places = [*range(ORBIT), *range(ORBIT + ERRORS * index, ORBIT + ERRORS * (index + 1)), ORBIT + ERRORS * arcs]
    return np.ix_(places, places)


def _with_error_prior(normal: Floats) -> Floats:
    total, stride = normal.copy(), len(normal) + 1
    total.ravel()[ORBIT * stride : -1 : stride] += 1.0
    return total


@compiled
def _measure(lines: Floats, errors: Floats, lengths: Floats, counts: Integers) -> None:
    """Each point's residual under these ERRORS, and its number of values. One that cannot be seen loses its lines."""
    for point in range(len(lines)):
        square = 0.0
        for value in range(lines.shape[1]):
            line = lines[point, value]
            residual = line[ORBIT + ERRORS]
            counts[point] += line[POSITION] != 0.0 or residual != 0.0
            for column in range(ERRORS):
                residual -= line[ORBIT + column] * errors[column]
            square += residual * residual
        lengths[point] = math.sqrt(square) if square < UNSEEN * UNSEEN else UNSEEN
        for value in range(lines.shape[1] if lengths[point] == UNSEEN else 0):
            for column in range(lines.shape[2]):
                lines[point, value, column] = 0.0


@compiled
def _accumulate(lines: Floats, weights: Floats, normal: Floats) -> None:
    for point in range(len(lines)):
        for value in range(lines.shape[1]):
            line = lines[point, value]
            for row in range(len(normal) if line[POSITION] != 0.0 or line[ORBIT + ERRORS] != 0.0 else 0):
                for column in range(len(normal)):
                    normal[row, column] += weights[point] * line[row] * line[column]


@compiled
def _eliminate(form: Floats, count: int, solution: Floats) -> float:
    """Gaussian elimination of the first `count` unknowns, in place. Returns the log determinant of their block.

    The quadratic form that is left is in `form[count:, count:]`. `solution` is their best values if the rest are zero.
    """
    size, log_determinant = len(form), 0.0
    for pivot in range(count):
        log_determinant += math.log(form[pivot, pivot])
        for row in range(pivot + 1, size):
            share = form[row, pivot] / form[pivot, pivot]
            for column in range(pivot + 1, size):
                form[row, column] -= share * form[pivot, column]
    for row in range(count - 1, -1, -1):
        total = form[row, size - 1]
        for column in range(row + 1, count):
            total -= form[row, column] * solution[column]
        solution[row] = total / form[row, row]
    return log_determinant
