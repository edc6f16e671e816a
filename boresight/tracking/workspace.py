"""Scratch arrays for one run of the track filter, so that its steps allocate nothing."""

from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.propagation import STATES
from boresight.compiled import compiled
from boresight.tracking.estimate import Estimate

SIGHTING_TERMS = 10
"""A sighting depends on position, velocity, three bias angles and the clock."""


class Workspace(NamedTuple):
    transition: Floats  # (6, 8)
    leftover: Floats  # (6, 6): what a straight line misses, from the unscented transform
    bias_jacobian: Floats
    rows: Floats
    spread: Floats
    traces: Floats
    sighting_states: Integers
    sighting_weights: Floats  # a whitened measurement row for each axis of the image
    sighting_values: Floats
    angle_states: Integers
    angle_weights: Floats
    angle_information: Floats
    angle_root: Floats
    angle_vector: Floats
    bias_share: Floats  # (3, 3): see `boresight.tracking.sensors.share_out_jitter`


@compiled
def workspace_for(estimate: Estimate) -> Workspace:
    size, columns = estimate.effects.shape
    return Workspace(
        np.zeros((6, STATES)),
        np.zeros((6, 6)),
        np.zeros((2, 3, 3)),
        np.zeros((6, max(size, columns))),
        np.zeros(size),
        np.zeros(columns),
        np.zeros(SIGHTING_TERMS, np.int64),
        np.zeros((2, SIGHTING_TERMS)),
        np.zeros(2),
        np.zeros(3, np.int64),
        np.zeros(3),
        np.zeros((3, 3)),
        np.zeros((3, 3)),
        np.zeros(3),
        np.zeros((3, 3)),
    )
