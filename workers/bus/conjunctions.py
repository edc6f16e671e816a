"""The close approaches that the last screening found, as they are stored."""

from typing import Any, NamedTuple

import msgpack

from workers.bus.connection import Bus, Command
from workers.bus.layout import ROUTER, key

_STORE = key(ROUTER, "conjunctions")


class Screened(NamedTuple):
    fingerprint: bytes = b""
    """Of all that went into it."""
    summary: dict[str, Any] | None = None
    """None until there has been a screening."""
    rows: tuple[dict[str, Any], ...] = ()
    """In order of time. Alerts stay for a while after theirs."""

    def write(self) -> Command:
        """For a commit of the router's partition."""
        return "HSET", _STORE, "fingerprint", self.fingerprint, "found", msgpack.packb([self.summary, self.rows])


class ConjunctionReader:
    """Safe to share among threads. It fetches the rows only when they have changed."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._held = Screened()

    def screened(self) -> Screened:
        if (self._bus.call("HGET", _STORE, "fingerprint") or b"") != self._held.fingerprint:
            fingerprint, found = self._bus.call("HMGET", _STORE, "fingerprint", "found")
            summary, rows = msgpack.unpackb(found) if found else (None, ())
            self._held = Screened(fingerprint or b"", summary, tuple(rows))
        return self._held
