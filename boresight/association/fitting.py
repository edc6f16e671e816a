"""Least-squares orbits through tracklets, with each sensor's bias error as unknowns that its points share.

A fit is kept as a quadratic form: for whitened residuals r with Jacobian J it is [J r]'[J r], so that the cost of a
correction p is (p, -1)' M (p, -1). Unknowns can then be integrated out, and fits that share a sensor can be added.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.association.filter import DISTRUST
from boresight.association.geometry import sight, white_variance
from boresight.association.motion import carry_rows, next_step_s, step
from boresight.bias.model import CURVATURE, FREQUENCY, ROLL, SLOPE
from boresight.compiled import compiled

ERRORS = 10
"""A sensor's unknowns, each of unit variance: seven of its bias estimate, its clock, and an offset on two axes."""
BROAD_SIGMAS = np.array(3 * [1e6] + 3 * [3e3])
NEIGHBOURS = 300.0
"""About how many objects lie within BROAD_SIGMAS of one in low orbit: the odds against any one coincidence."""
MOST_ITERATIONS = 12
SETTLED = 3e-4  # of the range; a smaller correction is linear to a tenth of a microradian


@dataclass(frozen=True)
class Arc:
    """Some of a tracklet's points, oldest first."""

    points: Records
    """The whole table."""
    rows: Integers
    reference: Records
    """One FRAME. Its bias estimate serves all the points, so that those from before a lock gain by it."""
    step_sigma: float = 0.0
    """Of a bias step that the sensor has not noticed."""

    def normal(self, state: Floats, epoch_ns: int) -> Floats:
        """The quadratic form in the six states and the sensor's ERRORS."""
        normal = np.zeros((7 + ERRORS, 7 + ERRORS))
        scratch = np.eye(6), np.empty((4, ERRORS + 1)), np.empty((2, 7)), np.empty(7 + ERRORS)
        _accumulate(self.points, self.rows, self.reference, self.step_sigma, state, epoch_ns, normal, *scratch)
        return normal

    def errors_at(self, time_ns: int) -> Floats:
        """Azimuth, elevation, roll and clock: a column for each of ERRORS, then the sensor's estimate."""
        errors = np.empty((4, ERRORS + 1))
        _sensor_errors(self.reference, time_ns, self.step_sigma, errors)
        return errors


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

    @cached_property
    def covariance(self) -> Floats:
        return np.linalg.inv(_with_error_prior(self.normal)[:-1, :-1]).astype(np.float64)

    def odds_form(self) -> Floats:
        """As a quadratic form in the ERRORS, -2 log of the odds that the fit is true and the arcs are not strangers."""
        form, unused = self.normal.copy(), np.empty(6 + ERRORS)
        constant = _eliminate(form, 6, unused) + self.prior_log_determinant + 2.0 * math.log(NEIGHBOURS)
        for part in self.parts:
            alone = part + _LONE_PRIOR
            constant -= _eliminate(alone, 6 + ERRORS, unused) + alone[-1, -1] + _BROAD_LOG_DETERMINANT
        form = form[6:, 6:]
        form[-1, -1] += constant
        return form


_BROAD_WEIGHTS, _BROAD_LOG_DETERMINANT = np.diag(BROAD_SIGMAS**-2.0), float(2.0 * np.log(BROAD_SIGMAS).sum())
_LONE_PRIOR = np.diag([*BROAD_SIGMAS**-2.0, *np.ones(ERRORS), 0.0])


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


def fit_orbit(arcs: list[Arc], epoch_ns: int, guess: Floats, prior: Floats | None = None) -> Fit | None:
    """The orbit through the arcs, or None if there is none. With a `prior` covariance, `guess` is its mean.

    No point may be later than `epoch_ns`, the time of the state.
    """
    size, freedom = 6 + ERRORS * len(arcs), 2 * sum(len(arc.rows) for arc in arcs) - (6 if prior is None else 0)
    limit = 1.3 * freedom + 5.0 * math.sqrt(2.0 * freedom) + 4.0
    weights = _BROAD_WEIGHTS if prior is None else np.linalg.inv(prior)
    frames, first, last = arcs[0].points["frame"], arcs[0].rows[0], arcs[0].rows[-1]
    reach = np.repeat([1.0, (epoch_ns - frames["time_ns"][first]) * 1e-9], 3)
    state = np.array(guess)
    for iteration in range(MOST_ITERATIONS):
        parts, normal = [arc.normal(state, epoch_ns) for arc in arcs], np.zeros((size + 1, size + 1))
        for index, part in enumerate(parts):
            normal[_PLACES[len(arcs)][index]] += part
        normal[:6, :6] += weights
        if prior is not None:
            pull = weights @ (guess - state)
            normal[:6, -1] = normal[-1, :6] = normal[-1, :6] + pull
            normal[-1, -1] += pull @ (guess - state)
        reduced, correction = _with_error_prior(normal), np.empty(size)
        _eliminate(reduced, size, correction)
        misfit, state = reduced[-1, -1], state + correction[:6]
        range_m = math.dist(state[:3], frames["position"][last])
        if not 1.0 < range_m < 1e10:
            return None
        if math.hypot(*(correction[:6] * reach).tolist()) < SETTLED * range_m:
            if not misfit < limit:
                return None
            log_determinant = _BROAD_LOG_DETERMINANT if prior is None else np.linalg.slogdet(prior)[1]
            mean = np.concatenate([state, correction[6:]])
            return Fit(arcs, epoch_ns, mean, normal, parts, log_determinant, misfit, range_m)
        # Only one sensor's arc with no prior is far from linear. Otherwise a gross misfit will not go away.
        if (prior is not None or len(arcs) > 1) and misfit > (2.0 if iteration else 100.0) * limit:
            return None
    return None


