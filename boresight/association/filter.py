"""A track's gating filter: an extended Kalman filter of the orbit and of the errors of the sensors that see it.

It carries each sensor's whole bias, not what the stars have left of it. The true bias does not jump when the sensor's
estimate does, so a new lock disturbs no gate: it only tells the filter more.
"""

import math
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.association.geometry import white_variance
from boresight.association.tables import SENSOR_ERRORS, SLOTS, STATES
from boresight.astro.propagation import (
    COASTING,
    ORBIT,
    POSITION,
    VELOCITY,
    acceleration_noise,
    add_acceleration_noise,
    advance,
    longest_step,
)
from boresight.compiled import compiled
from boresight.covariances import carry_rows, flip, mirror
from boresight.estimation.arcs import DISTRUST, FOLLOWED
from boresight.estimation.kalman import update
from boresight.sensors.measurement import (
    MEASUREMENT,
    assume_errors,
    clock_of,
    consider_errors,
    expect_image,
    innovation_covariance,
)
from boresight.sensors.states import AZIMUTH, ELEVATION, ROLL, THERMAL, sensor_covariance, sensor_estimate
from boresight.sensors.thermal import SLOPE

SLOPE_MEMORY_S = 60.0  # an error in the bias's slope is taken as a random walk that matches it over this span
LEAN_WEIGHT = 0.1
LEAN_LIMIT = 16.0 * LEAN_WEIGHT / (2.0 - LEAN_WEIGHT)  # four sigma of the running mean, squared


class Work(NamedTuple):
    """Scratch."""

    models: Records
    transition: Floats
    rows: Floats
    coasting: Floats


def new_work() -> Work:
    return Work(np.zeros(1, MEASUREMENT), np.zeros((ORBIT, ORBIT)), np.zeros((ORBIT, STATES)), COASTING)


@compiled
def _size_of(track: Record) -> int:
    return ORBIT + SENSOR_ERRORS * track["slots"]


@compiled
def advance_filter(track: Record, time_ns: int, burn_noise: float, work: Work) -> None:
    """Move a FILTER to a time, either way. The object coasts: gating needs only metres over minutes."""
    mean, covariance, size = track["mean"][:], track["covariance"][:], _size_of(track)
    remaining_s = (time_ns - track["time_ns"]) * 1e-9
    while remaining_s != 0.0:
        longest_s = longest_step(mean)
        step_s = math.copysign(longest_s, remaining_s) if abs(remaining_s) > longest_s else remaining_s
        advance(mean, 0, step_s, work.coasting, work.coasting, work.transition)
        carry_rows(covariance, size, work.transition)
        flip(covariance, size, 0, ORBIT)
        carry_rows(covariance, size, work.transition)
        mirror(covariance, 0, ORBIT)
        add_acceleration_noise(covariance, burn_noise + acceleration_noise(mean, work.coasting), step_s)
        remaining_s -= step_s
    track["time_ns"] = time_ns


@compiled
def _absorb(track: Record, terms: int, residual: float, variance: float, work: Work) -> float:
    """Take in the first row of the work's model, whose noise has this `variance`. Returns the whitened innovation."""
    model, scale = work.models[0], 1.0 / math.sqrt(variance)
    states, weights = model["states"][:terms], model["weights"][0]
    for term in range(terms):
        weights[term] *= scale
    residual *= scale
    return residual / update(
        track["mean"][:], track["covariance"][:], _size_of(track), states, weights, residual, work.rows[0]
    )


@compiled
def _find_slot(track: Record, link: Record, sensor: int) -> int:
    """The sensor's slot. A new one starts from the link's copy, in place of the stalest if all are taken."""
    slot = 0
    for other in range(track["slots"]):
        if track["slot_sensor"][other] == sensor:
            return other
        if track["slot_ns"][other] < track["slot_ns"][slot]:
            slot = other
    if track["slots"] < SLOTS:
        slot = track["slots"]
        track["slots"] += 1
    track["slot_sensor"][slot], track["slot_seen_ns"][slot] = sensor, link["seen_ns"]
    covariance = track["covariance"]
    for error in range(SENSOR_ERRORS):
        state = ORBIT + SENSOR_ERRORS * slot + error
        for other in range(STATES):
            covariance[state, other] = covariance[other, state] = 0.0
        track["mean"][state], covariance[state, state] = link["errors"][error], link["variances"][error]
    return slot


@compiled
def _copy_errors(track: Record, link: Record, first: int) -> None:
    for error in range(SENSOR_ERRORS):
        state = first + error
        link["errors"][error], link["variances"][error] = track["mean"][state], track["covariance"][state, state]


