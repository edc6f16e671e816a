"""A track's row, carried to another time."""

import math
from collections.abc import Sequence

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M
from boresight.astro.environment import Environment
from boresight.astro.equinoctial import along_orbit, perigee_radius
from boresight.astro.propagation import ORBIT, POSITION_XYZ, THRUST, trajectory
from boresight.astro.time import format_time
from boresight.estimation.kalman import cholesky
from boresight.limits import MAX_PREDICTION_S, MIN_RADIUS_M
from boresight.records import SECOND_NS
from boresight.tracking.estimate import OBJECT_STATES, Estimate, first_estimate
from boresight.tracking.filter import moment, predict

LONGEST_PREDICTION_S = 366 * 86_400.0
_EPHEMERIS_STEP_RAD = 0.04  # at perigee; a cubic is then good to a few centimetres
_LOOK_EVERY_NS = 120 * SECOND_NS
_CLEAR_OF_THE_GROUND_M = EARTH_RADIUS_M + 100e3


class OutOfReachError(ValueError):
    """Its text goes on from the time that was asked for."""


def predict_aloft(
    row: Record, times_ns: Sequence[int], environment: Environment, longest_s: float = LONGEST_PREDICTION_S
) -> Records:
    """`predict_rows`, for times that a user chose, which lead away from the row's. Raises `OutOfReachError`."""
    start_ns, end_ns = int(row["time_ns"]), int(times_ns[-1])
    if abs(end_ns - start_ns) > longest_s * SECOND_NS:
        raise OutOfReachError(f"must be within {longest_s / 86_400:g} days of the nearest row, {format_time(start_ns)}")
    try:
        predicted = predict_rows(row, times_ns, environment)
        if np.isfinite(predicted["covariance"]).all() and _stays_aloft(row, predicted[-1], environment):
            return predicted
    except np.linalg.LinAlgError:
        pass
    raise OutOfReachError(f"is too far from the nearest row, {format_time(start_ns)}: the path runs into the Earth")


def predict_ephemeris(row: Record, until_ns: int, environment: Environment) -> Records:
    """Rows from just after `row` to `until_ns`, close enough to interpolate between. Raises `OutOfReachError`."""
    start_ns = int(row["time_ns"])
    if not 0 < until_ns - start_ns <= MAX_PREDICTION_S * SECOND_NS:
        days = MAX_PREDICTION_S / 86_400
        raise OutOfReachError(f"must be within the {days:g} days after the newest row, {format_time(start_ns)}")
    radian_s = math.sqrt(max(perigee_radius(row["state"]), MIN_RADIUS_M) ** 3 / EARTH_GM)
    step_ns = int(_EPHEMERIS_STEP_RAD * radian_s) * SECOND_NS
    times_ns = range(start_ns + step_ns, until_ns - step_ns // 2, step_ns)
    return predict_aloft(row, [*times_ns, until_ns], environment)


def _stays_aloft(row: Record, predicted: Record, environment: Environment) -> bool:
    """The propagator would carry a low track through the Earth and out again."""
    if all(perigee_radius(end["state"]) > _CLEAR_OF_THE_GROUND_M for end in (row, predicted)):
        return True
    start_ns, end_ns = int(row["time_ns"]), int(predicted["time_ns"])
    looks_ns = np.linspace(0, end_ns - start_ns, abs(end_ns - start_ns) // _LOOK_EVERY_NS + 2).astype(int) + start_ns
    path = trajectory(np.concatenate([row["state"], row["forces"]]), start_ns, looks_ns, environment)
    return bool((np.linalg.norm(path[:, POSITION_XYZ], axis=1) > MIN_RADIUS_M).all())


def predict_rows(row: Record, times_ns: Sequence[int], environment: Environment) -> Records:
    """A TRACK_ROW at each time, each from the one before, if the object does not burn and keeps any thrust."""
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
    variances, axes = np.linalg.eigh(covariance[POSITION_XYZ, POSITION_XYZ])
    longest = covariance[:, POSITION_XYZ] @ axes[:, -1] / np.sqrt(variances[-1])
    bend = 0.5 * (along_orbit(state, longest) + along_orbit(state, -longest)) - state[:ORBIT]
    return 3.0 * np.outer(bend, bend)
