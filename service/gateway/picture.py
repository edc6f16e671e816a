"""The newest row of every track and sensor, at one version."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from boresight.arrays import Records
from boresight.formats.rows import Row, bias_rows
from boresight.records import NO_KEY, SECOND_NS, TRACK_ROW, key_of
from boresight.settings import LOST_AFTER_S
from service.gateway.clocks import Heard, data_clock
from service.gateway.doubts import Doubts
from workers.bus.views import BadCursor, Changes, Rows

TRACK_STATES = ("tracking", "manoeuvring", "coasting", "lost")
COASTING_AFTER_S = 60.0


class Track(NamedTuple):
    record: bytes
    """The newest fused `TRACK_ROW`."""
    object_id: str | None
    seen_by: str | None
    time_ns: int
    burn_is_likely: bool
    lines: dict[bool, bytes]
    """The row as JSON, by whether it is brief, once it has been asked for."""

    def state(self, now_ns: int) -> str:
        unseen_s = (now_ns - self.time_ns) / SECOND_NS
        if unseen_s > LOST_AFTER_S:
            return "lost"
        return "coasting" if unseen_s > COASTING_AFTER_S else "manoeuvring" if self.burn_is_likely else "tracking"


class Sensor(NamedTuple):
    report: Mapping[str, Any]
    """Its `description`, `health` and newest `frame`."""
    bias: Row | None
    heard: Heard


@dataclass(frozen=True)
class Picture:
    """The results at one version. They never change, so threads share them freely."""

    bus_version: str = ""
    now_ns: int = 0
    """The time that the data has reached. It is the only clock by which a track can be called lost."""
    tracks: dict[str, Track] = field(default_factory=dict)
    sensors: dict[str, Sensor] = field(default_factory=dict)
    doubts: Doubts = field(default_factory=dict)

    @property
    def version(self) -> str:
        return self.version_at(self.bus_version)

    def version_at(self, bus_version: str) -> str:
        """It carries the clock too, since a track's state can change with no new row."""
        return f"{bus_version}.{self.now_ns:x}"

    def rows(self, track_ids: Sequence[str]) -> Rows:
        tracks = [self.tracks[track_id] for track_id in track_ids]
        records = np.frombuffer(b"".join([track.record for track in tracks]), TRACK_ROW)
        ids = {*track_ids, *(track.object_id for track in tracks), *(track.seen_by for track in tracks)}
        return Rows(records, {key_of(name): name for name in ids if name is not None})

    def silent(self, after_s: float) -> dict[str, Heard]:
        """The sensors that have given no frame for so long, the latest to fall silent first."""
        unix_s, heard = time.time(), ((name, sensor.heard) for name, sensor in self.sensors.items())
        found = [(name, one) for name, one in heard if one.is_silent(self.now_ns, unix_s, after_s)]
        return dict(sorted(found, key=lambda pair: (-(pair[1].to_ns or 0), pair[0])))

    def newly_in_state(self, then_ns: int) -> set[str]:
        """The tracks whose state has changed since `then_ns` for no reason but the passing of time."""
        now_ns = self.now_ns
        fresh_ns = max(then_ns, now_ns) - round(COASTING_AFTER_S * SECOND_NS)
        aged = ((name, track) for name, track in self.tracks.items() if track.time_ns < fresh_ns)
        return {name for name, track in aged if track.state(then_ns) != track.state(now_ns)}


def split_version(version: str) -> tuple[str, int]:
    """A picture's `bus_version` and `now_ns`."""
    bus_version, _, now = version.partition(".")
    try:
        return bus_version, int(now[:20], 16)
    except ValueError:
        raise BadCursor from None


def with_changes(old: Picture, changes: Changes) -> Picture:
    tracks = old.tracks | _tracks(changes.tracks, changes.names)
    for key in changes.removed:
        tracks.pop(changes.names.get(key, ""), None)
    biases = {row["sensor_id"]: row for row in bias_rows(changes.biases, changes.names)}
    sensors = old.sensors | {
        name: Sensor(report, biases.get(name), Heard.of(report)) for name, report in changes.sensors.items()
    }
    now_ns = data_clock(sensor.heard for sensor in sensors.values()) or 0
    return Picture(changes.version, now_ns, tracks, sensors)


def _tracks(records: Records, names: dict[int, str]) -> dict[str, Track]:
    def ids(column: str) -> list[Any]:
        return [None if key == NO_KEY else names[key] for key in records[column].tolist()]

    raw = np.ascontiguousarray(records).view(f"V{TRACK_ROW.itemsize}").tolist()
    burns = (records["manoeuvre_probability"] > 0.5).tolist()
    tracks = map(Track, raw, ids("object"), ids("seen_by"), records["time_ns"].tolist(), burns, [{} for _ in raw])
    return dict(zip(ids("track"), tracks, strict=True))
