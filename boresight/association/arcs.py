"""A tracklet as evidence: which of its points to fit, and whether it may be believed at all."""

import math
from enum import IntEnum
from functools import cached_property

import numpy as np

from boresight.arrays import Integers
from boresight.association.linking import HELD_SPAN_NS, HELD_SWEEP_RAD, KEEP_HITS, KEEP_SCORE, REVIEW_HITS, REVIEW_SCORE
from boresight.association.tables import Tables
from boresight.association.tracklets import CLEAR_POINTS
from boresight.estimation.arcs import Arc
from boresight.records import SECOND_NS
from boresight.sensors.states import ROLL

WINDOW_NS, WINDOW_POINTS = 90 * SECOND_NS, 12
"""A fit takes the newest points: this span, or this many if that is more."""
MOTION_WINDOW_NS = 300 * SECOND_NS
LOCKED_RAD = 1e-4
CENTRE_SHARE = 0.05
UNDECIDED_NS = 60 * SECOND_NS


class Standing(IntEnum):
    HOT = 0  # long fixed in the camera
    UNDECIDED = 1  # fixed in the camera so far: it starts nothing, but counts as a rival
    HELD = 2  # fixed in the middle of the camera, scattering like a real image, and followed far enough to fit
    MOVING = 3


def moving_on_sky(tables: Tables) -> Integers:
    """The rows of the tracklets that are neither stars nor too young to tell."""
    tracklets = tables.tracklets
    rows = np.flatnonzero(tracklets["sky_moves"] >= CLEAR_POINTS)
    return rows[(tracklets["hits"][rows] >= REVIEW_HITS) & (tracklets["score"][rows] >= REVIEW_SCORE)]


class Tracklet:
    """One row of the table, during one review."""

    def __init__(self, tables: Tables, row: int, now_ns: int) -> None:
        self.row, self.record, self._points = row, tables.tracklets[row], tables.points
        self.sensor, self.first_ns, self.last_ns = (
            int(self.record[name]) for name in ("sensor", "first_ns", "last_ns")
        )
        self.all_rows = self.record["points"][: self.record["count"]].copy()
        self.all_times_ns = self.record["times_ns"][: len(self.all_rows)]
        self._count = int(self.all_times_ns.searchsorted(now_ns, "right"))
        self.due = self.record["review_ns"] <= self.last_ns
        self.solid = self.record["hits"] >= KEEP_HITS and self.record["score"] >= KEEP_SCORE
        self.contested = False
        """Whether some match was possible but not certain. If so it starts no track by itself."""
        newest = tables.sensors["frame"][self.sensor : self.sensor + 1]
        if abs(newest["time_ns"][0] - now_ns) > WINDOW_NS:
            newest = self._points["frame"][self.all_rows[self._count - 1], None]
        self._reference = np.array(newest)

    @cached_property
    def standing(self) -> Standing:
        record, frame, age_ns = self.record, self._reference[0], self.last_ns - self.first_ns
        since_ns = max(self.first_ns + age_ns // 4, self.last_ns - MOTION_WINDOW_NS)
        rows = self.all_rows[min(int(self.all_times_ns.searchsorted(since_ns)), len(self.all_rows) - 3) :]
        third = len(rows) // 3
        # Medians, because a hot pixel's tracklet may have picked up a stray detection.
        places = self._points["ray"][rows[-3 * third :], :2].reshape(3, third, 2) / frame["noise"]
        medians = np.sort(places, axis=1)[:, third // 2]
        moved = np.hypot(*np.ptp(medians, axis=0)) > 1.0 + 7.0 / math.sqrt(third)
        if record["camera_moves"] >= CLEAR_POINTS and (moved or frame["on_ground"]):
            return Standing.MOVING
        if age_ns < UNDECIDED_NS:
            return Standing.UNDECIDED
        followed = record["swept"] >= HELD_SWEEP_RAD and age_ns >= HELD_SPAN_NS
        locked = np.abs(frame["bias_root"][: ROLL + 1]).max() < max(LOCKED_RAD, frame["noise"])
        scatters = np.abs(places - medians[:, None]).mean() > 0.4
        # A gimbal holds its target in the middle, as reported or as measured. Hot pixels lie anywhere.
        place = medians[-1] * frame["noise"]
        centred = (
            min(math.hypot(*place), math.dist(place, frame["bias"][:ROLL])) < CENTRE_SHARE * frame["half_field"][0]
        )
        return Standing.HELD if followed and locked and scatters and centred else Standing.HOT

    def is_held_back(self, patience_ns: int) -> bool:
        return self.contested and self.last_ns - self.first_ns < patience_ns

    def whole(self, step_sigma: float = 0.0) -> Arc:
        """Every point up to the review's time."""
        return self.newest(self._count, step_sigma)

    def newest(self, count: int, step_sigma: float = 0.0) -> Arc:
        return Arc(self._points, self.all_rows[max(self._count - count, 0) : self._count], self._reference, step_sigma)

    def recent(self, step_sigma: float = 0.0) -> Arc:
        """The newest points, never the oldest third: a tracklet's likeliest mistakes are at its start."""
        within = self._count - int(self.all_times_ns.searchsorted(self.all_times_ns[self._count - 1] - WINDOW_NS))
        return self.newest(max(REVIEW_HITS, min(max(within, WINDOW_POINTS), -(-2 * self._count // 3))), step_sigma)

    def evidence(self, step_sigma: float = 0.0) -> Arc:
        return self.whole(step_sigma) if self.standing == Standing.HELD else self.recent(step_sigma)
