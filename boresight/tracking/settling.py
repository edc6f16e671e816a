"""Filtering the same sightings again, linearised about the orbit that they gave: Gauss-Newton by Kalman filter.

A plain update from a guess that is kilometres off leaves an error that the covariance does not know of, and never
forgets it. Settling removes that error, when a track starts, when its sensors find their stars, and after a long gap.
"""

from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import STATES, advance
from boresight.records import BIAS_OPINION, NO_KEY, TRACK_ROW
from boresight.tracking.estimate import FORCE_COEFFICIENTS, Estimate, first_estimate
from boresight.tracking.filter import DONE, EKF, FIT, run

NO_OPINIONS = np.empty(0, BIAS_OPINION)
CONVERGED_SHARE = 0.03  # of the noise: the linearisation error that may remain
# A prior that says next to nothing, yet damps the steps of a poor start.
VAGUE_RANGE_SHARE, VAGUE_SPEED_MPS = 0.3, 3000.0


@dataclass(frozen=True)
class Settled:
    estimate: Estimate
    anchor: Estimate
    """The estimate before the first sighting."""
    rows: Records
    """Beside the sightings, as `run` leaves them."""


def settle(
    sightings: Records,
    guess: Floats,
    environment: Environment,
    anchor: Estimate | None = None,
    only_sensor: int = NO_KEY,
    iterations: int = 6,
) -> Settled | None:
    """Iterate from `guess`, the state at the last sighting. None if that does not converge, or shows a change.

    Without an `anchor` nothing is known beforehand, and every sighting is taken in, however poorly it fits.
    """
    last = sightings[-1]
    first_ns, last_ns = anchor.time_ns if anchor else int(sightings["time_ns"][0]), int(last["time_ns"])
    span_s, sky = (last_ns - first_ns) * 1e-9, (environment.gravity, environment.ephemeris(first_ns, last_ns))
    guess, transition = np.concatenate([guess, FORCE_COEFFICIENTS])[:STATES], np.empty((6, STATES))
    for _ in range(iterations):
        offset, nominal = guess[:3] - last["position"], guess.copy()
        advance(nominal, last_ns, -span_s, *sky, transition)
        before = anchor or _vague(first_ns, nominal, offset @ offset, len(set(sightings["sensor"].tolist())))
        estimate, rows = before.copy(), np.zeros(len(sightings), TRACK_ROW)
        method = EKF if anchor else FIT
        _, reason = run(*estimate, sightings, 0, only_sensor, nominal, method, *sky, rows, NO_OPINIONS)
        step = estimate.mean[:6] - guess[:6]
        moved_square = step[:3] @ step[:3] + step[3:] @ step[3:] * span_s**2
        if reason != DONE or not moved_square < np.inf:
            return None
        if moved_square < CONVERGED_SHARE * last["noise"] * (offset @ offset):
            return Settled(estimate, before, rows)
        guess[:6] = estimate.mean[:6]
    return None


def _vague(time_ns: int, state: Floats, range_square: float, slots: int) -> Estimate:
    variances = 3 * [VAGUE_RANGE_SHARE**2 * range_square] + 3 * [VAGUE_SPEED_MPS**2]
    return first_estimate(time_ns, state, np.diag(variances), slots)
