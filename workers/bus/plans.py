"""The newest plan and outlook, as they are stored."""

from typing import Any, NamedTuple

import msgpack

from workers.bus.connection import Bus, Command
from workers.bus.layout import ROUTER, key

PLANS = key(ROUTER, "plans")
"""A stream that holds the newest plan, as msgpack in the field `data`. A sensor may wait on it with XREAD."""
_STORE = key(ROUTER, "outlook")


class Planned(NamedTuple):
    fingerprint: bytes = b""
    """Of all that went into it."""
    plan: dict[str, Any] | None = None
    summary: dict[str, Any] | None = None
    rows: tuple[dict[str, Any], ...] = ()
    """The most pressing outlooks, in that order."""

    def writes(self) -> list[Command]:
        """For a commit of the router's partition."""
        return [
            ("XADD", PLANS, "MAXLEN", 1, "*", "data", msgpack.packb(self.plan)),
            ("HSET", _STORE, "fingerprint", self.fingerprint, "found", msgpack.packb([self.summary, self.rows])),
        ]


class PlanReader:
    """Safe to share among threads. It fetches them only when they have changed."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._held = Planned()

    def planned(self) -> Planned:
        if (self._bus.call("HGET", _STORE, "fingerprint") or b"") != self._held.fingerprint:
            (fingerprint, found), newest = self._bus.run(
                [("HMGET", _STORE, "fingerprint", "found"), ("XREVRANGE", PLANS, "+", "-", "COUNT", 1)]
            )
            summary, rows = msgpack.unpackb(found) if found else (None, ())
            plan = msgpack.unpackb(newest[0][1][b"data"]) if newest else None
            self._held = Planned(fingerprint or b"", plan, summary, tuple(rows))
        return self._held
