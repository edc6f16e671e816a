"""An operator's orders about tracks, and what stands of them.

Association obeys them from their place in the input on. Rows that are already out are amended as they are read, so a
service and a replay of its archive agree however far their track stages had come.
"""

from collections.abc import Mapping
from typing import Any, Literal

import msgspec
import numpy as np

from boresight.arrays import Records
from boresight.records import key_of

USUAL_PRIORITY, HIGHEST_PRIORITY = 1.0, 1000.0


class Order(msgspec.Struct, frozen=True, omit_defaults=True):
    action: Literal["rename", "merge", "retire", "prioritise"]
    track_id: str
    time_ns: int
    """The time that the data had reached, and no earlier than the track's newest row."""
    object_id: str | None = None
    into: str | None = None
    priority: float | None = None
    born_ns: int | None = None
    """Of an automatic track. A replay of only a part of an archive may give its id to another object."""

    def event(self) -> dict[str, Any]:
        events: dict[str, tuple[str, dict[str, Any]]] = {
            "rename": ("track_renamed", {"object_id": self.object_id}),
            "merge": ("track_merged", {"merged_into": self.into}),
            "retire": ("track_retired", {}),
            "prioritise": ("priority_set", {"priority": self.priority}),
        }
        kind, details = events[self.action]
        return {"kind": kind, "time_ns": self.time_ns, "track_id": self.track_id, **details, "by": "operator"}


class Amendment(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the orders so far make of one track."""

    object_id: str | None = None
    ended_ns: int | None = None
    """It was retired or merged then, and is in no list unless it has a later row."""
    merged_into: str | None = None
    priority: float = USUAL_PRIORITY

    def after(self, event: Mapping[str, Any]) -> "Amendment":
        """`event` is an order's."""
        changes = {name: event[name] for name in ("object_id", "priority") if name in event}
        if event["kind"] in ("track_merged", "track_retired"):
            changes = {"ended_ns": event["time_ns"], "merged_into": event.get("merged_into")}
        return msgspec.structs.replace(self, **changes)

    def hides(self, newest_ns: int) -> bool:
        return self.ended_ns is not None and newest_ns <= self.ended_ns


def is_obeyed_order(event: Mapping[str, Any]) -> bool:
    return event.get("by") == "operator"


def merged_away(events: list[dict[str, Any]]) -> set[str]:
    """The tracks that association merged by itself. Each keeps its last row, beside the one that carries it on."""
    return {event["track_id"] for event in events if event["kind"] == "track_merged" and not is_obeyed_order(event)}


def new_names(amendments: Mapping[int, Amendment]) -> dict[int, str]:
    return {key_of(one.object_id): one.object_id for one in amendments.values() if one.object_id}


def renamed(rows: Records, amendments: Mapping[int, Amendment]) -> Records:
    """`TRACK_ROW`s with the names that an operator gave. `amendments` are by the track's key."""
    objects = {track: key_of(one.object_id) for track, one in amendments.items() if one.object_id}
    if objects and len(places := np.flatnonzero(np.isin(rows["track"], list(objects)))):
        rows = rows.copy()
        rows["object"][places] = [objects[track] for track in rows["track"][places].tolist()]
    return rows
