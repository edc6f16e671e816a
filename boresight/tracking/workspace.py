"""Scratch arrays for one run of the track filter, so that its steps allocate nothing."""

from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.propagation import ORBIT, STATES
from boresight.compiled import compiled
from boresight.records import MOST_VIEW_STATES
from boresight.sensors.measurement import MEASUREMENT, MOST_VALUES
from boresight.sensors.motion import STEP
from boresight.tracking.estimate import OBJECT_STATES, Estimate


class Workspace(NamedTuple):
    transition: Floats
    leftover: Floats  # what a straight line misses, from the unscented transform
    rows: Floats
    spread: Floats
    traces: Floats
    object_mean: Floats
    object_covariance: Floats
    corner: Floats  # any small square matrix
    view_states: Integers
    view_weights: Floats
    steps: Records
    models: Records  # the sighting, and a sigma point


@compiled
def workspace_for(estimate: Estimate) -> Workspace:
    size, columns = estimate.effects.shape
    return Workspace(
        np.zeros((ORBIT, STATES)),
        np.zeros((ORBIT, ORBIT)),
        np.zeros((ORBIT, max(size, columns))),
        np.zeros(size),
        np.zeros(columns),
        np.zeros(OBJECT_STATES),
        np.zeros((OBJECT_STATES, OBJECT_STATES)),
        np.zeros((MOST_VALUES + 1, MOST_VALUES + 1)),
        np.zeros(MOST_VIEW_STATES, np.int64),
        np.zeros(MOST_VIEW_STATES),
        np.zeros(1, STEP),
        np.zeros(2, MEASUREMENT),
    )
