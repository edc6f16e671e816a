"""The keys that a commit touches, which it must declare.

Some are named by what is stored, and are read first. Only the lease's holder changes those, so they still hold when
its commit is accepted.
"""

from collections.abc import Mapping, Sequence

from workers.bus.connection import Bus, Command
from workers.bus.layout import key

_SERIES_TO_SHRINK = 2000
_INDEXES = ("seen_by", "opines")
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


def footprint(bus: Bus, commits: Mapping[str, Sequence[Command]]) -> dict[str, set[str]]:
    """By partition. All of them share the round trips."""
    keys, tracks, rankings = {}, {}, []
    for partition, operations in commits.items():
        keys[partition], tracks[partition], ranks = _named_by(key(partition, ""), operations)
        rankings += [(partition, ranking, last) for ranking, last in ranks.items()]
    replies = bus.run([("ZRANGE", key(partition, ranking), 0, last) for partition, ranking, last in rankings])
    for (partition, ranking, _), members in zip(rankings, replies, strict=True):
        if ranking == "changed":
            tracks[partition].update(map(int, members))
        else:
            keys[partition].update(series.decode() for series in members)
    places = [(partition, track) for partition in commits for track in tracks[partition]]
    sensors = bus.run([("SMEMBERS", key(partition, index, track)) for partition, track in places for index in _INDEXES])
    for (partition, track), seen_by, opines in zip(places, sensors[::2], sensors[1::2], strict=True):
        keys[partition].update(
            (key(partition, index, track) for index in _INDEXES),
            (key(partition, "rows", track, int(sensor)) for sensor in (0, *seen_by)),
            (key(partition, "sees", int(sensor)) for sensor in seen_by),
            (key(partition, "opinions", int(sensor), track) for sensor in opines),
        )
    return keys


def _named_by(prefix: str, operations: Sequence[Command]) -> tuple[set[str], set[int], dict[str, int]]:
    """Keys; tracks whose histories may be cut; and the rankings whose members may go, each up to which rank."""
    keys, tracks, ranks, changed = set(), set(), {}, []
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
            ranks["changed"] = -max(room, 0) - 1
            tracks.update(changed if room < 0 else ())
        elif name == "shrink":
            ranks["oldest"] = _SERIES_TO_SHRINK - 1
    keys.update(prefix + part for name in {operation[0] for operation in operations} for part in _FIXED.get(name, ()))
    return keys, tracks, ranks
