"""The newest row of every track and sensor, held in memory and brought up to date with only what has changed."""

import threading
import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from boresight.arrays import Records
from boresight.formats.rows import Row, bias_rows
from boresight.records import NO_KEY, SECOND_NS, TRACK_ROW, key_of
from boresight.settings import LOST_AFTER_S
from service.gateway.clocks import Heard, data_clock
from service.gateway.doubts import DoubtFollower, Doubts
from workers.bus.reader import Reader
from workers.bus.tables import TableFollower
from workers.bus.views import BadCursor, Changes, Rows

TRACK_STATES = ("tracking", "manoeuvring", "coasting", "lost")
COASTING_AFTER_S = 60.0
_VERSIONS_REMEMBERED = 1024
_REMOVED_REMEMBERED = 10_000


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
    report: dict[str, Any]
    """Its `description`, `health` and newest `frame`."""
    bias: Row | None
    heard: Heard


class Changed(NamedTuple):
    """Ids. A track among them that the picture does not hold was removed."""

    tracks: set[str]
    sensors: set[str]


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


class Mirror:
    def __init__(self, reader: Reader, tables: TableFollower) -> None:
        self._reader = reader
        self._tables = tables
        self._lock = threading.Lock()
        self._fresh_at = float("-inf")
        self._connections = 0
        self._start_afresh()

    def picture(self) -> Picture:
        """Holds every result stored before this call."""
        asked = time.monotonic()
        with self._lock:
            # Callers that queued behind one refresh share the next.
            if self._fresh_at <= asked:
                started = time.monotonic()
                self._refresh()
                self._fresh_at = started
            return self._picture

    def changed(self, since: str, picture: Picture) -> Changed:
        """At least all that differs between the version `since` and a picture that was just taken."""
        bus_version, then_ns = split_version(since)
        with self._lock:
            step = self._step_of_version.get(bus_version)
            if step is not None:
                tracks, sensors = (
                    {name for name, changed_at in steps.items() if changed_at > step}
                    for steps in (self._track_steps, self._sensor_steps)
                )
        if step is None:
            changes = self._reader.changes(bus_version)
            tracks, sensors = changed_track_ids(changes), set(changes.sensors)
        return Changed(tracks | picture.newly_in_state(then_ns), sensors)

    def _start_afresh(self) -> None:
        self._picture, self._doubts = Picture(), DoubtFollower(self._reader)
        # The refresh at which each version was current and each id last changed. They spare pollers a trip to the bus.
        self._step = 0
        self._step_of_version: OrderedDict[str, int] = OrderedDict()
        self._track_steps: dict[str, int] = {}
        self._sensor_steps: dict[str, int] = {}

    def _refresh(self) -> None:
        version = self._reader.version()
        # Here, since each time that is written out depends on them, and the health watch comes by every few seconds.
        new_tables = self._tables.follow()
        if self._connections != (connections := self._reader.connections) or new_tables:
            self._start_afresh()
            self._connections = connections
        doubts, doubted = self._doubts.at(version), self._picture.doubts
        if version == self._picture.bus_version and doubts == doubted:
            return
        try:
            changes = self._reader.changes(self._picture.bus_version)
        except BadCursor:  # the data was replaced, as by a backup
            self._start_afresh()
            changes = self._reader.changes()
        self._picture = replace(_with_changes(self._picture, changes), doubts=doubts)
        self._step += 1
        if keys := {key for key in doubts.keys() | doubted.keys() if doubts.get(key) != doubted.get(key)}:
            self._track_steps |= {name: self._step for name in self._picture.tracks if key_of(name) in keys}
        self._track_steps |= dict.fromkeys(changed_track_ids(changes), self._step)
        self._sensor_steps |= dict.fromkeys(changes.sensors, self._step)
        if len(self._track_steps) > len(self._picture.tracks) + _REMOVED_REMEMBERED:
            self._track_steps.clear()
            self._step_of_version.clear()
        self._step_of_version[changes.version] = self._step
        if len(self._step_of_version) > _VERSIONS_REMEMBERED:
            self._step_of_version.popitem(last=False)


def changed_track_ids(changes: Changes) -> set[str]:
    return {changes.names[key] for key in [*changes.tracks["track"].tolist(), *changes.removed] if key in changes.names}


def _with_changes(old: Picture, changes: Changes) -> Picture:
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
