"""What the stages take and give. Arrays are the records of `boresight.records`; `names` gives the id of each key."""

from collections import Counter
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from boresight import records
from boresight.arrays import Records

if TYPE_CHECKING:
    from boresight.messages import Message

Checkpoint: TypeAlias = MutableMapping[str, bytes]
"""A stage's state. After each batch it holds all that a new stage needs to carry on.

A worker's checkpoint is in Redis and is committed with the batch's outputs, so reads cost a round trip and writes cost
their size. A stage reads a key when it first needs it, and writes only what changed.
"""

COUNTS = ("frames", "duplicates", "late", "rejected")
AUTOMATIC_TRACK_PREFIX = "trk."


def labelled_track_id(object_id: str) -> str:
    """A labelled object's track has the object's id, unless that could be taken for an automatic one."""
    return AUTOMATIC_TRACK_PREFIX + object_id if object_id.startswith(AUTOMATIC_TRACK_PREFIX) else object_id


def label_of(track_id: str) -> str | None:
    """The inverse of `labelled_track_id`; None for an automatic track."""
    label = track_id.removeprefix(AUTOMATIC_TRACK_PREFIX)
    return label if labelled_track_id(label) == track_id else None


def _no(dtype: np.dtype) -> Callable[[], Records]:
    return lambda: np.empty(0, dtype)


@dataclass
class Messages:
    """Valid messages, for the calibrate stage. `origin` rises in order of arrival across all the kinds."""

    frames: Records = field(default_factory=_no(records.RAW_FRAME))
    detections: Records = field(default_factory=_no(records.RAW_DETECTION))
    others: list[tuple[int, "Message"]] = field(default_factory=list)
    """The origin and the model of each message that is not an `osm`."""
    names: dict[int, str] = field(default_factory=dict)


@dataclass
class Unlabelled:
    """For the associate stage."""

    frames: Records = field(default_factory=_no(records.FRAME))
    """Each sensor's are in time order. Only frames that hold one of `detections`."""
    detections: Records = field(default_factory=_no(records.DETECTION))
    """In the order of their frames."""
    cues: Records = field(default_factory=_no(records.CUE))
    progress: dict[int, int] = field(default_factory=dict)
    """For each sensor that moved on, the time of its newest processed frame, whether or not that is in `frames`."""
    names: dict[int, str] = field(default_factory=dict)
    marks: Records = field(default_factory=_no(records.MARK))
    """Some of the labelled sightings up to `progress`."""


@dataclass
class Sightings:
    """For the track stage, in any order."""

    sightings: Records = field(default_factory=_no(records.SIGHTING))
    cues: Records = field(default_factory=_no(records.CUE))
    names: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class SetAside:
    """A message that was not used."""

    count: str
    """Which of `COUNTS` it went into: "late" or "rejected"."""
    field: str
    reason: str
    origin: int = -1
    sensor_id: str | None = None
    time_ns: int | None = None


@dataclass
class Results:
    """What one batch adds to the results. Apply `revisions` first."""

    revisions: dict[int, int] = field(default_factory=dict)
    """Track to time: the track's rows, own-track rows and `revisable` events from that time on are withdrawn."""
    tracks: Records = field(default_factory=_no(records.TRACK_ROW))
    sensor_tracks: Records = field(default_factory=_no(records.TRACK_ROW))
    biases: Records = field(default_factory=_no(records.BIAS_ROW))
    bias_estimates: Records = field(default_factory=_no(records.BIAS_ESTIMATE))
    """Each replaces any with the same sensor, track and time. `boresight.bias.estimates` works them into `biases`."""
    events: list[dict[str, Any]] = field(default_factory=list)
    """Each has `kind`, `time_ns`, a `track_id` or a `sensor_id` or both, and plain JSON details."""
    tracklets: list[dict[str, Any]] = field(default_factory=list)
    """Plain JSON. Each replaces any with the same `tracklet_id`."""
    sensors: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each sensor that changed, plain JSON: its `description`, `health` and newest `frame`."""
    findings: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    """What seems wrong with the input, as plain JSON. Each replaces any with the same key, and None withdraws it."""
    set_aside: list[SetAside] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    """Increases of `COUNTS` (`set_aside` included) and of `stars`."""
    names: dict[int, str] = field(default_factory=dict)
