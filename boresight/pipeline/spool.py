"""Records kept on disk until a run ends, so that `process` needs little memory however long its input is."""

import sqlite3
from collections.abc import Callable, Iterator, MutableMapping
from pathlib import Path

import numpy as np

from boresight.arrays import Integers, Records
from boresight.pipeline.ahead import map_ahead

_CHUNK_ROWS = 4096  # small enough to stay in the processor's cache while it is turned into text


class Spool:
    """Appended records, of which only `time_ns` and the `keys` stay in memory. The first key is what is revised."""

    def __init__(self, path: Path, dtype: np.dtype, *keys: str) -> None:
        self._path, self._dtype, self._keys = path, dtype, ("time_ns", *keys)
        self._batches: list[tuple[Integers, dict[int, int]]] = [(np.empty((len(self._keys), 0), np.int64), {})]
        path.touch()

    def append(self, rows: Records, revisions: dict[int, int] | None = None) -> None:
        """Add rows, after withdrawing each revised key's earlier rows from the given time on."""
        with self._path.open("ab") as file:
            file.write(np.ascontiguousarray(rows).view(np.uint8).data)
        self._batches.append((np.array([rows[key] for key in self._keys]), revisions or {}))

    def standing(self) -> tuple[Integers, Integers]:
        """The places of the rows that were not withdrawn, in order of time and keys, and each one's first key."""
        withdrawn_ns: dict[int, int] = {}
        stands = []
        for (times_ns, keys, *_), revisions in self._batches[::-1]:
            present, inverse = np.unique(keys, return_inverse=True)
            limits_ns = np.array([withdrawn_ns.get(key, 2**62) for key in present.tolist()], np.int64)
            stands.append(times_ns < limits_ns[inverse])
            for key, since_ns in revisions.items():
                withdrawn_ns[key] = min(since_ns, withdrawn_ns.get(key, since_ns))
        index = np.hstack([columns for columns, _ in self._batches])
        places = np.flatnonzero(np.concatenate(stands[::-1]))
        places = places[np.lexsort(index[::-1, places])]
        return places, index[1, places]

    def times_ns(self) -> Integers:
        """By place."""
        return np.concatenate([columns[0] for columns, _ in self._batches])

    def read(self, places: Integers) -> Records:
        rows = np.empty(len(places), self._dtype)
        for start in range(0, len(places), _CHUNK_ROWS):
            # Mapped afresh each time, so that the pages read do not pile up in this process.
            chunk = slice(start, start + _CHUNK_ROWS)
            np.asarray(np.memmap(self._path, self._dtype, "r")).take(places[chunk], out=rows[chunk], mode="clip")
        return rows

    def chunks(self, places: Integers) -> Iterator[Records]:
        return map(self.read, _in_chunks(places))

    def lines(self, places: Integers, spell: Callable[[Records], bytes]) -> Iterator[bytes]:
        return map_ahead(lambda chunk: spell(self.read(chunk)), _in_chunks(places))

    def overwrite(self, places: Integers, rows: Records) -> None:
        if len(places):
            np.memmap(self._path, self._dtype, "r+")[places] = rows


def _in_chunks(places: Integers) -> Iterator[Integers]:
    return (places[start : start + _CHUNK_ROWS] for start in range(0, len(places), _CHUNK_ROWS))


def by_key(places: Integers, keys: Integers) -> dict[int, Integers]:
    """Split the result of `Spool.standing` by its keys."""
    order = np.argsort(keys, kind="stable")
    present, starts = np.unique(keys[order], return_index=True)
    return dict(zip(present.tolist(), np.split(places[order], starts[1:]), strict=False))


class DiskCheckpoint(MutableMapping[str, bytes]):
    """A checkpoint for one run, which nothing needs to survive."""

    def __init__(self, path: Path | None = None) -> None:
        """By default it is a temporary file, which goes with the process."""
        self._database = sqlite3.connect(path or "", check_same_thread=False)  # threads take turns with it
        for setting in ("page_size = 32768", "journal_mode = OFF", "synchronous = OFF", "cache_size = -32000"):
            self._database.execute(f"PRAGMA {setting}")
        self._database.execute("CREATE TABLE checkpoint (key TEXT PRIMARY KEY, value BLOB)")

    def __getitem__(self, key: str) -> bytes:
        found = self._database.execute("SELECT value FROM checkpoint WHERE key = ?", (key,)).fetchone()
        if found is None:
            raise KeyError(key)
        return bytes(found[0])

    def __setitem__(self, key: str, value: bytes) -> None:
        self._database.execute("REPLACE INTO checkpoint VALUES (?, ?)", (key, value))

    def __delitem__(self, key: str) -> None:
        if not self._database.execute("DELETE FROM checkpoint WHERE key = ?", (key,)).rowcount:
            raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        return iter([key for (key,) in self._database.execute("SELECT key FROM checkpoint")])

    def __len__(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM checkpoint").fetchone()[0])

    def close(self) -> None:
        self._database.close()
