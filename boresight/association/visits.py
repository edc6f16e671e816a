"""Where one of a sensor's visits ends and the next begins, and when a track is surely found again in it."""

import math

from boresight.arrays import Record, Records
from boresight.association.assignment import CERTAIN
from boresight.association.tables import NEVER
from boresight.astro.vectors import Vector, add_scaled, norm, scaled, vector_of
from boresight.compiled import compiled

PAUSE_INTERVALS, PAUSE_S = 7.5, 5.0
"""No tracklet outlives a pause of this many of its sensor's intervals, and these seconds."""


@compiled
def _boresight(frame: Record) -> Vector:
    camera = frame["camera_to_gcrf"]
    return camera[0, 2], camera[1, 2], camera[2, 2]


@compiled
def begins_visit(sensor: Record, frame: Record, gap_s: float) -> bool:
    """After a pause, or where the camera has neither stayed on its field nor gone on turning as it did."""
    if sensor["frames"] == 0 or (sensor["frames"] > 1 and gap_s > PAUSE_INTERVALS * sensor["interval_s"] + PAUSE_S):
        return True
    moved = add_scaled(_boresight(frame), _boresight(sensor["frame"]), -1.0)
    surprise = min(norm(moved), norm(add_scaled(moved, vector_of(sensor["turning"]), -gap_s)))
    return surprise > 0.5 * min(frame["half_field"][0], frame["half_field"][1])


@compiled
def note_turning(sensor: Record, frame: Record, gap_s: float) -> None:
    turning = scaled(add_scaled(_boresight(frame), _boresight(sensor["frame"]), -1.0), 1.0 / max(gap_s, 1e-6))
    sensor["turning"][0], sensor["turning"][1], sensor["turning"][2] = turning


@compiled
def cut_tracklets(sensor: Record, tracklets: Records) -> None:
    """The sensor has left its open tracklets. Any that it sees again at once goes on."""
    row = sensor["first_tracklet"]
    while row:
        if not tracklets[row]["cut_ns"]:
            tracklets[row]["cut_ns"] = sensor["frame"]["time_ns"]
        row = tracklets[row]["next"]


@compiled
def _gain_for(bidder: Record, detection: int) -> float:
    for choice in range(bidder["count"]):
        if bidder["choices"][choice] == detection:
            return bidder["gains"][choice]
    return -math.inf


@compiled
def withdraw_unsure(gates: Records, bidders: Records, count: int, links: Records) -> None:
    """A track that is only expected may bid for one detection, and only if no other detection or track comes near."""
    for place in range(count):
        bidder, best, second = bidders[place], 0, 0.0
        bidder["won"] = -1
        if not (bidder["count"] and gates[place]["link"] and links[gates[place]["link"]]["seen_ns"] == NEVER):
            continue
        for choice in range(1, bidder["count"]):
            second = max(second, min(bidder["gains"][choice], bidder["gains"][best]))
            best = choice if bidder["gains"][choice] > bidder["gains"][best] else best
        for other in range(count):
            if other != place and gates[other]["link"]:
                second = max(second, _gain_for(bidders[other], bidder["choices"][best]))
        bidder["won"] = best if bidder["gains"][best] > second + CERTAIN else -1
    for place in range(count):
        bidder, best = bidders[place], bidders[place]["won"]
        if gates[place]["link"] and links[gates[place]["link"]]["seen_ns"] == NEVER:
            bidder["count"] = best >= 0
            bidder["choices"][0], bidder["gains"][0] = bidder["choices"][best], bidder["gains"][best]
