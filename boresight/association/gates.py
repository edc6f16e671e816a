"""Where each of a sensor's tracks and tracklets should appear in a frame, and which detections lie there."""

import math

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.association.assignment import CHOICES, first_above
from boresight.association.filter import Work, advance_filter, expect, follow_sensor
from boresight.association.geometry import angles_of
from boresight.association.seeding import MISS_COST
from boresight.association.tables import SENSOR_ERRORS
from boresight.association.tracklets import advance_tracklet, expect_tracklet
from boresight.astro.propagation import ORBIT
from boresight.astro.vectors import add_scaled, matrix_of, rotate
from boresight.compiled import compiled
from boresight.records import SECOND_NS

GATE_SQUARE = 25.0
BLUR_SQUARE = 8.0  # two tracks closer than this, in noise variances, cannot be told apart in one frame
LONGEST_LAG_NS = 30 * SECOND_NS
"""A filter goes back this far for a frame. A sensor that lags by more gets a filter of its own."""

GATE = np.dtype([
    ("link", "i8"),  # one of these two is 0
    ("tracklet", "i8"),
    ("x", "f8"),
    ("y", "f8"),
    ("depth", "f8"),
    ("xx", "f8"),  # the covariance of the residual
    ("xy", "f8"),
    ("yy", "f8"),
    ("first", "i8"),  # the filter's first state for this sensor
    ("blurred", "i8"),
    ("weights", "f8", (2, ORBIT + SENSOR_ERRORS)),  # the Jacobian, by the orbit and by the sensor's errors
    ("variance", "f8", 2),  # the detection's own
])  # fmt: skip


@compiled
def open_gates(
    sensor: Record, frame: Record, tracklets: Records, links: Records, filters: Records, gates: Records, work: Work
) -> int:
    """Bring the sensor's tracks and tracklets from its last frame to this one. Returns the count of gates."""
    count, row = 0, sensor["first_link"]
    while row:
        track, gate = filters[links[row]["filter"]], gates[count]
        links[row]["misses"] += 1
        if track["time_ns"] - frame["time_ns"] <= LONGEST_LAG_NS:
            advance_filter(track, frame["time_ns"], 0.0, work)
            gate["link"], gate["tracklet"], gate["first"] = row, 0, follow_sensor(track, links[row], frame, work)
            expect(track, frame, gate, work)
            count += 1
        row = links[row]["next"]
    change = add_scaled(angles_of(frame), angles_of(sensor["frame"]), -1.0)
    turn = rotate(matrix_of(frame["camera_to_gcrf"]), (change[1], -change[0], -change[2]))
    row = sensor["first_tracklet"]
    while row:
        tracklet, gate = tracklets[row], gates[count]
        tracklet["misses"] += 1
        advance_tracklet(tracklet, (frame["time_ns"] - sensor["frame"]["time_ns"]) * 1e-9, turn)
        gate["link"], gate["tracklet"] = 0, row
        expect_tracklet(tracklet, frame, gate, work.models[0])
        count, row = count + 1, tracklet["next"]
    return count


@compiled
def bid(gate: Record, bidder: Record, density: float, rays: Floats, keys: Floats, order: Integers) -> None:
    """List the detections in a gate, each with the log odds that it is the object's and not clutter."""
    bidder["count"] = gate["blurred"] = 0
    determinant = gate["xx"] * gate["yy"] - gate["xy"] * gate["xy"]
    if not (gate["depth"] > 0.0 and determinant > 0.0):
        return
    peak = MISS_COST - math.log(2.0 * math.pi * math.sqrt(determinant) * density)
    width = math.sqrt(GATE_SQUARE * gate["xx"])
    for place in range(first_above(keys, len(rays), gate["x"] - width), len(rays)):
        x, y = keys[place] - gate["x"], rays[order[place], 1] / rays[order[place], 2] - gate["y"]
        if x > width:
            break
        square = (gate["yy"] * x * x - 2.0 * gate["xy"] * x * y + gate["xx"] * y * y) / determinant
        if square < min(GATE_SQUARE, 2.0 * peak):
            choice = bidder["count"]
            if choice == CHOICES:
                choice = 0
                for other in range(CHOICES):
                    if bidder["gains"][other] < bidder["gains"][choice]:
                        choice = other
                if bidder["gains"][choice] > peak - 0.5 * square:
                    continue
            else:
                bidder["count"] += 1
            bidder["choices"][choice], bidder["gains"][choice] = order[place], peak - 0.5 * square


@compiled
def mark_blurs(gates: Records, bidders: Records, count: int, owners: Integers, noise: float) -> None:
    """Mark tracks that want one detection and are expected in all but the same place."""
    for index in range(count):
        for choice in range(bidders[index]["count"]):
            other = owners[bidders[index]["choices"][choice]]
            if other >= 0 and other != index and gates[index]["link"] and gates[other]["link"]:
                x, y = gates[index]["x"] - gates[other]["x"], gates[index]["y"] - gates[other]["y"]
                if x * x + y * y < BLUR_SQUARE * noise:
                    gates[index]["blurred"] = gates[other]["blurred"] = 1
