"""The joint estimate of one object and of the errors of the sensors that see it.

What is left of a sensor's bias after star matching is the same error in sighting after sighting, so it cannot be
treated as noise. It is part of the state instead: the object's states come first, then a slot for each sensor, as long
as that sensor's layout.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Records, copy_of, join
from boresight.astro.equinoctial import transport
from boresight.astro.propagation import DRAG, LIGHT_PRESSURE, ORBIT, STATES
from boresight.sensors.measurement import MOST_VALUES

USUAL_DRAG, OBJECT_STATES = STATES, STATES + 1
"""Drag strays with the air's density, and comes back to what is usual for the object."""

BURN, THRUST_STEP, BIAS_STEP, AIR_STEP, MEMORY = range(5)
"""The kinds of CHANGE. A MEMORY is no hypothesis: see `boresight.tracking.settling`."""
_FIRST_CHANGES = 8 * [BURN] + 2 * [THRUST_STEP] + 4 * [BIAS_STEP]
_CHANGES_FOR_GAPS = 16 * [BURN] + 14 * [THRUST_STEP] + 6 * [AIR_STEP]
NO_REVIEW = 2**62

# Cd A/m and Cr A/m of an object that we know nothing about, in m^2/kg.
FORCE_COEFFICIENTS = (0.015, 0.015)
FORCE_SIGMAS = (0.02, 0.02)
_FIRST_AIR_SHARE = 0.3

BOOK = np.dtype([
    ("time_ns", "i8"),
    ("object", "i8"),
    ("slots", "i8"),  # in use
    ("size", "i8"),  # states in use
    ("taken", "i8"),  # sightings taken in
    ("visit_taken", "i8"),  # since the last gap
    ("outliers", "i8"),  # sightings left out
    ("misses", "i8"),  # of those, in a row
    ("misfit", "f8"),  # the sum of the normalised squared residuals of those taken in
    ("values", "i8"),  # how many numbers they held
    ("first_scatter", "f8"),  # of a new slot
    ("gap_s", "f8"),  # the last gap between visits
    ("bent", "i8"),  # 1 from a gap until a sighting is taken in: see `boresight.astro.equinoctial`
    ("looseness", "f8"),  # see `boresight.tracking.filter`
    ("peak_looseness", "f8"),  # since the last settling; 0 when there is nothing to settle
    ("unsettled", "i8"),  # sightings since the track became loose
    ("change_probability", "f8"),
    ("recentred", "i8"),  # see `boresight.tracking.changes.recentre`
    ("alarms", "i8"),  # frames in a row in which a change was all but sure
    ("held_visits", "i8"),  # see `boresight.tracking.holding`
    ("review_ns", "i8"),  # when to look again at the last burn or at the thrust
    ("agitation", "f8"),  # extra acceleration noise after repeated burns, m^2/s^3
    ("flimsy", "i8", 2),  # for drag and for light pressure: see `boresight.tracking.flimsy`
    ("thrusting", "i8"),
    ("thrust_scale", "f8"),  # how large the thrust was, or may have been, when it last changed
])  # fmt: skip

SLOT = np.dtype([
    ("sensor", "i8"),
    ("model", "i8"),
    ("first", "i8"),
    ("size", "i8"),
    ("time_ns", "i8"),  # a slot's states move on only when its sensor reports
    ("gimbal", "f8", 2),
    ("keep", "i8"),  # 1 if objects are the only source of some of its lasting states
    ("step_variance", "f8"),
    ("star_frames", "i8"),
    ("missed_stars", "i8"),  # frames with stars that the object was not in
    ("scale_trusted", "i8"),
    ("noise", "f8"),
    ("strikes", "i8"),  # sightings in a row that fell outside the gate, and agreed with each other
    ("residual", "f8", MOST_VALUES),  # the last one, in sigmas of the noise
    ("innovation", "f8", MOST_VALUES),  # the same, in sigmas of the prediction
    ("sightings", "i8"),
    ("scatter", "f8"),  # the variance of the object's centroids, over what the sensor claims
])  # fmt: skip

CHANGE = np.dtype([
    ("kind", "i8"),
    ("sensor", "i8"),  # of a bias step
    ("onset_ns", "i8"),
    ("span_s", "f8"),  # the stretch of onset times that it stands for; 0 if unused
    ("expected", "f8"),  # how many such changes that stretch usually holds
    ("unseen_s", "f8"),  # from an onset between visits to the next visit; 0 for one within a visit
    ("thrust", "f8"),  # at the onset, and its sigma: what the engine's stop would take away
    ("thrust_sigma", "f8"),
    ("information", "f8", (3, 3)),
    ("evidence", "f8", 3),
    ("probability", "f8"),
    ("size", "f8", 3),
    ("covariance", "f8", (3, 3)),
    ("applied", "f8", 3),  # the size that the mean already includes: see `boresight.tracking.changes.recentre`
])  # fmt: skip
"""Something that may have happened. See `boresight.tracking.changes`."""


