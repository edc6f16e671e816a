"""The one measurement model. Stars, tracks, gates and batch fits all go through a MEASUREMENT.

The caller sets its `errors`, the sensor's states by group; `linearise` branches on the kind and fills in the rest.
"""

import math

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.astro.constants import EARTH_SPIN_RADPS
from boresight.astro.gravity import oblate_acceleration
from boresight.astro.propagation import ORBIT, POSITION, VELOCITY
from boresight.astro.vectors import Vector, add_scaled, dot, row_of, vector_of, velocity_of
from boresight.compiled import compiled
from boresight.records import MOST_STATES
from boresight.sensors.camera import DECLARED_LENS, project, see
from boresight.sensors.radar import echo_resolution, hear
from boresight.sensors.states import (
    AZIMUTH,
    CLOCK,
    ELEVATION,
    FIRST_HIDDEN,
    FIRST_RANGING,
    FIRST_STARLESS,
    GROUPS,
    OWN_POSITION,
    POINTING,
    RANGE_BIAS,
    prior_sigma,
    sensor_covariance,
    sensor_estimate,
)

MOST_VALUES = 4
_TERMS = ORBIT + MOST_STATES

MEASUREMENT = np.dtype([
    ("errors", "f8", (GROUPS, 3)),
    ("count", "i8"),  # of values
    ("value", "f8", MOST_VALUES),  # as predicted; NaN for what cannot be seen
    ("residual", "f8", MOST_VALUES),
    ("variance", "f8", MOST_VALUES),  # of the white noise that is the detection's own
    ("range", "f8"),
    ("by_object", "f8", (MOST_VALUES, ORBIT)),
    ("by_sensor", "f8", (MOST_VALUES, GROUPS, 3)),
    # The same Jacobian for a filter: the states that it depends on, and a row of weights for each value.
    ("terms", "i8"),
    ("states", "i8", _TERMS),
    ("weights", "f8", (MOST_VALUES, _TERMS)),
    ("spread", "f8", (MOST_VALUES + 1, MOST_VALUES + 1)),  # the covariance of the residual
])  # fmt: skip


@compiled
def _is_measured(group: int) -> bool:
    return not FIRST_HIDDEN <= group < FIRST_STARLESS


@compiled
def read_errors(mean: Floats, first: int, size: int, layout: Record, model: Record) -> None:
    """Set `errors` from a filter that holds `size` of the sensor's states from `first` on."""
    for group in range(GROUPS):
        held = layout["count"][group] if _is_measured(group) and layout["first"][group] < size else 0
        for element in range(3):
            model["errors"][group, element] = mean[first + layout["first"][group] + element] if element < held else 0.0


@compiled
def assume_errors(frame: Record, model: Record) -> None:
    """Set `errors` to the sensor's own estimate."""
    for group in range(GROUPS):
        for element in range(3):
            model["errors"][group, element] = sensor_estimate(frame, group, element)


@compiled
def list_terms(orbit: int, first: int, size: int, layout: Record, model: Record) -> None:
    """Fill `states` and `weights` for a filter with `orbit` states of the object, and the sensor's as `read_errors`."""
    terms = orbit
    for term in range(orbit):
        model["states"][term] = term
        for value in range(model["count"]):
            model["weights"][value, term] = model["by_object"][value, term]
    for group in range(GROUPS):
        for element in range(layout["count"][group] if _is_measured(group) and layout["first"][group] < size else 0):
            model["states"][terms] = first + layout["first"][group] + element
            for value in range(model["count"]):
                model["weights"][value, terms] = model["by_sensor"][value, group, element]
            terms += 1
    model["terms"] = terms


@compiled
def innovation_covariance(covariance: Floats, model: Record) -> None:
    """Fill `spread` with H P H' + R."""
    states, weights, spread, count = model["states"], model["weights"], model["spread"], model["count"]
    for row in range(count):
        for column in range(row + 1):
            spread[row, column] = model["variance"][row] if row == column else 0.0
        for term in range(model["terms"]):
            total, line = 0.0, covariance[states[term]]
            for other in range(model["terms"]):
                total += line[states[other]] * weights[row, other]
            for column in range(row + 1):
                spread[row, column] += weights[column, term] * total
        for column in range(row):
            spread[column, row] = spread[row, column]


@compiled
def _sensor_state(frame: Record, model: Record) -> tuple[Vector, Vector]:
    position = add_scaled(vector_of(frame["position"]), row_of(model["errors"], OWN_POSITION), 1.0)
    velocity, late_s = vector_of(frame["velocity"]), model["errors"][CLOCK, 0] * frame["on_ground"]
    inward = (-EARTH_SPIN_RADPS * velocity[1], EARTH_SPIN_RADPS * velocity[0], 0.0)
    moved = add_scaled(add_scaled(position, velocity, -late_s), inward, 0.5 * late_s * late_s)
    return moved, add_scaled(velocity, inward, -late_s)


@compiled
def _object_state(state: Floats, lead_s: float) -> tuple[Vector, Vector]:
    position, velocity = vector_of(state), velocity_of(state)
    if lead_s == 0.0:
        return position, velocity
    pull = oblate_acceleration(position)
    moved = add_scaled(add_scaled(position, velocity, -lead_s), pull, 0.5 * lead_s * lead_s)
    return moved, add_scaled(velocity, pull, -lead_s)


@compiled
def _add_place_and_time(target: tuple[Vector, Vector], frame: Record, model: Record) -> None:
    """The derivatives that every kind shares: by the sensor's clock and by its own position."""
    slip = add_scaled(target[1], vector_of(frame["velocity"]), -1.0 * frame["on_ground"])
    for value in range(model["count"]):
        gradient = vector_of(model["by_object"][value, POSITION:])
        model["by_sensor"][value, CLOCK, 0] = -dot(gradient, slip)
        for element in range(3):
            model["by_sensor"][value, OWN_POSITION, element] = -gradient[element]


