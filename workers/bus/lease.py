"""The right to change one partition."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import msgpack

from workers.bus.connection import Bus, Command, flat
from workers.bus.footprint import footprint
from workers.bus.layout import key
from workers.bus.scripts import whole_script

_WORDS_PER_COMMAND = 2000
"""Lua can pass only so many arguments."""
_LONG_WORD_BYTES = 1000


class LeaseLost(Exception):
    """Another worker has had the partition, so whatever this one remembers of it is stale."""


class Lease:
    """Each has a token of its own, so taking a partition afresh also fences off a commit that is still on its way."""

    def __init__(self, bus: Bus, partition: str, worker: str, length_s: float) -> None:
        self.bus = bus
        self.partition = partition
        self.commits = 0
        self.value = f"{worker} {secrets.token_hex(12)}"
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
        if commit_together(self.bus, {self: operations}):
            raise LeaseLost(self.partition)

    def _command(self, action: str) -> Command:
        return whole_script("lease", self._keys, [action, self.value, self._length_ms])


def commit_together(bus: Bus, batches: Mapping[Lease, Sequence[Command]]) -> list[Lease]:
    """Commit each partition's operations, in one round trip. Returns the leases that were lost, and changed nothing."""
    leases = {lease.partition: lease for lease in batches}
    keys = footprint(bus, {lease.partition: operations for lease, operations in batches.items()})
    groups, commands = bus.by_script(leases), []
    for group in groups:
        commits, long_words, declared = [], list[bytes](), list[str]()
        for name in group:
            lease = leases[name]
            commits.append([key(name, ""), lease.value, str(lease.commits), _as_words(batches[lease], long_words)])
            declared += {key(name, "lease"), key(name, "state"), *keys[name]}
        # Lua's msgpack knows only the old, single type of string.
        commands.append(whole_script("commit", declared, [msgpack.packb(commits, use_bin_type=False), *long_words]))
    lost = []
    for name, number in zip(chain(*groups), chain(*bus.run(commands, settled=True)), strict=True):
        if number is None:
            lost.append(leases[name])
        else:
            leases[name].commits = number
    return lost


def _as_words(operations: Sequence[Command], long_words: list[bytes]) -> list[list[Any]]:
    """Numbers become text, since Lua's are doubles. A long word joins `long_words`, and its index stands for it."""

    def placed(word: bytes) -> bytes | int:
        if len(word) < _LONG_WORD_BYTES:
            return word
        long_words.append(word)
        return len(long_words) + 1

    return [[placed(word) if isinstance(word, bytes) else str(word) for word in one] for one in operations]


def in_pieces(head: Command, words: Sequence[Any]) -> Iterator[Command]:
    """Operations that begin with `head` and share out `words`. Pairs of words stay together."""
    for start in range(0, len(words), _WORDS_PER_COMMAND):
        yield (*head, *words[start : start + _WORDS_PER_COMMAND])


def hash_writes(name: str, values: dict[Any, Any]) -> Iterator[Command]:
    return in_pieces(("HSET", name), flat(values))
