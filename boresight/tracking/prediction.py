"""A track's row, carried to another time."""

import math

import numpy as np

from boresight.arrays import Record
from boresight.astro.environment import Environment
from boresight.astro.propagation import STATES, acceleration_noise, propagate
from boresight.tracking.estimate import FORCE_SIGMAS
from boresight.tracking.motion import DRAG_WANDER, LIGHT_PRESSURE_WANDER, MOST_PIECES, PIECE_S


def predict_row(row: Record, time_ns: int, environment: Environment) -> Record:
    """The TRACK_ROW at `time_ns`, forward or back, if the object does not burn.

    A row does not say how well drag and light pressure are known, so they are taken to be as uncertain as at the
    start. Over hours the covariance is therefore somewhat larger than the filter's own.
    """
    state, covariance = np.concatenate([row["state"], row["force_coefficients"]]), np.zeros((STATES, STATES))
    covariance[:6, :6], covariance[6:, 6:] = row["covariance"], np.diag(np.square(FORCE_SIGMAS))
    now_ns, time_ns = int(row["time_ns"]), int(time_ns)
    for left in range(min(math.ceil(abs(time_ns - now_ns) * 1e-9 / PIECE_S), MOST_PIECES), 0, -1):
        step_ns = (time_ns - now_ns) // left
        state, transition = propagate(state, now_ns, now_ns + step_ns, environment)
        now_ns, step_s = now_ns + step_ns, step_ns * 1e-9
        covariance = transition @ covariance @ transition.T
        shape = np.kron([[step_s**2 / 3, step_s / 2], [step_s / 2, 1]], np.eye(3))
        covariance[:6, :6] += acceleration_noise(state) * abs(step_s) * shape
        covariance[6:, 6:] += np.diag([DRAG_WANDER * state[6] ** 2, LIGHT_PRESSURE_WANDER]) * abs(step_s)
    predicted = np.array([row])[0]
    predicted["time_ns"], predicted["state"] = time_ns, state[:6]
    predicted["covariance"] = 0.5 * (covariance + covariance.T)[:6, :6]
    return predicted