class Estimate(NamedTuple):
    book: Records
    slots: Records
    changes: Records
    mean: Floats
    covariance: Floats
    effects: Floats
    """The error that each change would by now have left in `mean`: three columns for each of `changes`."""

    @property
    def time_ns(self) -> int:
        return int(self.book["time_ns"][0])

    def copy(self) -> "Estimate":
        return Estimate(*map(copy_of, self))

    def with_room(self, slots: int, states: int) -> "Estimate":
        """The same estimate, with room for so many more. Room that is not used has no effect on results."""
        book = self.book[0]
        size = max(len(self.mean), book["size"] + states)
        larger = _empty(max(len(self.slots), book["slots"] + slots), size, len(self.changes), self.effects.shape[1])
        for new, old in zip(larger, self, strict=True):
            new[tuple(map(slice, old.shape))] = old
        return larger

    def with_changes(self, kinds: Sequence[int]) -> "Estimate":
        added = np.zeros(len(kinds), CHANGE)
        added["kind"] = kinds
        effects = np.hstack([self.effects, np.zeros((len(self.mean), 3 * len(kinds)))])
        return self._replace(changes=join([self.changes, added]), effects=effects)

    def without_memories(self) -> "Estimate":
        kept = self.changes["kind"] != MEMORY
        return self._replace(changes=self.changes[kept], effects=self.effects.compress(kept.repeat(3), axis=1))

    def ready_for_gaps(self) -> "Estimate":
        """With more onsets, since a change may lie anywhere in the hours between visits."""
        ready = np.count_nonzero(self.changes["kind"] != MEMORY) > len(_FIRST_CHANGES)
        return self if ready else self.with_changes(_CHANGES_FOR_GAPS)

    def without_further_changes(self) -> "Estimate":
        """With none beyond those of `ready_for_gaps`."""
        count = len(_FIRST_CHANGES) + len(_CHANGES_FOR_GAPS)
        if len(self.changes) <= count:
            return self
        return self._replace(changes=self.changes[:count].copy(), effects=self.effects[:, : 3 * count].copy())

    def move_tangent(self, origin: Floats, target: Floats) -> None:
        """The estimate is a straight-line view of the orbits near `origin`. Make it one of those near `target`."""
        offset, matrix = transport(origin, target)
        self.mean[:ORBIT] = target[:ORBIT] + offset + matrix @ (self.mean[:ORBIT] - origin[:ORBIT])
        self.effects[:ORBIT], self.covariance[:ORBIT] = matrix @ self.effects[:ORBIT], matrix @ self.covariance[:ORBIT]
        own = self.covariance[:ORBIT, :ORBIT] @ matrix.T
        self.covariance[:, :ORBIT] = self.covariance[:ORBIT].T.copy()
        self.covariance[:ORBIT, :ORBIT] = 0.5 * (own + own.T)


def with_forces(state: Floats) -> Floats:
    """Its orbit, with the usual drag and light pressure."""
    return np.concatenate([state[:ORBIT], FORCE_COEFFICIENTS])


def first_estimate(time_ns: int, state: Floats, covariance: Floats) -> Estimate:
    """An estimate that holds a prior on position and velocity, and no sensor yet."""
    estimate = _empty(0, OBJECT_STATES, len(_FIRST_CHANGES), 3 * len(_FIRST_CHANGES))
    book, drags = estimate.book[0], [DRAG, USUAL_DRAG]
    book["time_ns"], book["review_ns"], book["size"] = time_ns, NO_REVIEW, OBJECT_STATES
    book["first_scatter"] = 1.0
    estimate.changes["kind"] = _FIRST_CHANGES
    estimate.mean[:ORBIT], estimate.covariance[:ORBIT, :ORBIT] = state[:ORBIT], covariance
    estimate.mean[drags], estimate.mean[LIGHT_PRESSURE] = FORCE_COEFFICIENTS
    estimate.covariance[np.ix_(drags, drags)] = FORCE_SIGMAS[0] ** 2
    estimate.covariance[DRAG, DRAG] *= 1.0 + _FIRST_AIR_SHARE**2
    estimate.covariance[LIGHT_PRESSURE, LIGHT_PRESSURE] = FORCE_SIGMAS[1] ** 2
    return estimate


def _empty(slots: int, size: int, changes: int, columns: int) -> Estimate:
    records = np.zeros(1, BOOK), np.zeros(slots, SLOT), np.zeros(changes, CHANGE)
    return Estimate(*records, np.zeros(size), np.zeros((size, size)), np.zeros((size, columns)))
