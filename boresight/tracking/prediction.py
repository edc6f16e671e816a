"""A track's row, carried to another time."""

from collections.abc import Sequence

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.environment import Environment
from boresight.astro.equinoctial import along_orbit
from boresight.astro.propagation import ORBIT, POSITION, THRUST
from boresight.estimation.kalman import cholesky
from boresight.tracking.estimate import OBJECT_STATES, Estimate, first_estimate
from boresight.tracking.filter import moment, predict


def predict_row(row: Record, time_ns: int, environment: Environment) -> Record:
    """The TRACK_ROW at `time_ns`, forward or back, if the object does not burn and keeps any thrust that it has."""
    return predict_rows(row, [time_ns], environment)[0]


def predict_rows(row: Record, times_ns: Sequence[int], environment: Environment) -> Records:
    """`predict_row` at each time, each from the one before."""
    estimate, predicted = estimate_of(row), np.array([row]).repeat(len(times_ns))
    gravity = environment.gravity_for(
        estimate.mean, np.abs(np.subtract(times_ns, estimate.time_ns)).max(initial=0) * 1e-9
    )
    for out, time_ns in zip(predicted, times_ns, strict=True):
        predict(estimate, moment(time_ns), environment, gravity=gravity)
        covariance = estimate.covariance[:ORBIT, :ORBIT]
        out["time_ns"], out["state"], out["forces"] = time_ns, estimate.mean[:ORBIT], estimate.mean[ORBIT:]
        out["covariance"] = covariance + _curvature(estimate.mean, covariance)
        out["force_root"] = _root(estimate.covariance)[ORBIT:]
    return predicted


def estimate_of(row: Record) -> Estimate:
    """The object's part of the filter that gave a row. A row with no `force_root` gets the priors of the forces."""
    estimate = first_estimate(int(row["time_ns"]), row["state"], row["covariance"])
    estimate.mean[ORBIT:] = row["forces"]
    if row["force_root"].any():
        root = np.zeros((OBJECT_STATES, OBJECT_STATES))
        root[:ORBIT, :ORBIT], root[ORBIT:] = _root(row["covariance"]), row["force_root"]
        estimate.covariance[:] = root @ root.T
    estimate.book["thrusting"] = estimate.mean[THRUST] != 0.0
    return estimate._replace(changes=estimate.changes[:0].copy(), effects=np.empty((OBJECT_STATES, 0)))


def _root(covariance: Floats) -> Floats:
    root = np.zeros(covariance.shape)
    cholesky(np.array(covariance), len(root), root)
    return root


def _curvature(state: Floats, covariance: Floats) -> Floats:
    """The mean square of what the orbit's bend adds to the error along the covariance's longest axis."""
    variances, axes = np.linalg.eigh(covariance[POSITION : POSITION + 3, POSITION : POSITION + 3])
    longest = covariance[:, POSITION : POSITION + 3] @ axes[:, -1] / np.sqrt(variances[-1])
    bend = 0.5 * (along_orbit(state, longest) + along_orbit(state, -longest)) - state[:ORBIT]
    return 3.0 * np.outer(bend, bend)