@compiled
def clock_of(frame: Record, model: Record) -> float:
    """The time stamp less the true time."""
    return frame["clock"] + model["errors"][CLOCK, 0]


@compiled
def expect_image(state: Floats, lead_s: float, frame: Record, model: Record) -> None:
    """Where an object should appear in a frame. Its `state` is for `lead_s` after the true instant."""
    target = _object_state(state, lead_s)
    see(target, _sensor_state(frame, model), frame, model)
    _add_place_and_time(target, frame, model)


@compiled
def _compare_echo(state: Floats, lead_s: float, frame: Record, model: Record) -> None:
    target = _object_state(state, lead_s)
    hear(target, _sensor_state(frame, model), frame, model)
    _add_place_and_time(target, frame, model)
    pull = oblate_acceleration(target[0])
    for value in range(model["count"]):  # a range rate also feels the velocity that the clock's error stands for
        model["by_sensor"][value, CLOCK, 0] -= dot(vector_of(model["by_object"][value, VELOCITY:]), pull)


@compiled
def linearise(state: Floats, lead_s: float, frame: Record, measured: Floats, model: Record) -> None:
    """Compare what was `measured`, which is a sighting's `ray`, with an object, given as for `expect_image`.

    An echo's values are in its frame.
    """
    if frame["layout"]["kind"] >= FIRST_RANGING:
        _compare_echo(state, lead_s, frame, model)
        return
    expect_image(state, lead_s, frame, model)
    for axis in range(2):
        model["residual"][axis] = measured[axis] / measured[2] - model["value"][axis]


@compiled
def angle_residuals(frame: Record, model: Record) -> tuple[float, float]:
    """Along a camera's x and y, or in an echo's azimuth and elevation. NaN for one that was not measured."""
    has_first, has_second = not math.isnan(frame["echo"][AZIMUTH]), not math.isnan(frame["echo"][ELEVATION])
    first = model["residual"][0] if has_first else math.nan
    return first, model["residual"][1 if has_first else 0] if has_second else math.nan


@compiled
def resolution(frame: Record, range_m: float) -> float:
    """The least shift of an object at this range that one sighting can show, in metres."""
    return echo_resolution(frame, range_m) if frame["layout"]["kind"] >= FIRST_RANGING else frame["noise"] * range_m


@compiled
def consider_errors(frame: Record, model: Record) -> None:
    """For a filter that holds only the pointing and the clock: count the sensor's other errors as noise."""
    layout = frame["layout"]
    for value in range(model["count"]):
        by_sensor = model["by_sensor"][value]
        variance = frame["jitter"] ** 2 * dot(row_of(by_sensor, POINTING), row_of(by_sensor, POINTING))
        variance += prior_sigma(frame, OWN_POSITION) ** 2 * dot(
            row_of(by_sensor, OWN_POSITION), row_of(by_sensor, OWN_POSITION)
        )
        variance += (prior_sigma(frame, RANGE_BIAS) * by_sensor[RANGE_BIAS, 0]) ** 2
        for group in range(POINTING + 1, FIRST_HIDDEN):
            for element in range(layout["count"][group]):
                state = layout["first"][group] + element
                variance += by_sensor[group, element] ** 2 * sensor_covariance(frame, state, state)
        model["variance"][value] += variance


@compiled
def _linearise_each(sightings: Records, path: Floats, lead: bool, models: Records) -> None:
    for index in range(len(sightings)):
        sighting, model = sightings[index], models[index]
        linearise(path[index], clock_of(sighting, model) if lead else 0.0, sighting, sighting["ray"][:], model)
        for value in range(model["count"], MOST_VALUES):
            model["variance"][value] = math.inf


def compare(sightings: Records, path: Floats, errors: Floats, at_stamps: bool) -> Records:
    """A MEASUREMENT for each SIGHTING, given the object's states (n, 6) and the sensors' `errors` (n, GROUPS, 3).

    The states are at the time stamps, or else at the true instants. A value that is lacking has infinite variance.
    """
    models = np.zeros(len(sightings), MEASUREMENT)
    models["errors"] = errors
    _linearise_each(np.ascontiguousarray(sightings), np.ascontiguousarray(path), at_stamps, models)
    return models


def estimated_errors(frames: Records) -> Floats:
    """The `errors` (n, GROUPS, 3) that each frame's sensor believed in."""
    layouts, elements = frames["layout"], np.arange(3)
    held = elements < layouts["count"][:, :FIRST_HIDDEN, None]
    places = (layouts["first"][:, :FIRST_HIDDEN, None] + elements) * held
    errors = np.zeros((len(frames), GROUPS, 3))
    errors[:, :FIRST_HIDDEN] = frames["bias"][np.arange(len(frames))[:, None, None], places] * held
    return errors


def project_rays(true_rays: Floats, errors: Floats) -> Records:
    """A MEASUREMENT with the image of each ray in the camera frame, all under the same `errors` (GROUPS, 3)."""
    models = np.zeros(len(true_rays), MEASUREMENT)
    models["errors"] = errors
    _project_each(np.array(true_rays), models)
    return models


def pointing_slopes(true_rays: Floats) -> Floats:
    """How azimuth, elevation and roll move the image of each ray, shape (n, 2, 3)."""
    return project_rays(true_rays, np.zeros((GROUPS, 3)))["by_sensor"][:, :2, POINTING]


@compiled
def _project_each(true_rays: Floats, models: Records) -> None:
    for index in range(len(models)):
        project(row_of(true_rays, index), DECLARED_LENS, models[index])
