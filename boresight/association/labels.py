"""One object, one track, though only some sensors label it: an automatic track that is a labelled object joins it."""

import math

import numpy as np

from boresight.arrays import Integers, Record, Records, join
from boresight.association.catalog import is_in_belt
from boresight.association.choosing import certain
from boresight.association.gaps import predict
from boresight.association.places import coasted_to
from boresight.association.roster import Roster
from boresight.association.tables import RETIRE_NS
from boresight.association.upkeep import Likeness, newest_filters
from boresight.astro.constants import SPEED_OF_LIGHT_MPS
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import DAY_NS
from boresight.records import SECOND_NS

MOST_WAITING = 500_000
STRANGERS_PER_SR, IN_THE_BELT_PER_SR = 3e3, 4e4
SAME_SQUARE = 16.0
SIEVE_RAD, SIEVE_M = 5e-3, 1e5
SIDE_BY_SIDE_NS = 120 * SECOND_NS


class Labels:
    """`newest` has each label's newest MARK up to the last whole minute, and `waiting` those after it."""

    def __init__(self, newest: Records, waiting: Records, most: int) -> None:
        self.newest, self.waiting, self._most = newest, waiting, most

    def add(self, marks: Records) -> None:
        if len(marks):
            marks = join([self.waiting, marks])
            self.waiting = marks.take(np.lexsort((marks["sensor"], marks["time_ns"])))
            if len(self.waiting) > MOST_WAITING:
                self.admit(int(self.waiting["time_ns"][-MOST_WAITING]))

    def admit(self, until_ns: int) -> None:
        count = int(self.waiting["time_ns"].searchsorted(until_ns))
        if count:
            marks, self.waiting = join([self.newest, self.waiting[:count]]), self.waiting[count:].copy()
            order = np.lexsort((marks["sensor"], marks["time_ns"], marks["object"]))
            order = order[np.diff(marks["object"][order], append=-1) != 0]
            oldest_ns = max(np.sort(marks["time_ns"][order])[-self._most :][0], until_ns - RETIRE_NS)
            self.newest = marks.take(order[marks["time_ns"][order] >= min(oldest_ns, until_ns)])

    def track_of(self, object_key: int) -> int:
        """The key of the object's labelled track; NO_KEY if no sensor has used that label."""
        return int(self.newest["track"][self.newest["object"] == object_key].sum())

    def claim_tracks(self, roster: Roster, now_ns: int) -> None:
        """Hand over each automatic track that bears a label's name, or surely lay where its newest sighting was."""
        if not len(marks := self.newest):
            return
        filters, rows = roster.tables.filters, newest_filters(roster.tables)
        if not len(rows := rows[filters["number"][rows] != 0]):
            return
        named = np.isin(filters["object"][rows], marks["object"])
        for row in rows[named].tolist():
            roster.hand_to_label(row, self.track_of(filters["object"][row]), int(filters["object"][row]), now_ns)
        untried = (marks["tried"] == 0) & (np.abs(now_ns - marks["time_ns"]) < DAY_NS) & (marks["sigma"] > 0.0)
        marks["tried"], rows = 1, rows[~named]
        marks = marks[untried & ~np.isin(marks["track"], filters["track"])]
        alike = [
            Likeness((row, place), np.array([[cost]]))
            for row, place in _near(roster, rows, marks)
            if (cost := _cost(filters[row : row + 1].copy()[0], marks[place])) < 0.0
        ]
        for (row, place), _ in certain(alike):
            roster.hand_to_label(row, int(marks["track"][place]), int(marks["object"][place]), now_ns)


def _near(roster: Roster, rows: Integers, marks: Records) -> list[tuple[int, int]]:
    """Each track with the few marks that point near it."""
    found: dict[int, list[tuple[float, int]]] = {}
    for time_ns in np.unique(marks["time_ns"]).tolist() if len(rows) else ():
        positions = coasted_to(roster.tables, rows, time_ns)[:, POSITION_XYZ]
        for place in np.flatnonzero(marks["time_ns"] == time_ns).tolist():
            offsets = positions - marks["origin"][place]
            along_m = offsets @ marks["direction"][place]
            misses_m = np.linalg.norm(np.cross(offsets, marks["direction"][place]), axis=1)
            for index in np.flatnonzero((along_m > 0.0) & (misses_m < SIEVE_M + SIEVE_RAD * along_m)).tolist():
                found.setdefault(int(rows[index]), []).append((misses_m[index], place))
    return [(row, place) for row, near in found.items() for _, place in sorted(near)[:8]]


def _cost(track: Record, mark: Record) -> float:
    """Minus twice the log odds that the mark is of this track's object and not of a stranger."""
    beside = (track["slot_sensor"] == mark["sensor"]) & (abs(track["slot_seen_ns"] - mark["time_ns"]) < SIDE_BY_SIDE_NS)
    if beside.any():  # one sensor saw both, and labelled only one
        return math.inf
    predict(track, int(mark["time_ns"]), 0.0)
    offset, relative = track["mean"][POSITION_XYZ] - mark["origin"], track["mean"][VELOCITY_XYZ] - mark["motion"]
    range_m = math.hypot(*offset)
    across = np.linalg.svd(mark["direction"][None])[2][1:]
    miss, rate = across @ (offset / range_m - relative / SPEED_OF_LIGHT_MPS), across @ relative / range_m
    spread = across @ track["covariance"][POSITION_XYZ, POSITION_XYZ] @ across.T / range_m**2
    spread += 2.0 * mark["sigma"] ** 2 * np.eye(2)
    spread += np.outer(rate, rate) * mark["clock_sigma"] ** 2
    square = float(miss @ np.linalg.solve(spread, miss))
    strangers = IN_THE_BELT_PER_SR if is_in_belt(track["mean"]) else STRANGERS_PER_SR
    chance = math.tau * math.sqrt(np.linalg.det(spread)) * strangers
    return square + 2.0 * math.log(chance) if square < SAME_SQUARE else math.inf
