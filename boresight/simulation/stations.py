"""What sensors on the ground have in common: a place that turns with the Earth, and a horizon."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import erfa
import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.environment import Environment
from boresight.astro.frames import itrf_to_gcrf_transform
from boresight.astro.propagation import POSITION_XYZ
from boresight.astro.visibility import above_the_mask
from boresight.simulation.campaign_settings import Station
from boresight.simulation.motion import Paths
from boresight.simulation.orbits import unit

_WGS84 = 1


class Looks(NamedTuple):
    """When a station looks, and at which object, in time order."""

    times_ns: Integers
    bodies: Integers


class Reports(NamedTuple):
    """What a station saw: one message for each look, and any `TRUE_BIAS` rows."""

    messages: list[dict[str, Any]]
    biases: Records


class GroundSensor(ABC):
    """One run of one station. `labels` holds each object's id, or None where it goes unlabelled."""

    def __init__(
        self, sensor_id: str, station: Station, labels: list[str | None], start_ns: int, environment: Environment
    ) -> None:
        self.sensor_id, self._start_ns, self._environment = sensor_id, start_ns, environment
        self._labels = [{"object_id": label} if label and station.labels else {} for label in labels]
        self._period_ns = round(station.period_s * 1e3) * 1_000_000
        self._mask_rad = math.radians(station.elevation_mask_deg)
        latitude, longitude = math.radians(station.site.latitude_deg), math.radians(station.site.longitude_deg)
        self._fixed_m = erfa.gd2gc(_WGS84, longitude, latitude, station.site.height_m)
        east, up = np.array([-math.sin(longitude), math.cos(longitude), 0.0]), erfa.s2c(longitude, latitude)
        self._horizon = np.array([east, np.cross(up, east), up])

    @abstractmethod
    def message(self) -> dict[str, Any]:
        """The `sensor` message."""

    def constant_truth(self) -> list[dict[str, Any]]:
        return []

    @abstractmethod
    def plan(self, paths: Paths) -> Looks:
        """What it will look at in the stretch of `paths`, which need only be rough."""

    @abstractmethod
    def observe(self, paths: Paths, looks: Looks) -> Reports:
        """What it reports of those looks."""

    def _ticks(self, first_ns: int, end_ns: int) -> Integers:
        return np.arange(first_ns + (self._start_ns - first_ns) % self._period_ns, end_ns, self._period_ns)

    def _place(self, times_ns: Integers) -> tuple[Floats, Floats]:
        """The site's GCRF states, and east, north and up as the rows of (n, 3, 3)."""
        by_position = itrf_to_gcrf_transform(times_ns, self._environment)[:, :, POSITION_XYZ]
        return by_position @ self._fixed_m, self._horizon @ by_position[:, POSITION_XYZ].swapaxes(1, 2)

    def _above_the_mask(self, offsets: Floats, ups: Floats) -> np.ndarray:
        return above_the_mask(unit(offsets), ups, self._mask_rad)
