"""The right to change one partition."""

import secrets
from collections.abc import Iterator, Sequence
from typing import Any

import msgpack

from workers.bus.connection import Bus, Command
from workers.bus.footprint import footprint
from workers.bus.layout import key
from workers.bus.scripts import whole_script

_WORDS_PER_COMMAND = 2000
"""Lua can pass only so many arguments."""


class LeaseLost(Exception):
    """Another worker has had the partition, so whatever this one remembers of it is stale."""


class Lease:
    """Each has a token of its own, so taking a partition afresh also fences off a commit that is still on its way."""

    def __init__(self, bus: Bus, partition: str, worker: str, length_s: float) -> None:
        self.bus = bus
        self.partition = partition
        self.commits = 0
        self._value = f"{worker} {secrets.token_hex(12)}"
        self._length_ms = round(length_s * 1000)
        self._keys = [key(partition, "lease"), key(partition, "state")]

    def take(self, by_force: bool = False) -> bool:
        commits = self.bus.call(*self._command("seize" if by_force else "take"))
        self.commits = commits or 0
        return commits is not None

    def renewal(self) -> Command:
        """Its reply is None if the lease was lost."""
        return self._command("renew")

    def release(self) -> None:
        self.bus.call(*self._command("release"))

    def commit(self, operations: Sequence[Command]) -> None:
        """Carry out all of them or, raising `LeaseLost`, none. commit.lua lists the operations."""
        # Numbers travel as text, since Lua's are doubles. Its msgpack knows only the old, single type of string.
        words = [[word if isinstance(word, bytes) else str(word) for word in operation] for operation in operations]
        arguments = [self._value, self.commits, key(self.partition, ""), msgpack.packb(words, use_bin_type=False)]
        keys = [*self._keys, *footprint(self.bus, self.partition, operations).difference(self._keys)]
        (commits,) = self.bus.run([whole_script("commit", keys, arguments)], settled=True)
        if commits is None:
            raise LeaseLost(self.partition)
        self.commits = commits

    def _command(self, action: str) -> Command:
        return whole_script("lease", self._keys, [action, self._value, self._length_ms])


def in_pieces(head: Command, words: Sequence[Any]) -> Iterator[Command]:
    """Operations that begin with `head` and share out `words`. Pairs of words stay together."""
    for start in range(0, len(words), _WORDS_PER_COMMAND):
        yield (*head, *words[start : start + _WORDS_PER_COMMAND])


def hash_writes(name: str, values: dict[Any, Any]) -> Iterator[Command]:
    return in_pieces(("HSET", name), [word for pair in values.items() for word in pair])