def _places(arcs: int, index: int) -> tuple[Integers, ...]:
    places = [*range(6), *range(6 + ERRORS * index, 6 + ERRORS * (index + 1)), 6 + ERRORS * arcs]
    return np.ix_(places, places)


_PLACES = {arcs: [_places(arcs, index) for index in range(arcs)] for arcs in (1, 2)}


def _with_error_prior(normal: Floats) -> Floats:
    total, stride = normal.copy(), len(normal) + 1
    total.ravel()[6 * stride : -1 : stride] += 1.0
    return total


@compiled
def _sensor_errors(reference: Records, time_ns: int, step_sigma: float, errors: Floats) -> None:
    frame = reference[0]
    bias, root, frequency = frame["bias"], frame["bias_root"], max(frame["bias"][FREQUENCY], 0.3)
    phase = frequency * frame["thermal_rate"] * (time_ns - frame["time_ns"]) * 1e-9
    weights = (1.0, math.sin(phase) / frequency, (1.0 - math.cos(phase)) / (frequency * frequency))
    for axis in range(4):
        for column in range(ERRORS + 1):
            errors[axis, column] = 0.0
    for axis in range(3):
        for order in range(1 if axis == ROLL else 3):
            state = (0, SLOPE, CURVATURE)[order] + axis
            errors[axis, ERRORS] += weights[order] * bias[state]
            for column in range(state + 1):
                errors[axis, column] += math.sqrt(DISTRUST) * weights[order] * root[state * (state + 1) // 2 + column]
    errors[3, 7], errors[3, ERRORS] = frame["clock_sigma"], frame["clock"]
    errors[0, 8] = errors[1, 9] = math.sqrt(step_sigma * step_sigma + 0.1 * white_variance(frame))


@compiled
def _accumulate(
    points: Records,
    rows: Integers,
    reference: Records,
    step_sigma: float,
    state: Floats,
    epoch_ns: int,
    normal: Floats,
    transition: Floats,
    errors: Floats,
    jacobian: Floats,
    line: Floats,
) -> None:
    position, velocity, time_ns = (state[0], state[1], state[2]), (state[3], state[4], state[5]), epoch_ns
    for place in range(len(rows) - 1, -1, -1):
        frame, ray = points[rows[place]]["frame"], points[rows[place]]["ray"]
        remaining_s, time_ns = (frame["time_ns"] - time_ns) * 1e-9, frame["time_ns"]
        while remaining_s != 0.0:
            step_s = next_step_s(position, remaining_s)
            position, velocity, halfway = step(position, velocity, step_s)
            carry_rows(transition, 6, halfway, step_s)
            remaining_s -= step_s
        _sensor_errors(reference, time_ns, step_sigma, errors)
        bias = (errors[0, ERRORS], errors[1, ERRORS], errors[2, ERRORS])
        x, y, depth = sight(position, velocity, frame, bias, errors[3, ERRORS], jacobian)
        wandered = reference[0]["wander"] * abs(reference[0]["time_ns"] - time_ns) * 1e-9
        weight = 1.0 / (white_variance(frame) + 3.0 * wandered) if depth > 0.0 else math.nan
        for axis in range(2):
            for column in range(6 + ERRORS):
                line[column] = 0.0
            for inner in range(3):
                for column in range(6):
                    line[column] += jacobian[axis, inner] * transition[inner, column]
            for inner in range(4):
                for column in range(ERRORS):
                    line[6 + column] += jacobian[axis, 3 + inner] * errors[inner, column]
            line[6 + ERRORS] = ray[axis] / ray[2] - (x, y)[axis]
            for row in range(len(normal)):
                for column in range(len(normal)):
                    normal[row, column] += weight * line[row] * line[column]
