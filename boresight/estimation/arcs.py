"""One sensor's sightings of one object, as rows of a least-squares problem in the orbit and the sensor's errors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.astro.propagation import ORBIT, advance_through
from boresight.compiled import compiled
from boresight.estimation.kalman import cholesky
from boresight.records import FRAME, SIGHTING
from boresight.sensors.measurement import (
    MEASUREMENT,
    MOST_VALUES,
    assume_errors,
    clock_of,
    consider_errors,
    linearise,
)
from boresight.sensors.states import (
    ATTITUDE,
    CLOCK,
    MOUNT,
    POINTING,
    ROLL,
    THERMAL,
    prior_sigma,
    sensor_covariance,
    sensor_estimate,
)
from boresight.sensors.thermal import CURVATURE, FREQUENCY, SLOPE, bounded_frequency

FOLLOWED = ((POINTING, 0), (POINTING, 1), (POINTING, 2), (CLOCK, 0))
"""The errors of a sensor that light filters and fits follow, by group and element. The rest count as noise."""
_BY_STARS = 3 + FREQUENCY  # the pointing, and its slopes and curvatures
ERRORS = _BY_STARS + len(FOLLOWED) - 3 + 2
"""An arc's unknowns, each of unit variance: those of the sensor's estimate, the other followed errors, and an offset on
two axes."""
DISTRUST = 2.0  # of the variance that a sensor claims

POINT = np.dtype([
    ("frame", FRAME),
    ("ray", SIGHTING["ray"]),
    ("frame_number", "i8"),  # these two are for association's lists
    ("next", "i8"),
    ("rate", "f8", 3),  # these two are its DETECTION's
    ("rate_reach", "f8"),
])  # fmt: skip
"""A detection with its frame."""


def points_of(sightings: Records) -> Records:
    points, size = np.zeros(len(sightings), POINT), FRAME.itemsize
    as_bytes = np.ascontiguousarray(sightings).view(np.uint8).reshape(len(sightings), -1)
    points.view(np.uint8).reshape(len(sightings), -1)[:, :size], points["ray"] = as_bytes[:, -size:], sightings["ray"]
    return points


@dataclass(frozen=True)
class Arc:
    points: Records
    """A whole table of POINTs."""
    rows: Integers
    """Oldest first."""
    reference: Records
    """One FRAME. Its estimate of the sensor serves all the points, so that those from before a lock gain by it."""
    step_sigma: float = 0.0
    """Of a bias step that the sensor has not noticed."""

    @cached_property
    def times_ns(self) -> Integers:
        return self.points["frame"]["time_ns"][self.rows]

    @cached_property
    def errors(self) -> Floats:
        """At each point, for each of FOLLOWED: a column for each of ERRORS, then the sensor's estimate."""
        return self.errors_at(self.times_ns)

    def errors_at(self, times_ns: Integers) -> Floats:
        errors = np.zeros((len(times_ns), len(FOLLOWED), ERRORS + 1))
        _sensor_errors(self.reference, times_ns, self.step_sigma, errors)
        return errors

    def lines(self, state: Floats, epoch_ns: int, gravity: Floats, ephemeris: Floats) -> Floats:
        """For each point and value: derivatives by the orbit and by the ERRORS, then the residual, all in sigmas."""
        lines = np.zeros((len(self.rows), MOST_VALUES, ORBIT + ERRORS + 1))
        _linearise(
            self.points,
            self.rows,
            self.reference,
            self.errors,
            state.copy(),
            epoch_ns,
            gravity,
            ephemeris,
            np.zeros(1, MEASUREMENT),
            lines,
        )
        return lines


def arcs_of(sightings: Records) -> list[Arc]:
    """An arc for each sensor of SIGHTINGs that are in time order. Their rows are indices of `sightings`."""
    points, sensors = points_of(sightings), sightings["sensor"]
    groups = [np.flatnonzero(sensors == sensor) for sensor in dict.fromkeys(sensors.tolist())]
    return [Arc(points, rows, np.array(points["frame"][rows[-1:]])) for rows in groups]


@compiled
def _star_state(layout: Record, index: int) -> int:
    """Where one of the `_BY_STARS` lies in the sensor's estimate, or -1."""
    if index <= ROLL:
        return index if index < layout["count"][POINTING] else -1
    return layout["first"][THERMAL] + index - 3 if layout["count"][THERMAL] else -1