@compiled
def follow_sensor(track: Record, link: Record, frame: Record, work: Work) -> int:
    """Bring the sensor's slot up to this frame, and return the index of its first state.

    The sensor's estimate is given just the weight that leaves the slot as sure as the sensor is, so the same stars are
    never counted twice. Where new stars contradict the slot, the bias has stepped and the stars are believed.
    """
    slot = _find_slot(track, link, frame["sensor"])
    mean, covariance, first = track["mean"], track["covariance"], ORBIT + SENSOR_ERRORS * slot
    elapsed_s, rate = (frame["time_ns"] - link["errors_ns"]) * 1e-9, frame["thermal_rate"]
    new_stars, link["star_frames"] = frame["star_frames"] != link["star_frames"], frame["star_frames"]
    track["slot_ns"][slot] = link["errors_ns"] = frame["time_ns"]
    for axis in range(3):
        state = first + axis
        drift = frame["drift"]
        if axis != ROLL:
            slope = frame["layout"]["first"][THERMAL] + SLOPE + axis
            slope_variance = sensor_covariance(frame, slope, slope) if frame["layout"]["count"][THERMAL] else 0.0
            mean[state] += sensor_estimate(frame, THERMAL, SLOPE + axis) * rate * min(elapsed_s, SLOPE_MEMORY_S)
            drift += slope_variance * rate * rate * max(SLOPE_MEMORY_S, elapsed_s) + 1e-4 * white_variance(frame)
        covariance[state, state] += drift * abs(elapsed_s)
        claimed = DISTRUST * sensor_covariance(frame, axis, axis) + 0.04 * white_variance(frame)
        gap = frame["bias"][axis] - mean[state]
        if gap * gap > 16.0 * (covariance[state, state] + claimed):
            if not new_stars:
                continue
            covariance[state, state] += 100.0 * gap * gap
        own = covariance[state, state]
        if own > claimed:
            work.models[0]["states"][0], work.models[0]["weights"][0, 0] = state, 1.0
            _absorb(track, 1, gap, own * claimed / (own - claimed), work)
    _copy_errors(track, link, first)
    return first


@compiled
def _list_states(first: int, model: Record) -> None:
    model["terms"] = ORBIT + SENSOR_ERRORS
    for term in range(ORBIT + SENSOR_ERRORS):
        model["states"][term] = term if term < ORBIT else first + term - ORBIT


@compiled
def expect(track: Record, frame: Record, gate: Record, work: Work) -> None:
    """Fill a GATE with where the object should appear, and how surely. Its `first` must be set."""
    mean, model = track["mean"][:], work.models[0]
    assume_errors(frame, model)
    for error in range(SENSOR_ERRORS):
        model["errors"][FOLLOWED[error]] = mean[gate["first"] + error]
    expect_image(mean, clock_of(frame, model), frame, model)
    consider_errors(frame, model)
    _list_states(gate["first"], model)
    for axis in range(2):
        gate["variance"][axis] = model["variance"][axis]
        for term in range(ORBIT + SENSOR_ERRORS):
            weight = (
                model["by_object"][axis, term] if term < ORBIT else model["by_sensor"][axis][FOLLOWED[term - ORBIT]]
            )
            gate["weights"][axis, term] = model["weights"][axis, term] = weight
    innovation_covariance(track["covariance"][:], model)
    gate["x"], gate["y"], gate["depth"] = model["value"][0], model["value"][1], model["range"]
    gate["xx"], gate["xy"], gate["yy"] = model["spread"][0, 0], model["spread"][0, 1], model["spread"][1, 1]


@compiled
def take_detection(
    track: Record, link: Record, frame: Record, gate: Record, place: tuple[float, float], work: Work
) -> None:
    """Residuals that keep leaning one way mean a burn or a bias step, and loosen the filter."""
    covariance, first, model = track["covariance"], gate["first"], work.models[0]
    _list_states(first, model)
    # The second axis is taken after the first, so its residual is what the first does not account for.
    x = place[0] - gate["x"]
    for axis, residual in enumerate((x, place[1] - gate["y"] - gate["xy"] / gate["xx"] * x)):
        for term in range(model["terms"]):
            model["weights"][0, term] = gate["weights"][axis, term]
        innovation = _absorb(track, model["terms"], residual, gate["variance"][axis], work)
        link["lean"][axis] += LEAN_WEIGHT * (innovation - link["lean"][axis])
    if link["lean"][0] * link["lean"][0] + link["lean"][1] * link["lean"][1] > LEAN_LIMIT:
        link["lean"][0] = link["lean"][1] = 0.0
        angle_variance = white_variance(frame)
        span_s = max((frame["time_ns"] - link["seen_ns"]) * 1e-9, 0.1) / LEAN_WEIGHT
        for axis in range(3):
            covariance[POSITION + axis, POSITION + axis] += angle_variance * gate["depth"] ** 2
            covariance[VELOCITY + axis, VELOCITY + axis] += angle_variance * (gate["depth"] / span_s) ** 2
        for axis in (AZIMUTH, ELEVATION):
            covariance[first + axis, first + axis] += angle_variance
    _copy_errors(track, link, first)
    track["seen_ns"], track["seen_by"] = max(track["seen_ns"], frame["time_ns"]), frame["sensor"]
    track["slot_seen_ns"][(first - ORBIT) // SENSOR_ERRORS] = frame["time_ns"]
