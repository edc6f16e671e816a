"""A track's gating filter: an extended Kalman filter of the orbit and of the errors of the sensors that see it.

It carries each sensor's whole bias, not what the stars have left of it. The true bias does not jump when the sensor's
estimate does, so a new lock disturbs no gate: it only tells the filter more.
"""

import math

from boresight.arrays import Floats, Record
from boresight.association.geometry import bias_variance, sight, white_variance
from boresight.association.motion import SURFACE_NOISE, carry_rows, next_step_s, step
from boresight.association.tables import SENSOR_ERRORS, SLOTS, STATES
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.vectors import dot
from boresight.bias.model import ROLL, SLOPE
from boresight.compiled import compiled

SLOPE_MEMORY_S = 60.0  # an error in the bias's slope is taken as a random walk that matches it over this span
DISTRUST = 2.0  # of the variance that a sensor claims
LEAN_WEIGHT = 0.1
LEAN_LIMIT = 16.0 * LEAN_WEIGHT / (2.0 - LEAN_WEIGHT)  # four sigma of the running mean, squared


@compiled
def predict(track: Record, time_ns: int, burn_noise: float) -> None:
    """Move a FILTER to a time, either way. `burn_noise` (m^2/s^3) is added to the usual acceleration noise."""
    mean, covariance = track["mean"], track["covariance"]
    size, remaining_s = 6 + SENSOR_ERRORS * track["slots"], (time_ns - track["time_ns"]) * 1e-9
    position, velocity = (mean[0], mean[1], mean[2]), (mean[3], mean[4], mean[5])
    while remaining_s != 0.0:
        step_s = next_step_s(position, remaining_s)
        position, velocity, halfway = step(position, velocity, step_s)
        remaining_s -= step_s
        for side in range(2):
            carry_rows(covariance, size if side == 0 else 6, halfway, step_s)
            for row in range(6):
                for column in range(row):
                    covariance[row, column], covariance[column, row] = covariance[column, row], covariance[row, column]
        noise = (burn_noise + SURFACE_NOISE * min(EARTH_RADIUS_M**2 / dot(halfway, halfway), 1.0)) * abs(step_s)
        for axis in range(3):
            covariance[axis, axis] += noise * step_s * step_s / 3.0
            covariance[axis, axis + 3] += noise * step_s / 2.0
            covariance[axis + 3, axis + 3] += noise
        for row in range(6):
            for column in range(row + 1, size):
                covariance[column, row] = covariance[row, column]
    mean[0], mean[1], mean[2] = position
    mean[3], mean[4], mean[5] = velocity
    track["time_ns"] = time_ns


@compiled
def _absorb(track: Record, spread: Floats, variance: float, residual: float) -> None:
    """The Kalman update for one number, where `spread` is P h and `variance` is h'P h plus the noise."""
    mean, covariance = track["mean"], track["covariance"]
    size, inverse = 6 + SENSOR_ERRORS * track["slots"], 1.0 / math.sqrt(variance)
    for row in range(size):
        spread[row] *= inverse
    for row in range(size):
        mean[row] += spread[row] * residual * inverse
        for column in range(size):
            covariance[row, column] -= spread[row] * spread[column]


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
        state = 6 + SENSOR_ERRORS * slot + error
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
def follow_sensor(track: Record, link: Record, frame: Record, spread: Floats) -> int:
    """Bring the sensor's slot up to this frame, and return the index of its first state.

    The sensor's estimate is given just the weight that leaves the slot as sure as the sensor is, so the same stars are
    never counted twice. Where new stars contradict the slot, the bias has stepped and the stars are believed.
    """
    slot = _find_slot(track, link, frame["sensor"])
    mean, covariance, first = track["mean"], track["covariance"], 6 + SENSOR_ERRORS * slot
    elapsed_s, rate = (frame["time_ns"] - link["errors_ns"]) * 1e-9, frame["thermal_rate"]
    new_stars, link["star_frames"] = frame["star_frames"] != link["star_frames"], frame["star_frames"]
    track["slot_ns"][slot] = link["errors_ns"] = frame["time_ns"]
    for axis in range(3):
        state = first + axis
        if axis != ROLL:
            mean[state] += frame["bias"][SLOPE + axis] * rate * min(elapsed_s, SLOPE_MEMORY_S)
            drift = bias_variance(frame, SLOPE + axis) * rate * rate * max(SLOPE_MEMORY_S, elapsed_s)
            covariance[state, state] += (drift + frame["wander"] + 1e-4 * white_variance(frame)) * abs(elapsed_s)
        claimed = DISTRUST * bias_variance(frame, axis) + 0.04 * white_variance(frame)
        gap = frame["bias"][axis] - mean[state]
        if gap * gap > 16.0 * (covariance[state, state] + claimed):
            if not new_stars:
                continue
            covariance[state, state] += 100.0 * gap * gap
        own = covariance[state, state]
        if own > claimed:
            for row in range(6 + SENSOR_ERRORS * track["slots"]):
                spread[row] = covariance[state, row]
            _absorb(track, spread, own * own / (own - claimed), gap)
    _copy_errors(track, link, first)
    return first


