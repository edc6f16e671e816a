"""What the calibrate stage keeps of each sensor, and how it lies on the shelf."""

import math
from typing import Any

import numpy as np

from boresight.arrays import Records
from boresight.astro.constants import EARTH_SPIN_RADPS
from boresight.batches import Shelf
from boresight.messages import Sensor
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.calibrate_order import Timeline
from boresight.pipeline.stages.calibrate_pool import Held
from boresight.records import key_of
from boresight.settings import Settings
from boresight.stars.layouts import CAMERA, SENSOR

MAX_UNDESCRIBED_SENSORS = 256
TELESCOPE_HALF_FIELD = 0.01  # a telescope does not declare its field


class Station:
    """One sensor. Until it is described, `held` has its frames in order of arrival; then, those of its timeline."""

    def __init__(self, sensor_id: str, settings: Settings, shelf: Shelf) -> None:
        self.sensor_id, self.key, self._shelf = sensor_id, key_of(sensor_id), shelf
        self.description: Sensor | None = None
        self.description_json: dict[str, Any] = {}
        self.camera = np.zeros(1, CAMERA)
        if described := shelf.get(f"description/{self.key}"):
            self._adopt(unpack(described))
        saved = shelf.get(f"sensor/{self.key}")
        timeline, held, estimate, candidates = unpack(saved) if saved else (None, [], bytes(SENSOR.itemsize), b"")
        self.timeline = Timeline(settings, shelf, f"stamps/{self.key}/", timeline)
        self.held = Held(*held)
        self.estimate: bytes = estimate
        self.candidates: bytes = candidates
        """Up to the last that is alive."""

    def describe(self, description: Sensor) -> None:
        self._adopt(description)
        self._shelf[f"description/{self.key}"] = pack(description)

    def save(self) -> None:
        saved = [self.timeline.saved(), self.held.saved(), self.estimate, self.candidates]
        self._shelf[f"sensor/{self.key}"] = pack(saved)

    def _adopt(self, description: Sensor) -> None:
        self.description, self.camera = description, camera_of(description)
        self.description_json = description.model_dump(mode="json", exclude_none=True)


class Roster:
    """The sensors that have a place: at most `max_sensors` described ones, and a few that still wait to be."""

    def __init__(self, settings: Settings, shelf: Shelf) -> None:
        self._settings, self._shelf = settings, shelf
        described, undescribed = unpack(shelf["roster"]) if "roster" in shelf else ({}, {})
        self.described: dict[int, str] = described
        self.undescribed: dict[int, str] = undescribed
        self._stations: dict[int, Station] = {}
        self._changed = False

    def __contains__(self, key: int) -> bool:
        return key in self.described or key in self.undescribed

    def __getitem__(self, key: int) -> Station:
        if key not in self._stations:
            sensor_id = self.described.get(key) or self.undescribed[key]
            self._stations[key] = Station(sensor_id, self._settings, self._shelf)
        return self._stations[key]

    def admit(self, sensor_id: str, described: bool) -> bool:
        """Give a sensor a place if there is room, and say whether it has one."""
        key = key_of(sensor_id)
        if key in self.described or (key in self.undescribed and not described):
            return True
        places = self.described if described else self.undescribed
        if len(places) >= (self._settings.max_sensors if described else MAX_UNDESCRIBED_SENSORS):
            return False
        self.undescribed.pop(key, None)
        places[key], self._changed = sensor_id, True
        return True

    def drop_undescribed(self) -> None:
        for key in self.undescribed:
            self._stations.pop(key, None)
            self._shelf.pop(f"sensor/{key}", None)
            self._changed = True
        self.undescribed = {}

    def save(self) -> None:
        if self._changed:
            self._shelf["roster"], self._changed = pack([self.described, self.undescribed]), False


def camera_of(sensor: Sensor) -> Records:
    """One `CAMERA`. A telescope is a camera of one pixel that points at each sighting."""
    telescope = sensor.kind == "telescope"
    thermal_rate = math.tau / sensor.thermal_period_s if sensor.thermal_period_s else None
    known = sensor.known_bias
    model = {
        "mount": (1.0, 0.0, 0.0, 0.0) if telescope else sensor.mount.unit(),
        "known_bias": (known.azimuth_rad, known.elevation_rad, known.roll_rad),
        "bias_sigma": sensor.bias_sigma_rad,
        "thermal_sigma": sensor.bias_sigma_rad if sensor.thermal_sigma_rad is None else sensor.thermal_sigma_rad,
        "thermal_rate": thermal_rate or (EARTH_SPIN_RADPS if telescope else math.nan),
        "sees_stars": sensor.star_matching and not telescope,
        "on_ground": telescope,
    }
    camera = np.zeros(1, CAMERA)
    for name, value in model.items():
        camera[name] = value
    camera["model"] = key_of(camera.tobytes().hex())
    camera["noise"], camera["jitter"] = sensor.noise_rad, sensor.jitter_rad
    camera["clock"], camera["clock_sigma"] = sensor.known_clock_s, sensor.clock_sigma_s
    camera["limiting_magnitude"] = math.nan if sensor.limiting_magnitude is None else sensor.limiting_magnitude
    if telescope:
        camera["focal_length_px"], camera["size_px"], camera["half_field"] = 1.0, 1.0, TELESCOPE_HALF_FIELD
    else:
        camera["focal_length_px"], camera["size_px"] = sensor.focal_length_px, (sensor.width_px, sensor.height_px)
        camera["half_field"] = 0.5 * camera["size_px"] / camera["focal_length_px"]
    return camera
