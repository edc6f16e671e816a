"""The lists of messages that were set aside, and what they gained between two marks, which a flush tells the sender."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import msgpack

from boresight.batches import SetAside
from workers.bus.connection import Bus, Command
from workers.bus.layout import ROUTER, Snapshot, key
from workers.bus.views import BadCursor, decode_version, encode_version

KINDS = ("late", "rejected")
SET_ASIDE_KEPT = 1000
"""By each partition."""


@dataclass
class Group:
    """One sensor's messages that were set aside for the same field."""

    sensor_id: str | None
    count: str
    field: str
    reason: str
    """That of the first."""
    times_ns: set[int]
    untimed: int = 0

    @property
    def messages(self) -> int:
        return len(self.times_ns) + self.untimed


def list_set_aside(partition: str, messages: Sequence[SetAside]) -> list[Command]:
    stream = key(partition, "set_aside")
    entries = [
        ("XADD", stream, "MAXLEN", SET_ASIDE_KEPT, "*", "data", msgpack.packb(asdict(one), unicode_errors="replace"))
        for one in messages[-SET_ASIDE_KEPT:]
    ]
    return [*entries, ("HINCRBY", key(partition, "state"), "listed", len(messages))] if messages else []


def mark_of(snapshot: Snapshot) -> str:
    """A token for what the workers have set aside so far. The gateway's own rejections are in its receipts."""
    states = [state for name, state in snapshot.states.items() if name != ROUTER]
    totals = [sum(state[f"count:{kind}"] for state in states) for kind in KINDS]
    return encode_version([*totals, *(state["listed"] for state in states)])


def set_aside_between(bus: Bus, first: str | None, last: str) -> tuple[dict[str, int], list[Group]]:
    """How many messages of each kind were set aside between two marks, and the groups of those still listed."""
    partitions = [name for name in bus.layout.all if name != ROUTER]
    size = len(KINDS) + len(partitions)
    now = decode_version(last, size)
    then = decode_version(first, size) if first else [0] * size
    if min(then) < 0:
        raise BadCursor
    firsts = {name: old for name, old, new in zip(partitions, then[2:], now[2:], strict=True) if new > old}
    # Other senders' messages may be set aside meanwhile, so the count is read along with the list.
    reads = [
        (("XREVRANGE", key(name, "set_aside"), "+", "-"), ("HGET", key(name, "state"), "listed")) for name in firsts
    ]
    found = bus.run([command for pair in reads for command in pair])
    counts = [int(listed) - old for listed, old in zip(found[1::2], firsts.values(), strict=True)]
    replies = [entries[:count] for entries, count in zip(found[::2], counts, strict=True)]
    groups: dict[tuple[str | None, str, str], Group] = {}
    for one in (msgpack.unpackb(fields[b"data"]) for reply in replies for _, fields in reversed(reply)):
        subject = one["sensor_id"], one["count"], one["field"]
        group = groups.setdefault(subject, Group(*subject, one["reason"], set()))
        if one["time_ns"] is None:
            group.untimed += 1
        else:
            group.times_ns.add(one["time_ns"])
    totals = Counter[str]()
    for group in groups.values():
        totals[group.count] += group.messages
    if sum(map(len, replies)) < sum(counts):
        totals |= Counter({kind: now[index] - then[index] for index, kind in enumerate(KINDS)})
    return {kind: totals[kind] for kind in KINDS}, list(groups.values())
