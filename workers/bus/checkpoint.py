"""A stage's checkpoint in Redis."""

from collections.abc import Iterator, MutableMapping

from workers.bus.connection import Bus, Command
from workers.bus.layout import key
from workers.bus.lease import LeaseLost, hash_writes, in_pieces


class RedisCheckpoint(MutableMapping[str, bytes]):
    """Values are fetched when asked for, and writes wait here for the commit."""

    def __init__(self, bus: Bus, partition: str) -> None:
        self._bus = bus
        self._hash = key(partition, "shelf")
        self._names = {name.decode() for name in bus.call("HKEYS", self._hash)}
        self._written: dict[str, bytes] = {}
        self._deleted: set[str] = set()

    def __getitem__(self, name: str) -> bytes:
        if name not in self._names:
            raise KeyError(name)
        value = self._written[name] if name in self._written else self._bus.call("HGET", self._hash, name)
        if value is None:
            raise LeaseLost(self._hash)
        return value

    def __setitem__(self, name: str, value: bytes) -> None:
        self._names.add(name)
        self._deleted.discard(name)
        self._written[name] = value

    def __delitem__(self, name: str) -> None:
        self._names.remove(name)
        self._written.pop(name, None)
        self._deleted.add(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._names))

    def __len__(self) -> int:
        return len(self._names)

    def take_writes(self) -> list[Command]:
        """The operations that store what changed since the last call."""
        operations = [*in_pieces(("HDEL", self._hash), list(self._deleted)), *hash_writes(self._hash, self._written)]
        self._written, self._deleted = {}, set()
        return operations
