"""A tracklet as evidence: which of its points to fit, and whether it may be believed at all."""

from enum import IntEnum
from functools import cached_property

import numpy as np

from boresight.arrays import Integers
from boresight.association.fitting import Arc
from boresight.association.linking import HELD_SPAN_NS, HELD_SWEEP_RAD, KEEP_HITS, KEEP_SCORE, REVIEW_HITS, REVIEW_SCORE
from boresight.association.tables import Tables
from boresight.association.tracklets import CLEAR_POINTS
from boresight.records import SECOND_NS

WINDOW_NS, WINDOW_POINTS = 90 * SECOND_NS, 12
"""A fit takes the newest points: this span, or this many if that is more."""
LOCKED_RAD = 1e-4
UNDECIDED_NS = 60 * SECOND_NS


class Standing(IntEnum):
    HOT = 0  # long fixed in the camera
    UNDECIDED = 1  # fixed in the camera so far: it starts nothing, but counts as a rival
    HELD = 2  # fixed in the camera, but scattering like a real image, and followed far enough for an orbit to tell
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
        self.sensor, self.first_ns, self.last_ns = (int(self.record[name]) for name in ("sensor", "first_ns", "last_ns"))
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
        rays, frame = self._points["ray"][self.recent().rows], self._reference[0]
        off = np.hypot(*(rays - np.sort(rays, axis=0)[len(rays) // 2])[:, :2].T) / frame["noise"]
        if self.record["camera_moves"] >= CLEAR_POINTS and ((off > 3.5).mean() > 0.4 or frame["on_ground"]):
            return Standing.MOVING
        if self.last_ns - self.first_ns < UNDECIDED_NS:
            return Standing.UNDECIDED
        followed = self.record["swept"] >= HELD_SWEEP_RAD and self.last_ns - self.first_ns >= HELD_SPAN_NS
        locked = np.abs(frame["bias_root"][:3]).max() < LOCKED_RAD
        return Standing.HELD if followed and locked and off.mean() > 0.7 else Standing.HOT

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
