"""Reads all of a running service's keys as they stood at one instant, and writes them to an empty server.

They travel as plain values, so a backup of one server or cluster can be restored to any other, of any release.
"""

import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

import msgspec

from boresight.errors import UserError
from workers.bus.capacity import MEGABYTE
from workers.bus.connection import Bus, Command, Unavailable, flat
from workers.bus.inspection import refuse_eviction
from workers.bus.layout import INBOX, META, UPGRADING, key
from workers.bus.lease import Lease

_LEASE_S = 15.0
_PAGE_ITEMS = 100
_KEYS_AT_ONCE = 50
_WRITE_BYTES = 4 * MEGABYTE
_TRANSIENT = ("lease", "receipt", "settled")
_KEPT_OF_META = (b"format", UPGRADING.encode(), b"partitions", b"settings", b"capacity")


class Page(msgspec.Struct, array_like=True):
    """A part of one key's value, as the words that follow the key in the command that writes it."""

    command: Literal["SET", "HSET", "SADD", "ZADD", "XADD"]
    key: str
    words: list[bytes]


class Standstill:
    """Holds every partition's lease, so that the workers wait. Messages are still accepted meanwhile."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        name = f"backup-{secrets.token_hex(4)}"
        self._leases = [Lease(bus, partition, name, _LEASE_S) for partition in bus.layout.all]
        self._renewed = 0.0

    @contextmanager
    def held(self) -> Iterator[None]:
        try:
            for lease in self._leases:
                lease.take(by_force=True)
            homes = self._homes()
            yield
            self._renew()
            if homes != self._homes():  # A scan cannot be carried on at another node.
                raise UserError("the cluster moved a slot or failed over meanwhile: take the backup again")
            states = self._bus.snapshot(settled=True).states
            if any(states[lease.partition]["commits"] != lease.commits for lease in self._leases):
                raise UserError("the data changed while it was being read: take the backup again")
        finally:
            for lease in self._leases:
                with suppress(Unavailable):
                    lease.release()

    def meta(self) -> dict[str, bytes]:
        stored = self._bus.call("HGETALL", META)
        return {name.decode(): stored[name] for name in _KEPT_OF_META if name in stored}

    def pages(self) -> Iterator[Page]:
        # The inbox goes first: what is routed meanwhile is then in it too, and the partitions' marks pass over that.
        yield from self._stream(INBOX, "+")
        for partition in self._bus.layout.all:
            yield from self._positions_and_input(partition)
        names = self._names()
        for start in range(0, len(names), _KEYS_AT_ONCE):
            some = names[start : start + _KEYS_AT_ONCE]
            kinds = dict(zip(some, self._bus.run([("TYPE", name) for name in some]), strict=True))
            reads = {name: _read(kind, name, 0) for name, kind in kinds.items() if kind not in (b"none", b"stream")}
            for name, reply in zip(reads, self._bus.run(list(reads.values())), strict=True):
                yield from self._value(kinds[name], name, reply)
            for name in (name for name, kind in kinds.items() if kind == b"stream"):
                yield from self._stream(name, "+")
            self._keep()

    def _positions_and_input(self, partition: str) -> Iterator[Page]:
        """These go on changing, and must agree with each other."""
        marks = [key(partition, "routed"), key(partition, "settings")]
        reads = [("GET", name) for name in marks]
        while True:
            replies = self._bus.run([*reads, ("HGETALL", key(partition, "state")), *reads])
            values, state, again = replies[: len(marks)], replies[len(marks)], replies[len(marks) + 1 :]
            if values == again:
                break
        yield from (Page("SET", name, [value]) for name, value in zip(marks, values, strict=True) if value)
        if state:
            yield Page("HSET", key(partition, "state"), flat(state))
            yield from self._stream(key(partition, "input"), f"{int(state.get(b'received', 0))}-0")

    def _names(self) -> list[str]:
        """Until two scans agree, as one can miss the keys of a slot that moves between its looks at two nodes."""
        prefixes = tuple(key(partition, "") for partition in self._bus.layout.all)
        read_apart, before = (*_TRANSIENT, "routed", "settings", "state", "input"), None
        while True:
            self._renew()  # It fails while a slot is moving.
            found = set()
            with self._bus.explaining_faults():
                for server in self._bus.primaries().values():
                    for name in server.scan_iter("boresight:{*", 5000):
                        found.add(name.decode())
                        self._keep()
            names = sorted(name for name in found if name.startswith(prefixes) and name.split(":")[2] not in read_apart)
            if names == before:
                return names
            before = names

    def _value(self, kind: bytes, name: str, reply: Any) -> Iterator[Page]:
        if kind == b"string":
            yield Page("SET", name, [reply])
            return
        while True:
            cursor, found = reply
            if found and kind == b"hash":
                yield Page("HSET", name, flat(found))
            elif found and kind == b"zset":
                yield Page("ZADD", name, [word for member, score in found for word in (repr(score).encode(), member)])
            elif found:
                yield Page("SADD", name, found)
            if not cursor:
                return
            self._keep()
            reply = self._bus.call(*_read(kind, name, cursor))

    def _stream(self, name: str, last: str | bytes) -> Iterator[Page]:
        if last == "+":
            newest = self._bus.call("XREVRANGE", name, "+", "-", "COUNT", 1)
            last = newest[0][0] if newest else "0-0"
        first = b"-"
        while entries := self._bus.call("XRANGE", name, first, last, "COUNT", _PAGE_ITEMS // 4):
            yield from (Page("XADD", name, [entry_id, *flat(fields)]) for entry_id, fields in entries)
            first = b"(" + entries[-1][0]
            self._keep()

    def _homes(self) -> list[str]:
        with self._bus.explaining_faults():
            return [self._bus.home_of(key(lease.partition, "lease")) for lease in self._leases]

    def _keep(self) -> None:
        if time.monotonic() - self._renewed > _LEASE_S / 5:
            self._renew()

    def _renew(self) -> None:
        if None in self._bus.run([lease.renewal() for lease in self._leases]):
            raise UserError("the workers could not be kept waiting, as another backup began or this one was held up")
        self._renewed = time.monotonic()


def restore_keys(bus: Bus, meta: dict[str, bytes], pages: Iterable[Page]) -> None:
    """The service refuses the server until the last key is in. It gets a new identity, so old cursors are refused."""
    refuse_eviction(bus)
    with bus.explaining_faults():
        if any(next(server.scan_iter("boresight:*", 5000), None) for server in bus.primaries().values()):
            raise UserError(f"{bus.address} already holds a service's data: restore needs an empty server")
    bus.call("HSET", META, "restoring", 1, "identity", secrets.randbits(32), *flat(meta))
    commands: list[Command] = []
    size = 0
    for page in pages:
        commands.append((page.command, page.key, *page.words))
        size += sum(map(len, page.words)) + len(page.key)
        if size > _WRITE_BYTES:
            bus.run(commands)
            commands, size = [], 0
    bus.run(commands)
    bus.call("HDEL", META, "restoring")


def _read(kind: bytes, name: str, cursor: int) -> Command:
    if kind == b"string":
        return "GET", name
    return {b"hash": "HSCAN", b"set": "SSCAN", b"zset": "ZSCAN"}[kind], name, cursor, "COUNT", _PAGE_ITEMS
