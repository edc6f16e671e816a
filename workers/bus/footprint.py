"""The keys that a commit touches, which it must declare.

Some are named by what is stored, and are read first. Only the lease's holder changes those, so they still hold when
its commit is accepted.
"""

from collections.abc import Sequence

from workers.bus.connection import Bus, Command
from workers.bus.layout import key

_SERIES_TO_SHRINK = 2000
# The keys with fixed names that each of commit.lua's own operations may touch.
_REMOVING = ("oldest", "changed", "newest", "removed")
_EVENTS = ("events", "revisable")
_FIXED = {
    "append": ("oldest",),
    "shrink": ("oldest",),
    "revise": ("oldest",),
    "touch": (),
    "link": (),
    "fall_back": _REMOVING,
    "keep_tracks": _REMOVING,
    "keep_newest": (),
    "withdraw_events": _EVENTS,
    "list_event": _EVENTS,
    "keep_events": _EVENTS,
    "wake": (),
}


def footprint(bus: Bus, partition: str, operations: Sequence[Command]) -> set[str]:
    prefix, keys, tracks, changed = key(partition, ""), set(), set(), []
    for name, *words in operations:
        if name not in _FIXED or name == "append":
            keys.add(words[0])
        elif name == "touch":
            keys.add(prefix + words[0])
            changed += words[1:] if words[0] == "changed" else []
        elif name == "keep_newest":
            keys |= {prefix + words[0], prefix + words[1]}
        elif name == "link":
            keys |= {f"{prefix}seen_by:{words[0]}", f"{prefix}sees:{words[1]}"}
        elif name in ("revise", "fall_back"):
            tracks.add(int(words[0]))
        elif name == "keep_tracks":
            # Those that would go if every track of this commit were new.
            room = int(words[0]) - len(changed)
            tracks.update(map(int, bus.call("ZRANGE", f"{prefix}changed", 0, -max(room, 0) - 1)))
            tracks.update(changed if room < 0 else ())
        elif name == "shrink":
            keys.update(series.decode() for series in bus.call("ZRANGE", f"{prefix}oldest", 0, _SERIES_TO_SHRINK - 1))
    keys.update(prefix + part for name in {operation[0] for operation in operations} for part in _FIXED.get(name, ()))
    return keys | _of_tracks(bus, prefix, list(tracks))


def _of_tracks(bus: Bus, prefix: str, tracks: list[int]) -> set[str]:
    indexes = [f"{prefix}{index}:{track}" for track in tracks for index in ("seen_by", "opines")]
    sensors, keys = bus.run([("SMEMBERS", index) for index in indexes]), set(indexes)
    for track, seen_by, opines in zip(tracks, sensors[::2], sensors[1::2], strict=True):
        keys.update(f"{prefix}rows:{track}:{int(sensor)}" for sensor in (0, *seen_by))
        keys.update(f"{prefix}sees:{int(sensor)}" for sensor in seen_by)
        keys.update(f"{prefix}opinions:{int(sensor)}:{track}" for sensor in opines)
    return keys
