"""Holds a picture of the results in memory, and brings it up to date with only what has changed."""

import threading
import time
from collections import OrderedDict
from dataclasses import replace
from typing import NamedTuple

from boresight.records import key_of
from service.gateway.doubts import DoubtFollower
from service.gateway.picture import Picture, split_version, with_changes
from workers.bus.reader import Reader
from workers.bus.tables import TableFollower
from workers.bus.views import BadCursor, Changes

_VERSIONS_REMEMBERED = 1024
_REMOVED_REMEMBERED = 10_000


class Changed(NamedTuple):
    """Ids. A track among them that the picture does not hold was removed."""

    tracks: set[str]
    sensors: set[str]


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
        self._picture = replace(with_changes(self._picture, changes), doubts=doubts)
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
