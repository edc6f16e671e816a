"""The one least-squares solver: damped Gauss-Newton, with outliers set aside.

A problem says how to compare a point with the measurements, and how to solve for a step, since that is where its
structure lies. The solver decides how far to step, what each measurement weighs, and when to stop.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from boresight.arrays import Floats, Integers

UNSEEN = 1e9
"""The residual, in sigmas, of what cannot have been seen."""
GATE_SIGMAS = 3.45
"""A residual is an outlier when it is as unlikely as this many sigmas on one side: one good measurement in 3,000."""
MOST_STEPS = 24
_SETTLED = 0.01  # in chi-square: a step of a tenth of a sigma
_SHARES = (0.3 ** np.arange(6)).tolist()


class Comparison(Protocol):
    @property
    def lengths(self) -> Floats:
        """Of each measurement's residual, in sigmas of its declared noise; `UNSEEN` at most."""

    @property
    def counts(self) -> Integers:
        """The number of values in each."""


@dataclass(frozen=True)
class Step:
    change: Floats
    gain: float
    """The fall in chi-square that the linear model promises; NaN if the problem knows that it has no solution."""
    exact: bool
    """Whether the step is so short that the linear model holds."""


Compared = TypeVar("Compared", bound=Comparison)
Stepped = TypeVar("Stepped", bound=Step)
_Stepped_co = TypeVar("_Stepped_co", bound=Step, covariant=True)


class Problem(Protocol[Compared, _Stepped_co]):
    def compare(self, point: Floats) -> Compared: ...

    def departure(self, point: Floats) -> float:
        """The chi-square of the point against its priors."""

    def step(self, point: Floats, compared: Compared, weights: Floats) -> _Stepped_co: ...


@dataclass(frozen=True)
class Solution(Generic[Compared, Stepped]):
    point: Floats
    compared: Compared
    step: Stepped
    """From the last linearisation, whose information it holds."""
    kept: np.ndarray
    scales: Floats
    """For each measurement, the noise found as a multiple of the noise declared. Never below 1."""
    converged: bool


def solve(
    problem: Problem[Compared, Stepped], point: Floats, most_steps: int = MOST_STEPS
) -> Solution[Compared, Stepped]:
    """With every measurement at its declared noise."""
    compared = problem.compare(point)
    weights = np.ones(len(compared.lengths))
    for _ in range(most_steps):
        step = problem.step(point, compared, weights)
        if step.exact or step.gain < _SETTLED:
            return Solution(point + step.change, compared, step, weights > 0, weights, not math.isnan(step.gain))
        point, compared, gain = _descend(problem, point, compared, weights, step)
        if not gain > 0.0:
            break
    return Solution(point, compared, step, weights > 0, weights, False)


def solve_robustly(
    problem: Problem[Compared, Stepped], point: Floats, peers: Integers | None = None
) -> Solution[Compared, Stepped]:
    """With outliers set aside and the noise learnt. Measurements with the same number in `peers` share their noise."""
    compared = problem.compare(point)
    numbers = np.zeros(len(compared.lengths), np.int64) if peers is None else peers
    groups = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    # Cauchy weights as wide as the present residuals pull in from far off, and let go of outliers on the way.
    for _ in range(MOST_STEPS):
        widths = _typical_widths(compared, groups)
        weights = 1.0 / (1.0 + (compared.lengths / (3.0 * widths)) ** 2)
        point, compared, gain = _descend(problem, point, compared, weights, problem.step(point, compared, weights))
        if not gain >= widths.min(initial=math.inf) ** 2:
            break
    for attempt in range(MOST_STEPS):
        if attempt < MOST_STEPS // 4:  # then the choice stands, lest a measurement on the gate go in and out for ever
            gates = _typical_widths(compared, groups) * _length_at(GATE_SIGMAS, compared.counts)
            kept = compared.lengths < np.minimum(gates, UNSEEN)
            scales = _noise_scales(compared, groups, kept)
        weights = kept / scales**2
        point, compared, gain = _descend(problem, point, compared, weights, problem.step(point, compared, weights))
        if not gain >= _SETTLED:
            break
    step = problem.step(point, compared, weights)
    return Solution(point, compared, step, kept, scales, converged=step.gain < 1.0)


