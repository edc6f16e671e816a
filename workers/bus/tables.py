"""The tables that age, as an operator gave them. They are stored, so every part uses the same."""

import hashlib
import threading
import time
from dataclasses import asdict

from boresight.data.tables import Tables, tables_in_use, use_tables
from workers.bus.connection import Bus, flat
from workers.bus.layout import ASSOCIATE, key

_TABLES = key(ASSOCIATE, "tables")
_FRESH_S = 0.5


def store_tables(bus: Bus, given: Tables) -> None:
    """A table that is not given stays as it is. Raises `UserError` if the two do not fit each other."""
    files = {name: data for name, data in asdict(given).items() if data is not None}
    if not files:
        return
    before, stored = tables_in_use(), _stored(bus)
    both = Tables(**asdict(stored) | files)
    if both != stored:
        use_tables(both)
        use_tables(before)
        digest = hashlib.sha256(b"\0".join(data or b"" for data in asdict(both).values())).hexdigest()
        words = flat({name: data for name, data in asdict(both).items() if data})
        bus.run([("HSET", _TABLES, "digest", digest, *words)], settled=True)


class TableFollower:
    """Keeps this process on the stored tables. Safe to share among threads."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._digest: bytes | None = None
        self._fresh_until = 0.0
        self._changing = threading.Lock()

    def follow(self) -> bool:
        """Whether they have changed, so that stages must be made again."""
        if time.monotonic() < self._fresh_until:
            return False
        digest = self._bus.call("HGET", _TABLES, "digest")
        with self._changing:
            changed = digest != self._digest
            if changed:
                use_tables(_stored(self._bus))
            self._digest, self._fresh_until = digest, time.monotonic() + _FRESH_S
        return changed


def _stored(bus: Bus) -> Tables:
    return Tables(*bus.call("HMGET", _TABLES, *asdict(Tables())))
