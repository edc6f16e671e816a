"""One sensor's detections of one thing, followed across the sky with no idea of its range.

The filter holds a direction, its rate and its acceleration as GCRF vectors, so there is no pole and no cut. It is
always in terms of the sensor's newest bias estimate: when that changes, the tracklet is turned with it.
"""

import math

from boresight.arrays import Integers, Record, Records
from boresight.association.geometry import corrected, distance, white_variance
from boresight.association.tables import HISTORY, give
from boresight.astro.vectors import Vector, add_scaled, cross, matrix_of, norm, rotate_back, row_of, vector_of
from boresight.compiled import compiled
from boresight.estimation.kalman import update
from boresight.sensors.camera import lens_of, project
from boresight.sensors.measurement import assume_errors

CLEAR_POINTS = 3
"""This many points in a row must lie clear of the first before a tracklet is said to move."""
UNTHINNED = 12  # the newest points
TIDE_PER_S2 = 2e-6  # the most that the Earth's gravity gradient bends a line of sight
BIAS_TURN = 0.012  # a fixed star seems to move by a few mrad of bias times the camera's own turn
BIAS_DRIFT_RADPS = 8e-6


@compiled
def acceleration_sigma(rate: float) -> float:
    """Before it is measured. Most of it is the range changing, by up to 2% a second."""
    return 0.01 * rate + rate * rate + TIDE_PER_S2


@compiled
def advance_tracklet(tracklet: Record, elapsed_s: float, turn: Vector) -> None:
    """Move on in time, and turn by a small rotation vector."""
    motion, covariance, dt = tracklet["motion"], tracklet["covariance"], elapsed_s
    rate, bend = norm(row_of(motion, 1)), norm(row_of(motion, 2))
    for row in range(3):
        turned = add_scaled(row_of(motion, row), cross(turn, row_of(motion, row)), 1.0)
        motion[row, 0], motion[row, 1], motion[row, 2] = turned
    for column in range(3):
        motion[0, column] += dt * (motion[1, column] + 0.5 * dt * motion[2, column])
        motion[1, column] += dt * motion[2, column]
        covariance[0, column] += dt * (covariance[1, column] + 0.5 * dt * covariance[2, column])
        covariance[1, column] += dt * covariance[2, column]
    for row in range(3):
        covariance[row, 0] += dt * (covariance[row, 1] + 0.5 * dt * covariance[row, 2])
        covariance[row, 1] += dt * covariance[row, 2]
    # The jerk of a straight fly-by, plus that of the tide. It stays one way for several frames, unlike white noise.
    closing = min(bend / (rate + 1e-4), 0.05)
    jerk = 1.5 * bend * closing + 2.0 * rate * rate * rate + TIDE_PER_S2 * (rate + 1e-3)
    noise = jerk * jerk * max(4.0 * dt, 8.0) * dt
    weights = (0.5 * dt * dt, dt, 1.0)
    for row in range(3):
        for column in range(3):
            covariance[row, column] += noise * weights[row] * weights[column] / (5 - row - column)


@compiled
def expect_tracklet(tracklet: Record, frame: Record, gate: Record, model: Record) -> None:
    """Fill a GATE with where the next detection should be."""
    true_ray = rotate_back(matrix_of(frame["camera_to_gcrf"]), row_of(tracklet["motion"], 0))
    assume_errors(frame, model)
    project(true_ray, lens_of(frame), model)
    gate["x"], gate["y"], gate["depth"] = model["value"][0], model["value"][1], true_ray[2]
    gate["xx"] = gate["yy"] = (tracklet["covariance"][0, 0] + white_variance(frame)) / (true_ray[2] * true_ray[2])
    gate["xy"] = 0.0


@compiled
def extend(tracklet: Record, points: Records, row: int, bias: Vector, spare_points: Integers, model: Record) -> None:
    """Take in the point in `row`, to whose time the tracklet has been advanced. `model` is scratch."""
    point, motion, covariance = points[row], tracklet["motion"], tracklet["covariance"]
    direction, noise = corrected(point, bias), white_variance(point["frame"])
    scale, shared = 1.0 / math.sqrt(noise), matrix_of(covariance)
    # The three axes are three filters with one covariance.
    mean, weights, spread, states = model["value"][:3], model["weights"][0], model["residual"][:3], model["states"][:1]
    states[0], weights[0] = 0, scale
    for axis in range(3):
        for order in range(3):
            mean[order] = motion[order, axis]
            covariance[order, 0], covariance[order, 1], covariance[order, 2] = shared[order]
        update(mean, covariance[:], 3, states, weights, (direction[axis] - mean[0]) * scale, spread)
        motion[0, axis], motion[1, axis], motion[2, axis] = vector_of(mean)

    kept, times_ns, count = tracklet["points"], tracklet["times_ns"], tracklet["count"]
    if count == HISTORY:
        densest = 1
        for place in range(2, HISTORY - UNTHINNED):
            if times_ns[place + 1] - times_ns[place - 1] < times_ns[densest + 1] - times_ns[densest - 1]:
                densest = place
        give(spare_points, kept[densest])
        count -= 1
        for place in range(densest, count):
            kept[place], times_ns[place] = kept[place + 1], times_ns[place + 1]
    kept[count], times_ns[count] = row, point["frame"]["time_ns"]
    tracklet["count"], tracklet["last_ns"], tracklet["misses"] = count + 1, times_ns[count], 0
    tracklet["hits"], tracklet["cut_ns"] = tracklet["hits"] + 1, 0

    first, clear = points[kept[0]], 7.0 * math.sqrt(noise)
    if tracklet["camera_moves"] < CLEAR_POINTS:
        # A telescope's sighting comes as a frame that points straight at it.
        moved = distance(vector_of(point["ray"]), vector_of(first["ray"])) > clear or point["frame"]["on_ground"] != 0
        tracklet["camera_moves"] = tracklet["camera_moves"] + 1 if moved else 0
        if tracklet["camera_moves"] == CLEAR_POINTS:
            tracklet["review_ns"] = tracklet["last_ns"]
    camera, first_camera = point["frame"]["camera_to_gcrf"], first["frame"]["camera_to_gcrf"]
    turn = distance(row_of(camera, 0), row_of(first_camera, 0)) + distance(row_of(camera, 1), row_of(first_camera, 1))
    clear += BIAS_TURN * turn + BIAS_DRIFT_RADPS * (times_ns[count] - times_ns[0]) * 1e-9
    tracklet["swept"] = distance(direction, corrected(first, bias))
    tracklet["sky_moves"] = tracklet["sky_moves"] + 1 if tracklet["swept"] > clear else 0


@compiled
def discard(tracklets: Records, row: int, spare_tracklets: Integers, spare_points: Integers) -> None:
    """Free a tracklet that is in no sensor's list, and its points."""
    tracklet = tracklets[row]
    for place in range(tracklet["count"]):
        give(spare_points, tracklet["points"][place])
    tracklet["state"] = 0
    give(spare_tracklets, row)
