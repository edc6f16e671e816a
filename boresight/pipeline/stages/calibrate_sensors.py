"""What the calibrate stage keeps of each sensor, and how it lies in the checkpoint."""

from typing import Any

import numpy as np

from boresight.batches import Checkpoint
from boresight.messages import Sensor
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.calibrate_order import WILD_NS, Timeline
from boresight.pipeline.stages.calibrate_pool import Held
from boresight.records import key_of
from boresight.sensors.description import DESCRIPTION
from boresight.sensors.kinds import describe
from boresight.settings import Settings

MAX_UNDESCRIBED_SENSORS = 256


class Station:
    """One sensor. Until it is described, `held` has its frames in order of arrival; then, those of its timeline."""

    def __init__(self, sensor_id: str, settings: Settings, checkpoint: Checkpoint) -> None:
        self.sensor_id, self.key, self._checkpoint = sensor_id, key_of(sensor_id), checkpoint
        self.description: Sensor | None = None
        self.description_json: dict[str, Any] = {}
        self.camera = np.zeros(1, DESCRIPTION)
        saved = checkpoint.get(f"sensor/{self.key}")
        timeline, held, estimate, candidates, labels = unpack(saved) if saved else (None, [], b"", b"", {})
        self.timeline = Timeline(settings, checkpoint, f"stamps/{self.key}/", timeline)
        if described := checkpoint.get(f"description/{self.key}"):
            self._adopt(unpack(described))
        self.held = Held(*held)
        self.estimate: bytes = estimate
        self.candidates: bytes = candidates
        """Up to the last that is alive. Both are `squeezed`."""
        self.labels: dict[int, int] = labels
        """When it last saw each labelled object of the past hour."""

    def describe(self, description: Sensor) -> None:
        self._adopt(description)
        self._checkpoint[f"description/{self.key}"] = pack(description)

    def save(self) -> None:
        saved = [self.timeline.saved(), self.held.saved(), self.estimate, self.candidates, self.labels]
        self._checkpoint[f"sensor/{self.key}"] = pack(saved)

    def _adopt(self, description: Sensor) -> None:
        self.description, self.camera = description, describe(description)
        self.description_json = description.model_dump(mode="json", exclude_none=True)
        self.timeline.longest_gap_ns = round(1e9 * (description.longest_gap_s or 0.0)) or WILD_NS


class Roster:
    """The sensors that have a place: at most `max_sensors` described ones, and a few that still wait to be."""

    def __init__(self, settings: Settings, checkpoint: Checkpoint) -> None:
        self._settings, self._checkpoint = settings, checkpoint
        described, undescribed = unpack(checkpoint["roster"]) if "roster" in checkpoint else ({}, {})
        self.described: dict[int, str] = described
        self.undescribed: dict[int, str] = undescribed
        self._stations: dict[int, Station] = {}
        self._changed = False

    def __contains__(self, key: int) -> bool:
        return key in self.described or key in self.undescribed

    def __getitem__(self, key: int) -> Station:
        if key not in self._stations:
            sensor_id = self.described.get(key) or self.undescribed[key]
            self._stations[key] = Station(sensor_id, self._settings, self._checkpoint)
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
            self._checkpoint.pop(f"sensor/{key}", None)
            self._changed = True
        self.undescribed = {}

    def save(self) -> None:
        if self._changed:
            self._checkpoint["roster"], self._changed = pack([self.described, self.undescribed]), False
