"""Moves what a partition has processed from its input stream to files."""

import time
from abc import ABC, abstractmethod
from pathlib import Path

from boresight.formats.archive import SUFFIX, pack_archive
from boresight.formats.decode import entry_items, pack_message
from boresight.messages import Sensor
from boresight.records import key_of
from workers.bus.capacity import MEGABYTE, Capacity
from workers.bus.connection import Command
from workers.bus.disk import write_durably
from workers.bus.entries import Entry, fetch, trim_to
from workers.bus.layout import Snapshot, State, key
from workers.bus.lease import Lease, hash_writes

FILE_BYTES = 8 * MEGABYTE
FILE_EVERY_S = 300.0
_DAY_S = 86_400


class Archiver(ABC):
    """Commits a file's range, then writes it, then trims the stream.

    Whoever takes over in between writes the same bytes under the same name, so no message is archived twice.
    """

    def __init__(self, lease: Lease, folder: Path) -> None:
        self._lease = lease
        self._name = lease.partition
        self._folder = folder
        self._last_file = time.monotonic()

    def catch_up(self, snapshot: Snapshot, capacity: Capacity, closing: bool) -> None:
        """Write the files that are due. Raises OSError, having trimmed nothing more, if one cannot be written."""
        state = State(snapshot.states[self._name])
        file_bytes = min(FILE_BYTES, capacity.max_input_mb * MEGABYTE / (4 * snapshot.layout.count))
        while processed := state["worked"] - state["archived"]:
            message_bytes = max(1, state["input_bytes"] / (state["received"] - state["archived"]))
            begun = state["archiving"] > state["archived"]
            overdue = time.monotonic() - self._last_file > FILE_EVERY_S
            if not (begun or closing or overdue or processed * message_bytes >= file_bytes):
                return
            count = max(1, min(processed, int(2 * file_bytes / message_bytes)))
            end = state["archiving"] if begun else state["archived"] + count
            entries = fetch(self._lease.bus, [(key(self._name, "input"), state["archived"], end)])[0]
            if not entries or entries[-1].end > state["worked"]:
                return
            self._archive(entries)
            if capacity.archive_days:
                self._delete_before(_stamp(max(0, time.time() - capacity.archive_days * _DAY_S)))
            state["archived"] = entries[-1].end
            state["input_bytes"] -= sum(entry.size for entry in entries)
        self._last_file = time.monotonic()

    @abstractmethod
    def write(self, entries: list[Entry]) -> list[Command]:
        """Write their files, and return what to commit along with the trimming."""

    def deletable(self, old: list[Path]) -> list[Path]:
        return old

    def path_of(self, entries: list[Entry], ending: str = "") -> Path:
        accepted = _stamp(int(entries[0].fields[b"accepted"]))
        return self._folder / f"{accepted}-{entries[0].start + 1}-{entries[-1].end}{ending}{SUFFIX}"

    def _archive(self, entries: list[Entry]) -> None:
        state, end = key(self._name, "state"), entries[-1].end
        self._lease.commit([("HSET", state, "archiving", end)])
        self._lease.commit([
            *self.write(entries),
            trim_to(key(self._name, "input"), end),
            ("HSET", state, "archived", end),
            ("HINCRBY", state, "input_bytes", -sum(entry.size for entry in entries)),
        ])  # fmt: skip

    def _delete_before(self, stamp: str) -> None:
        """A file is named after its first entry, so it is old only if the next one's name is."""
        old = [path for path in self._folder.glob(f"[0-9]*Z-[0-9]*-*{SUFFIX}") if path.name < stamp]
        old.sort(key=lambda path: (path.name.split("-")[0], int(path.name.split("-")[1])))
        for path in self.deletable(old[:-1]):
            path.unlink(missing_ok=True)


class MessageArchiver(Archiver):
    def __init__(self, lease: Lease, archive: Path) -> None:
        super().__init__(lease, archive / lease.partition)

    def write(self, entries: list[Entry]) -> list[Command]:
        bus, described = self._lease.bus, key(self._name, "described")
        arrays = [(entry.start, entry.fields[b"data"]) for entry in entries if b"data" in entry.fields]
        if not arrays:
            return []
        # Each file begins with the descriptions then in force, so that it can be replayed without the earlier ones.
        descriptions = sorted(bus.call("HVALS", described))
        self._lease.commit([])  # A successor may have archived these and more, and so changed the descriptions.
        starts = [entries[0].start] * len(descriptions) + [start for start, _ in arrays]
        write_durably(
            self.path_of(entries), pack_archive([*descriptions, *(data for _, data in arrays)], self._name, starts)
        )
        items = (item for _, data in arrays if b"noise_rad" in data for item in entry_items(data))
        sensors = {item.sensor_id: pack_message(item) for item in items if isinstance(item, Sensor)}
        # Not those past the limit on sensors, of which there could be any number.
        known = bus.run([("HEXISTS", key(self._name, "sensors"), key_of(name)) for name in sensors])
        return list(
            hash_writes(described, {name: sensors[name] for name, ok in zip(sensors, known, strict=True) if ok})
        )


def _stamp(unix_s: float) -> str:
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(unix_s))