@compiled
def _sensor_errors(reference: Records, times_ns: Integers, step_sigma: float, errors: Floats) -> None:
    frame, root = reference[0], np.zeros((_BY_STARS, _BY_STARS + 1))  # its last column is the estimate
    for row in range(_BY_STARS):
        state = _star_state(frame["layout"], row)
        for column in range(row + 1 if state >= 0 else 0):
            other = _star_state(frame["layout"], column)
            root[row, column] = DISTRUST * sensor_covariance(frame, state, other) if other >= 0 else 0.0
        root[row, _BY_STARS] = frame["bias"][state] if state >= 0 else 0.0
    cholesky(root, _BY_STARS, root)
    frequency = bounded_frequency(sensor_estimate(frame, THERMAL, FREQUENCY))
    offset = math.sqrt(step_sigma * step_sigma + 0.1 * (frame["noise"] ** 2 + frame["jitter"] ** 2))
    for index in range(len(times_ns)):
        phase = frequency * frame["thermal_rate"] * (times_ns[index] - frame["time_ns"]) * 1e-9
        weights, out = (1.0, math.sin(phase) / frequency, (1.0 - math.cos(phase)) / frequency**2), errors[index]
        for axis in range(3):
            for order in range(1 if axis == ROLL else 3):
                source = root[(0, 3 + SLOPE, 3 + CURVATURE)[order] + axis]
                for column in range(_BY_STARS + 1):
                    out[axis, column if column < _BY_STARS else ERRORS] += weights[order] * source[column]
        for error in range(3, len(FOLLOWED)):
            out[error, _BY_STARS + error - 3] = prior_sigma(frame, FOLLOWED[error][0])
        out[0, ERRORS - 2] = out[1, ERRORS - 1] = offset


@compiled
def _wandered(reference: Record, time_ns: int) -> float:
    """How far the pointing may have been, at some other time, from where the reference's estimate puts it."""
    span_s = abs(reference["time_ns"] - time_ns) * 1e-9
    bounded = 2.0 * (prior_sigma(reference, ATTITUDE) ** 2 + prior_sigma(reference, MOUNT) ** 2)
    return min(3.0 * reference["drift"] * span_s, 3.0 * reference["wander"] * span_s + bounded)


@compiled
def _linearise(
    points: Records,
    rows: Integers,
    reference: Records,
    errors: Floats,
    state: Floats,
    epoch_ns: int,
    gravity: Floats,
    ephemeris: Floats,
    models: Records,
    lines: Floats,
) -> None:
    count, model = len(rows), models[0]
    backward_ns, path, slopes = np.zeros(count, np.int64), np.zeros((count, ORBIT)), np.zeros((count, ORBIT, ORBIT))
    for place in range(count):
        backward_ns[count - 1 - place] = points[rows[place]]["frame"]["time_ns"]
    advance_through(state, epoch_ns, backward_ns, gravity, ephemeris, path, slopes)
    for place in range(count):
        frame, back = points[rows[place]]["frame"], count - 1 - place
        assume_errors(frame, model)
        for error in range(len(FOLLOWED)):
            model["errors"][FOLLOWED[error]] = errors[place, error, ERRORS]
        linearise(path[back], clock_of(frame, model), frame, points[rows[place]]["ray"][:], model)
        consider_errors(frame, model)
        wandered = _wandered(reference[0], frame["time_ns"])
        for value in range(model["count"]):
            line, by_sensor = lines[place, value], model["by_sensor"][value]
            lever = by_sensor[POINTING, 0] ** 2 + by_sensor[POINTING, 1] ** 2
            weight = 1.0 / math.sqrt(model["variance"][value] + lever * wandered)
            for inner in range(ORBIT):
                for column in range(ORBIT):
                    line[column] += weight * model["by_object"][value, inner] * slopes[back, inner, column]
            for error in range(len(FOLLOWED)):
                for column in range(ERRORS):
                    line[ORBIT + column] += weight * by_sensor[FOLLOWED[error]] * errors[place, error, column]
            line[ORBIT + ERRORS] = weight * model["residual"][value]
