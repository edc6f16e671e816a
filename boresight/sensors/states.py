"""What a sensor's errors are made of. Each kind of sensor has a table of the groups of states that it may have.

A description gives each group its prior. A group with no variance takes no room, so an ideal sensor stays cheap.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from boresight.arrays import Record, Records
from boresight.compiled import compiled
from boresight.records import LAYOUT

if TYPE_CHECKING:
    from boresight.messages import Sensor


class Kind(IntEnum):
    CAMERA = 0
    TELESCOPE = 1
    RADAR = 2
    LASER = 3


FIRST_RANGING = int(Kind.RADAR)
"""The kinds from here on send echoes."""


def is_ranging(kinds: np.ndarray) -> np.ndarray:
    return kinds >= FIRST_RANGING


# The groups, in the order in which a sensor's states lie. The first move a star in the image,
POINTING, SCALE, K1, CENTRE = range(4)
# the next move the pointing,
THERMAL, ATTITUDE, MOUNT = range(4, 7)
# and only objects can show the rest.
CLOCK, OWN_POSITION, RANGE_BIAS = range(7, 10)
GROUPS = 10
FIRST_HIDDEN, FIRST_STARLESS = THERMAL, CLOCK

AZIMUTH, ELEVATION, ROLL = range(3)
"""Within `POINTING`, which is the whole pointing error: the share of the groups that move it is in it."""


class Motion(IntEnum):
    MARKOV = 0  # first-order Gauss-Markov; a constant if it has no correlation time
    GIMBALLED = 1  # the same, about the mount's axes: it turns with the gimbal, and adds to the pointing
    NIGHTLY = 2  # the same, but it holds still while the sensor is at work
    PERIODIC = 3  # see `boresight.sensors.thermal`


class State(NamedTuple):
    """One row of a kind's table."""

    group: int
    size: int
    motion: Motion
    sigma: Callable[["Sensor"], float]
    correlation_s: Callable[["Sensor"], float] = lambda sensor: math.inf


def layout_of(kind: Kind, table: Sequence[State], sensor: "Sensor") -> Records:
    """One `LAYOUT`."""
    layout, size = np.zeros(1, LAYOUT), 0
    layout["kind"] = kind
    for state in sorted(table, key=lambda state: state.group):
        if sigma := state.sigma(sensor):
            values = (size, state.size, state.motion, sigma, 1.0 / state.correlation_s(sensor))
            for name, value in zip(("first", "count", "motion", "sigma", "decay"), values, strict=True):
                layout[name][0, state.group] = value
            size += state.size
    counts = layout["count"][0]
    layout["size"], layout["star_size"], layout["view_size"] = (counts[:end].sum() for end in _ENDS)
    return layout


_ENDS = GROUPS, FIRST_STARLESS, FIRST_HIDDEN


@compiled
def sensor_covariance(frame: Record, row: int, column: int) -> float:
    """An element of the covariance of a frame's `bias`."""
    total = 0.0
    for inner in range(min(row, column) + 1):
        total += sensor_root(frame, row, inner) * sensor_root(frame, column, inner)
    return total


@compiled
def sensor_root(frame: Record, row: int, column: int) -> float:
    """An element of that covariance's lower Cholesky factor, on or below the diagonal."""
    return np.float64(frame["bias_root"][row * (row + 1) // 2 + column])


@compiled
def sensor_estimate(frame: Record, group: int, element: int) -> float:
    """A state as the sensor's stars have it; 0 for one that it lacks."""
    layout = frame["layout"]
    present = group < FIRST_STARLESS and element < layout["count"][group]
    return frame["bias"][layout["first"][group] + element] if present else 0.0


@compiled
def prior_sigma(frame: Record, group: int) -> float:
    return np.float64(frame["layout"]["sigma"][group])
