"""A sensor's eight states of format 1, within the states that its description now gives it."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.messages import Sensor
from boresight.records import NO_KEY
from boresight.sensors.kinds import describe
from boresight.sensors.motion import prior
from boresight.sensors.states import POINTING, THERMAL
from schemas.format_1.layouts import SENSOR_STATES

_OLD_STATES = {POINTING: range(3), THERMAL: range(3, SENSOR_STATES)}


class Embedding:
    """A new state is `carried @ old + mean + root @ noise`: one that format 1 lacked, such as the focal length, starts
    from its prior, and adds its share to the pointing.
    """

    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self.descriptions = sensor, describe(sensor)
        self.description = self.descriptions[0]
        self.layout = self.description["layout"]
        self.size = int(self.layout["star_size"])
        self.carried = np.zeros((self.size, SENSOR_STATES))
        for group, states in _OLD_STATES.items():
            for element, state in enumerate(states[: self.layout["count"][group]]):
                self.carried[self.layout["first"][group] + element, state] = 1.0
        mean, covariance = prior(self.layout, np.zeros(3), np.zeros(2))
        added = ~self.carried.any(axis=1)
        self.mean: Floats = mean * added
        self.root: Floats = covariance[:, added] @ np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(added, added)])).T

    def fill(self, means: Floats, covariances: Floats, new_means: Floats, new_covariances: Floats) -> None:
        """Write estimates, stacked in any way, into arrays that may have room to spare."""
        new_means[:], new_covariances[:], size = 0.0, 0.0, self.size
        new_means[..., :size] = means @ self.carried.T + self.mean
        new_covariances[..., :size, :size] = self.carried @ covariances @ self.carried.T + self.root @ self.root.T


Sensors: TypeAlias = Mapping[int, Embedding]
"""Every described sensor, by its key."""


def by_sensor(records: Records, sensors: Sensors) -> Iterator[tuple[Integers, Embedding]]:
    """The rows of each sensor, passing over those that are unused."""
    for key in np.unique(records["sensor"]).tolist():
        if key != NO_KEY:
            yield np.flatnonzero(records["sensor"] == key), sensors[key]
