"""The partitions, the names of their keys, and what the state hash of each one holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from boresight.records import key_of

FORMAT = 2
DEFAULT_PARTITIONS = 4
INBOX = "boresight:inbox"
"""The stream that anyone may publish to. Its entries are routed to the partitions by a worker."""
META = "boresight:{meta}"
WORKERS = "boresight:{meta}:workers"
UPGRADING = "upgrading_from"
"""A field of META: the format of the data, for as long as any of it has yet to be rewritten."""
ROUTER = "route"
ASSOCIATE = "associate"


def key(partition: str, *parts: str | int) -> str:
    """A key of one partition. The braces put all of them in one slot of a cluster, so one script can change them."""
    return f"boresight:{{{partition}}}" + ":%s" * len(parts) % parts


def beside(other: str, name: str) -> str:
    """A key in the same slot as another."""
    return key(other.partition("{")[2].partition("}")[0] or other, name)


@dataclass(frozen=True)
class Layout:
    count: int
    """Of the partitions of each stage but the associate stage. It is stored with the data and never changes."""

    @cached_property
    def calibrate(self) -> list[str]:
        return [f"calibrate-{index}" for index in range(self.count)]

    @cached_property
    def search(self) -> list[str]:
        return [f"search-{index}" for index in range(self.count)]

    @cached_property
    def track(self) -> list[str]:
        return [f"track-{index}" for index in range(self.count)]

    @cached_property
    def all(self) -> list[str]:
        """Upstream first."""
        return [ROUTER, *self.calibrate, ASSOCIATE, *self.search, *self.track]

    @cached_property
    def with_results(self) -> list[str]:
        return [name for name in self.all if name not in self.search]

    def of_sensor(self, sensor_id: str) -> str:
        return self.calibrate[key_of(sensor_id) % self.count]

    def of_track(self, track: int) -> str:
        return self.track[track % self.count]

    def sources(self, partition: str) -> list[str]:
        """The partitions that send to this one."""
        if partition == ASSOCIATE:
            return [*self.calibrate, *self.search]
        if partition in self.search:
            return [ASSOCIATE]
        return [*self.calibrate, ASSOCIATE] if partition in self.track else []


class State(dict[str, int]):
    """A partition's state hash; a missing field is 0.

    A stream's entry ids count its items: entry `n-0` ends with item n. So positions subtract to give a backlog.

    - `received`, `worked`, `archiving`, `archived`: positions in the input stream; `input_bytes`: its size
    - `sent:P`: the end of the stream to partition P; `taken:P`: how far the stream from P has been processed
    - `reached`: the data time of the last batch; `newest_time`: the latest ever, both in nanoseconds
    - `commits`: how many there were; `version`: the last of them that changed a result
    - `cpu_us`: the CPU time that its batches have taken
    - `count:NAME`: totals; `history_bytes`: the size of the stored rows
    - `listed`: how many messages were ever listed as set aside; `names_kept`: how many ids the last pruning left
    - `undone_at`: the Unix time at which it last found that the server had lost writes
    - `upgraded`: 1 once what it held of format 1 has been rewritten
    - `heard:P`, `told:P`: how far the associate stage has come into the input of calibrate partition P, and in its time
    - `waiting`: 1 while the associate stage is stopped in a batch, for the answer to a search
    - `flushed`: the last flush that it began; `rescues`, `rescued`: its tries at going on unanswered; the last good one
    """

    def __missing__(self, field: str) -> int:
        return 0

    @classmethod
    def parse(cls, reply: dict[bytes, Any]) -> "State":
        return cls({field.decode(): int(value) for field, value in reply.items()})


@dataclass(frozen=True)
class Snapshot:
    """Every partition's state. Each is read at one instant, which is enough for a backlog of 0 to be true."""

    layout: Layout
    states: dict[str, State]
    inbox: int
    """Entries not yet routed."""

    def unprocessed(self, partition: str) -> int:
        state = self.states[partition]
        return state["received"] - state["worked"]

    def untaken(self, source: str, partition: str) -> int:
        return max(0, self.states[source][f"sent:{partition}"] - self.states[partition][f"taken:{source}"])

    def waiting(self, partition: str) -> int:
        if partition == ROUTER:
            return self.inbox
        return self.unprocessed(partition) + sum(self.untaken(one, partition) for one in self.layout.sources(partition))

    def backlog(self) -> int:
        return sum(map(self.waiting, self.layout.all))

    def total(self, field: str) -> int:
        return sum(state[field] for state in self.states.values())