@compiled
def expect(track: Record, frame: Record, gate: Record) -> None:
    """Fill a GATE with where the object should appear, and how surely. Its `first` must be set."""
    mean, covariance, jacobian, first = track["mean"], track["covariance"], gate["jacobian"], gate["first"]
    position, velocity = (mean[0], mean[1], mean[2]), (mean[3], mean[4], mean[5])
    bias = (mean[first], mean[first + 1], mean[first + 2])
    gate["x"], gate["y"], gate["depth"] = sight(position, velocity, frame, bias, mean[first + 3], jacobian)
    xx = yy = white_variance(frame)
    xy = 0.0
    for row in range(7):
        by_x = by_y = 0.0
        for column in range(7):
            term = covariance[row if row < 3 else first + row - 3, column if column < 3 else first + column - 3]
            by_x, by_y = by_x + term * jacobian[0, column], by_y + term * jacobian[1, column]
        xx, xy, yy = xx + jacobian[0, row] * by_x, xy + jacobian[0, row] * by_y, yy + jacobian[1, row] * by_y
    gate["xx"], gate["xy"], gate["yy"] = xx, xy, yy


@compiled
def update(track: Record, link: Record, frame: Record, gate: Record, x: float, y: float, spread: Floats) -> None:
    """Take in a detection. Residuals that keep leaning one way mean a burn or a bias step, and loosen the filter."""
    covariance, jacobian, first = track["covariance"], gate["jacobian"], gate["first"]
    for axis in range(2):
        # The second axis is worked after the first, so its residual is what the first does not account for.
        share = gate["xy"] / gate["xx"]
        residual = x - gate["x"] if axis == 0 else y - gate["y"] - share * (x - gate["x"])
        variance = gate["xx"] if axis == 0 else gate["yy"] - share * gate["xy"]
        for row in range(6 + SENSOR_ERRORS * track["slots"]):
            total = 0.0
            for column in range(7):
                total += covariance[row, column if column < 3 else first + column - 3] * jacobian[axis, column]
            spread[row] = total
        _absorb(track, spread, variance, residual)
        link["lean"][axis] += LEAN_WEIGHT * (residual / math.sqrt(variance) - link["lean"][axis])
    if link["lean"][0] * link["lean"][0] + link["lean"][1] * link["lean"][1] > LEAN_LIMIT:
        link["lean"][0] = link["lean"][1] = 0.0
        angle_variance = white_variance(frame)
        span_s = max((frame["time_ns"] - link["seen_ns"]) * 1e-9, 0.1) / LEAN_WEIGHT
        for axis in range(3):
            covariance[axis, axis] += angle_variance * gate["depth"] * gate["depth"]
            covariance[axis + 3, axis + 3] += angle_variance * gate["depth"] * gate["depth"] / (span_s * span_s)
        for axis in range(2):
            covariance[first + axis, first + axis] += angle_variance
    _copy_errors(track, link, first)
    track["seen_ns"], track["seen_by"] = max(track["seen_ns"], frame["time_ns"]), frame["sensor"]
    track["slot_seen_ns"][(first - 6) // SENSOR_ERRORS] = frame["time_ns"]
