"""The arcs whose orbits a batch calibration estimates, each with a first guess."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, radian_time
from boresight.estimation import arcs
from boresight.estimation.first_orbit import crossing_guess, level_guesses, thinned
from boresight.estimation.orbit_fit import fit_orbit_robustly, typical_miss
from boresight.records import SECOND_NS
from boresight.tracking.estimate import FORCE_COEFFICIENTS, FORCE_SIGMAS

FORCE_MEAN = np.array(FORCE_COEFFICIENTS)
ORBIT_SIGMA = np.array([1e7, 1e7, 1e7, 1e4, 1e4, 1e4, *FORCE_SIGMAS])
"""Position and velocity are all but free."""
STATES = len(ORBIT_SIGMA)
FEWEST_SIGHTINGS = 4

_LONGEST_ARC, _LONGEST_GAP = 0.5, 0.1  # in orbits: the motion has no noise, so it cannot be trusted for long
_SEED_SPAN_NS = 60 * SECOND_NS
_TRIAL_RANGES_M = np.geomspace(1e3, 1e9, 25)
_SAMPLE = 60


@dataclass(frozen=True)
class Arc:
    """A stretch of one object's motion, with a first guess at its state."""

    rows: Integers
    """Its sightings, in time order."""
    epoch_ns: int
    state: Floats


def find_arcs(sightings: Records, rows: Integers, environment: Environment) -> Iterator[Arc]:
    """Cut one object's sightings, `rows` in time order, into arcs that at least two sensors saw.

    One sensor alone cannot tell its bias from the object's orbit, so what it saw far from any other is left out.
    """
    while (seed := _first_shared(sightings, rows)) is not None:
        times_ns = sightings["time_ns"][rows]
        epoch_ns = int(np.median(times_ns[seed]))
        state = _first_orbit(_sample(sightings, rows[seed]), epoch_ns, environment)
        period_ns = 1e9 * math.tau * radian_time(state)
        stretch = np.r_[0, np.cumsum(np.diff(times_ns) > _LONGEST_GAP * period_ns)]
        longest_ns = _LONGEST_ARC * period_ns
        inside = np.isin(stretch, stretch[seed]) & (times_ns >= epoch_ns - longest_ns / 2)
        inside &= times_ns <= times_ns[inside].min(initial=epoch_ns) + longest_ns
        inside[seed] = True
        distances, reach = np.abs(times_ns - epoch_ns), float(_SEED_SPAN_NS)
        while reach < distances[inside].max():  # widen by steps, so that each fit starts near its answer
            reach = max(4 * reach, 2.0 * distances[seed].max())
            state = _refined(_sample(sightings, rows[inside & (distances <= reach)]), state, epoch_ns, environment)
        yield Arc(rows[inside], epoch_ns, state)
        rows = rows[np.flatnonzero(inside)[-1] + 1 :]


def _first_shared(sightings: Records, rows: Integers) -> Integers | None:
    """Indices into `rows` of the first short span in which the object passes from one sensor to another."""
    sensors, times_ns = sightings["sensor"][rows], sightings["time_ns"][rows]
    for change in np.flatnonzero(sensors[1:] != sensors[:-1]).tolist():
        before, after = times_ns[change : change + 2]
        near = np.arange(max(change - FEWEST_SIGHTINGS + 1, 0), min(change + FEWEST_SIGHTINGS + 1, len(rows)))
        close = (times_ns >= before - _SEED_SPAN_NS) & (times_ns <= after + _SEED_SPAN_NS)
        seed = np.union1d(np.flatnonzero(close), near[np.abs(times_ns[near] - before) <= 30 * _SEED_SPAN_NS])
        if after - before <= 10 * _SEED_SPAN_NS and len(seed) >= FEWEST_SIGHTINGS:
            return seed
    return None


def _sample(sightings: Records, rows: Integers) -> list[arcs.Arc]:
    """Each sensor's lines of sight, with no allowance for its bias: that is left to the fit that follows."""
    chosen = sightings.take(rows)
    chosen["bias_root"] = chosen["clock_sigma"] = 0.0
    return [thinned(arc, _SAMPLE) for arc in arcs.arcs_of(chosen)]


def _first_orbit(sample: list[arcs.Arc], epoch_ns: int, environment: Environment) -> Floats:
    """Refine the best few of the guesses from all sensors' rays and from the busiest one's alone."""
    own = max(sample, key=lambda arc: len(arc.rows))
    guesses = [
        crossing_guess(sample, epoch_ns),
        *(level_guesses(own, epoch_ns, _TRIAL_RANGES_M) if len(own.rows) > 1 else ()),
    ]
    guesses.sort(key=lambda guess: typical_miss(sample, epoch_ns, guess))
    fitted = [_refined(sample, np.r_[guess, FORCE_MEAN], epoch_ns, environment) for guess in guesses[:3]]
    return min(fitted, key=lambda state: typical_miss(sample, epoch_ns, state))


def _refined(sample: list[arcs.Arc], state: Floats, epoch_ns: int, environment: Environment) -> Floats:
    fit = fit_orbit_robustly(sample, epoch_ns, state, environment)
    return state if fit is None else np.r_[fit.mean[:ORBIT], state[ORBIT:]]
