"""What every tool is given, and what it gives back. States are GCRF, and go on with Cd A/m and Cr A/m in m^2/kg."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.time import DAY_NS

OUTLIER_SIGMAS = 6.0
TRUSTING_ITERATIONS, MOST_ITERATIONS = 2, 15
"""Before outliers are dropped, and in all."""
SETTLED = 1e-3
"""A batch fit ends when its misfit changes by less than this share."""


@dataclass(frozen=True)
class Job:
    """A fit to the measurements in `path`, up to `last_ns`."""

    path: Path
    sensors: dict[str, dict]
    """Their `sensor` messages, by id."""
    epoch_ns: int
    guess: Floats
    sigmas: Floats
    """Of the guess's position and velocity."""
    degree: int
    """Of the gravity field."""
    tides: bool
    """Whether to add the solid Earth's tides and relativity."""
    last_ns: int
    times_ns: Integers
    """When the orbit is wanted."""


class Answer(NamedTuple):
    states: Floats
    covariances: Floats


def mapped(states: Floats, slopes: Floats, covariance: Floats) -> Answer:
    """A batch fit's covariance, carried to each state."""
    return Answer(states, slopes @ covariance @ slopes.transpose(0, 2, 1))


def nights_of(times_ns: Integers) -> Integers:
    """For each of these rising times, its night, counted from 0."""
    return np.cumsum(np.diff(times_ns, prepend=times_ns[0]) > DAY_NS // 4)
