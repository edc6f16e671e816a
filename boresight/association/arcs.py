"""A tracklet as evidence: which of its points to fit, and whether it may be believed at all."""

import math
from enum import IntEnum
from functools import cached_property

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.association.hot_pixels import LEARNT_AFTER_VISITS, is_hot
from boresight.association.linking import HELD_SPAN_NS, HELD_SWEEP_RAD, KEEP_HITS, KEEP_SCORE, REVIEW_HITS, REVIEW_SCORE
from boresight.association.tables import ENDED, Tables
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
    BRIEF = 2  # fixed in the camera for the whole of a visit, but at no place where that has happened before
    HELD = 3  # fixed in the middle of the camera, scattering like a real image, and followed far enough to fit
    MOVING = 4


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
        self.is_cut = bool(self.record["state"] == ENDED and self.record["cut_ns"])
        """Whether it ended because its sensor left it."""
        self.is_brief = self.is_cut and len(self.all_rows) <= WINDOW_POINTS
        self.solid = self.is_cut or (self.record["hits"] >= KEEP_HITS and self.record["score"] >= KEEP_SCORE)
        self.contested = False
        """Whether some match was possible but not certain. If so it starts no track by itself."""
        newest = tables.sensors["frame"][self.sensor : self.sensor + 1]
        if abs(newest["time_ns"][0] - now_ns) > WINDOW_NS:
            newest = self._points["frame"][self.all_rows[self._count - 1], None]
        self._reference, self._sensor = np.array(newest), tables.sensors[self.sensor]

    @cached_property
    def _places(self) -> tuple[Floats, Floats]:
        """The newer points in the image, in units of the noise, as three parts; and each part's median."""
        since_ns = max(self.first_ns + (self.last_ns - self.first_ns) // 4, self.last_ns - MOTION_WINDOW_NS)
        rows = self.all_rows[min(int(self.all_times_ns.searchsorted(since_ns)), len(self.all_rows) - 3) :]
        third = len(rows) // 3
        # Medians, because a hot pixel's tracklet may have picked up a stray detection.
        places = self._points["ray"][rows[-3 * third :], :2].reshape(3, third, 2) / self._reference[0]["noise"]
        return places, np.sort(places, axis=1)[:, third // 2]

    @property
    def place(self) -> Floats:
        """Where in the image it was of late."""
        return np.median(self._places[1], axis=0) * self._reference[0]["noise"]

    @cached_property
    def is_still(self) -> bool:
        places, medians = self._places
        moved = np.hypot(*np.ptp(medians, axis=0)) > 1.0 + 7.0 / math.sqrt(places.shape[1])
        return not (self.record["camera_moves"] >= CLEAR_POINTS and (moved or self._reference[0]["on_ground"]))

    @property
    def is_centred(self) -> bool:
        """A gimbal holds its target in the middle, as reported or as measured. Hot pixels lie anywhere."""
        frame, place = self._reference[0], self.place
        return min(math.hypot(*place), math.dist(place, frame["bias"][:ROLL])) < CENTRE_SHARE * frame["half_field"][0]

    @property
    def may_be_hot(self) -> bool:
        """Still, and seen before its sensor's hot pixels were known."""
        return self.standing == Standing.BRIEF and self._sensor["visits"] < LEARNT_AFTER_VISITS and not self.is_centred

    @cached_property
    def standing(self) -> Standing:
        frame, age_ns = self._reference[0], self.last_ns - self.first_ns
        if not self.is_still:
            return Standing.MOVING
        if age_ns < UNDECIDED_NS and not self.is_cut:
            return Standing.UNDECIDED
        places, medians = self._places
        scatters = places.shape[1] < 3 or np.abs(places - medians[:, None]).mean() > 0.4
        if self.is_cut:
            hot = not scatters or (is_hot(self._sensor, self.place) and not self.is_centred)
            return Standing.HOT if hot else Standing.BRIEF
        followed = self.record["swept"] >= HELD_SWEEP_RAD and age_ns >= HELD_SPAN_NS
        locked = np.abs(frame["bias_root"][: ROLL + 1]).max() < max(LOCKED_RAD, frame["noise"])
        return Standing.HELD if followed and locked and scatters and self.is_centred else Standing.HOT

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
        return self.whole(step_sigma) if self.is_brief or self.standing == Standing.HELD else self.recent(step_sigma)
