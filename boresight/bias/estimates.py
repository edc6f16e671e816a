"""Bias rows for sensors whose angles or clock come from the objects that they see.

Every track holds an estimate of such a sensor's bias. Tracks share the errors of other sensors, so their estimates
cannot be averaged as if they were independent; each row takes the best one instead, which keeps its covariance
consistent. A radar or a laser is another matter: see `boresight.bias.pooling`.
"""

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.bias.pooling import POOLING_WINDOW_NS, pool
from boresight.records import SECOND_NS, SENSOR_STATES
from boresight.sensors.states import is_ranging

ESTIMATE_WINDOW_NS = 3600 * SECOND_NS
"""An estimate serves later frames for this long."""
DRIFT_WANDER = 1e-15  # rad^2/s, as the smoothest bias wanders
_STARLESS = SENSOR_STATES.index("starless")


def window_ns(biases: Records) -> int:
    """How long before one sensor's BIAS_ROWs an estimate can bear on them."""
    return POOLING_WINDOW_NS if is_ranging(biases["kind"]).any() else ESTIMATE_WINDOW_NS


def refine(biases: Records, bias_estimates: Records) -> Records:
    """One sensor's BIAS_ROWs, improved by its BIAS_ESTIMATEs. No row uses an estimate from after its own time."""
    bias_estimates = bias_estimates.take(np.flatnonzero(~np.isnan(bias_estimates["clock_sigma"])))
    bias_estimates = bias_estimates.take(np.lexsort((bias_estimates["time_ns"], bias_estimates["track"])))
    refined, ranging = biases.copy(), is_ranging(biases["kind"])
    for model in np.unique(biases["model"][ranging]).tolist():
        rows = np.flatnonzero(ranging & (biases["model"] == model))
        refined[rows] = pool(biases.take(rows), bias_estimates.compress(bias_estimates["model"] == model))
    starless, clocked = (biases["state"] == _STARLESS) & ~ranging, biases["clock_sigma"] > 0
    if not (starless | clocked).any():
        return refined
    for track in (
        np.split(bias_estimates, np.flatnonzero(np.diff(bias_estimates["track"])) + 1) if len(bias_estimates) else ()
    ):
        places = np.searchsorted(track["time_ns"], biases["time_ns"], "right") - 1
        ages_ns = biases["time_ns"] - track["time_ns"][places]
        rows = np.flatnonzero((places >= 0) & (ages_ns <= ESTIMATE_WINDOW_NS))
        newest = track.take(places[rows])
        covariance = newest["covariance"] + _drift(biases.take(rows), ages_ns[rows])
        better = starless[rows] & (_spread(covariance) < _spread(refined["covariance"][rows]))
        refined["angles"][rows[better]] = newest["angles"][better]
        refined["covariance"][rows[better]] = covariance[better]
        better = clocked[rows] & (newest["clock_sigma"] < refined["clock_sigma"][rows])
        for name in ("clock", "clock_sigma"):
            refined[name][rows[better]] = newest[name][better]
    return refined


def _drift(biases: Records, ages_ns: Integers) -> Floats:
    """How far the bias may have moved since an estimate.

    With no stars, a row's own covariance is the prior, where the thermal part is what azimuth has more than roll.
    """
    thermal = np.maximum(biases["covariance"][:, 0, 0] - biases["covariance"][:, 2, 2], 0.0)
    phase = np.minimum(np.nan_to_num(2 * np.pi * ages_ns * 1e-9 / biases["thermal_period"]), 2.0)
    variances = (thermal * phase**2)[:, None] * [1.0, 1.0, 0.0] + (DRIFT_WANDER * 1e-9 * ages_ns)[:, None]
    return variances[:, :, None] * np.eye(3)


def _spread(covariances: Floats) -> Floats:
    return covariances[:, 0, 0] + covariances[:, 1, 1]