def _descend(
    problem: Problem[Compared, Stepped], point: Floats, compared: Compared, weights: Floats, step: Step
) -> tuple[Floats, Compared, float]:
    """Take the longest share of a step that lowers the cost. Returns the gain that it promised, or 0 if none does."""
    cost = weights @ compared.lengths**2 + problem.departure(point)
    for share in _SHARES[: 0 if math.isnan(step.gain) else None if step.gain > _SETTLED else 1]:
        moved = point + share * step.change
        again = problem.compare(moved)
        if weights @ again.lengths**2 + problem.departure(moved) < cost:
            return moved, again, step.gain
    return point, compared, 0.0


def _length_at(sigmas: float, counts: Integers) -> Floats:
    """The length of unit noise on so many axes that is as rare as so many sigmas on one (Wilson and Hilferty)."""
    spread = 2.0 / (9.0 * np.maximum(counts, 1))
    return np.sqrt(np.maximum(counts, 1) * (1.0 - spread + sigmas * np.sqrt(spread)) ** 3)


def _typical_widths(compared: Comparison, groups: list[Integers]) -> Floats:
    widths, ratios = np.ones(len(compared.lengths)), compared.lengths / _length_at(0.0, compared.counts)
    for group in groups:
        if len(seen := group[compared.lengths[group] < UNSEEN]):
            widths[group] = max(1.0, float(np.median(ratios[seen])))
    return widths


def _noise_scales(compared: Comparison, groups: list[Integers], kept: np.ndarray) -> Floats:
    """The declared noise stands unless the residuals exceed it by three standard errors."""
    scales = np.ones(len(kept))
    for group in groups:
        used = group[kept[group]]
        count = max(int(compared.counts[used].sum()), 1)
        variance = float(compared.lengths[used] @ compared.lengths[used]) / count
        if variance > 1.0 + 3.0 * math.sqrt(2.0 / count):
            scales[group] = math.sqrt(variance)
    return scales


def lengths_of(residuals: Floats) -> Floats:
    """For residuals (n, m), of which NaN means unseen."""
    return np.fmin(np.sqrt(np.einsum("ni,ni->n", residuals, residuals)), UNSEEN)


def solve_scaled(information: Floats, right: Floats) -> Floats:
    """Solve with each unknown in its own sigmas, so that their units do not matter."""
    scale = 1 / np.sqrt(np.diag(information))[:, None]
    return scale * np.linalg.solve(information * scale * scale.T + 1e-15 * np.eye(len(scale)), scale * right)


class Rows(NamedTuple):
    """Residuals (n, m) in sigmas, and the derivatives (n, m, unknowns) of the prediction in the same."""

    residuals: Floats
    slopes: Floats
    lengths: Floats
    counts: Integers


@dataclass(frozen=True)
class DenseStep(Step):
    covariance: Floats


@dataclass(frozen=True)
class Dense:
    """A problem with few unknowns and no structure. `model` gives the first two of `Rows`; a sigma may be infinite."""

    model: Callable[[Floats], tuple[Floats, Floats]]
    prior_mean: Floats
    prior_sigmas: Floats

    def compare(self, point: Floats) -> Rows:
        residuals, slopes = self.model(point)
        counts = np.full(len(residuals), residuals.shape[1])
        return Rows(np.nan_to_num(residuals), np.nan_to_num(slopes), lengths_of(residuals), counts)

    def departure(self, point: Floats) -> float:
        return float((((point - self.prior_mean) / self.prior_sigmas) ** 2).sum())

    def step(self, point: Floats, compared: Rows, weights: Floats) -> DenseStep:
        weighted, prior = compared.slopes * weights[:, None, None], self.prior_sigmas**-2.0
        information = weighted.reshape(-1, len(point)).T @ compared.slopes.reshape(-1, len(point)) + np.diag(prior)
        pull = np.einsum("nmi,nm->i", weighted, compared.residuals) + prior * (self.prior_mean - point)
        covariance = solve_scaled(information, np.eye(len(point)))
        return DenseStep(covariance @ pull, float(pull @ covariance @ pull), False, covariance)
