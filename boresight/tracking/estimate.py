"""The joint estimate of one object and of the biases of the sensors that see it.

What is left of a sensor's bias after star matching is the same error in sighting after sighting, so it cannot be
treated as noise. It is part of the state instead: eight states for the object, then a slot of nine for each sensor.
"""

from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Records
from boresight.astro.propagation import STATES
from boresight.records import BIAS_STATES

CLOCK = BIAS_STATES
"""The clock's place in a slot, after the states of `boresight.bias.model`."""
SLOT_STATES = BIAS_STATES + 1
MOST_SLOTS = 16
"""Sensors fused at one time. The cost of an update grows as the square of this."""

BURN_ONSETS, STEP_ONSETS = 8, 4
BURN = -1
"""The `slot` of a change that belongs to the object."""
NO_REVIEW = 2**62

# Cd A/m and Cr A/m of an object that we know nothing about, in m^2/kg.
FORCE_COEFFICIENTS = (0.015, 0.015)
FORCE_SIGMAS = (0.02, 0.02)

BOOK = np.dtype([
    ("time_ns", "i8"),
    ("object", "i8"),
    ("slots", "i8"),  # in use
    ("taken", "i8"),  # sightings taken in
    ("misses", "i8"),  # sightings in a row that were not
    ("misfit", "f8"),  # the sum of the normalised squared residuals of those taken in
    ("looseness", "f8"),  # see `boresight.tracking.filter`
    ("peak_looseness", "f8"),  # since the last settling; 0 when there is nothing to settle
    ("unsettled", "i8"),  # sightings since the track became loose
    ("alarms", "i8"),  # frames in a row in which a change was all but sure
    ("review_ns", "i8"),  # when to measure the last burn
    ("agitation", "f8"),  # extra acceleration noise after repeated burns, m^2/s^3
])  # fmt: skip

SLOT = np.dtype([
    ("sensor", "i8"),
    ("time_ns", "i8"),  # a slot's states move on only when its sensor reports
    ("keep", "i8"),  # 1 if objects are the only source of some of its states
    ("step_variance", "f8"),
    ("star_frames", "i8"),
    ("strikes", "i8"),  # sightings in a row that fell outside the gate, and agreed with each other
    ("residual", "f8", 2),
])  # fmt: skip

CHANGE = np.dtype([
    ("onset_ns", "i8"),
    ("span_s", "f8"),  # the stretch of onset times that it stands for; 0 if unused
    ("slot", "i8"),
    ("information", "f8", (3, 3)),
    ("evidence", "f8", 3),
    ("probability", "f8"),
    ("size", "f8", 3),
    ("covariance", "f8", (3, 3)),
])  # fmt: skip
"""A burn or a bias step that may have happened. See `boresight.tracking.changes`."""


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
        return Estimate(*[array.copy() for array in self])

    def with_room(self, slots: int) -> "Estimate":
        """The same estimate, with at least this many slots. Room that is not used has no effect on results."""
        slots = min(slots, MOST_SLOTS)
        if slots <= len(self.slots):
            return self
        larger = _empty(slots)
        for new, old in zip(larger, self, strict=True):
            new[tuple(map(slice, old.shape))] = old
        return larger


def first_estimate(time_ns: int, state: Floats, covariance: Floats, slots: int = 0) -> Estimate:
    """An estimate that holds a prior on position and velocity, and no sensor yet."""
    estimate = _empty(min(slots, MOST_SLOTS))
    estimate.book["time_ns"], estimate.book["review_ns"] = time_ns, NO_REVIEW
    estimate.mean[:6], estimate.mean[6:STATES] = state[:6], FORCE_COEFFICIENTS
    estimate.covariance[:6, :6] = covariance
    estimate.covariance[6, 6], estimate.covariance[7, 7] = FORCE_SIGMAS[0] ** 2, FORCE_SIGMAS[1] ** 2
    return estimate


def _empty(slots: int) -> Estimate:
    size, changes = STATES + SLOT_STATES * slots, BURN_ONSETS + STEP_ONSETS
    records = np.zeros(1, BOOK), np.zeros(slots, SLOT), np.zeros(changes, CHANGE)
    return Estimate(*records, np.zeros(size), np.zeros((size, size)), np.zeros((size, 3 * changes)))
