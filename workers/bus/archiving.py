"""Moves a partition's worked messages from its input stream to files."""

import os
import secrets
import time
from pathlib import Path

from boresight.formats.archive import SUFFIX, pack_archive
from boresight.formats.decode import entry_items, pack_message
from boresight.messages import Sensor
from workers.bus.capacity import MEGABYTE, Capacity
from workers.bus.entries import Entry, fetch, trim_to
from workers.bus.layout import Snapshot, State, key
from workers.bus.lease import Lease, hash_writes

FILE_BYTES = 8 * MEGABYTE
FILE_EVERY_S = 300.0


class Archiver:
    """Commits a file's range, then writes it, then trims the stream.

    Whoever takes over in between writes the same bytes under the same name, so no message is archived twice.
    """

    def __init__(self, lease: Lease, archive: Path) -> None:
        self._lease = lease
        self._name = lease.partition
        self._folder = archive / lease.partition
        self._last_file = time.monotonic()

    def catch_up(self, snapshot: Snapshot, capacity: Capacity, closing: bool) -> None:
        """Write the files that are due. Raises OSError, having trimmed nothing more, if one cannot be written."""
        state = State(snapshot.states[self._name])
        file_bytes = min(FILE_BYTES, capacity.max_input_mb * MEGABYTE / (4 * snapshot.layout.count))
        while worked := state["worked"] - state["archived"]:
            message_bytes = max(1, state["input_bytes"] / (state["received"] - state["archived"]))
            begun = state["archiving"] > state["archived"]
            overdue = time.monotonic() - self._last_file > FILE_EVERY_S
            if not (begun or closing or overdue or worked * message_bytes >= file_bytes):
                return
            count = max(1, min(worked, int(2 * file_bytes / message_bytes)))
            end = state["archiving"] if begun else state["archived"] + count
            entries = fetch(self._lease.bus, [(key(self._name, "input"), state["archived"], end)])[0]
            if not entries or entries[-1].end > state["worked"]:
                return
            self._archive(entries)
            state["archived"] = entries[-1].end
            state["input_bytes"] -= sum(entry.size for entry in entries)
        self._last_file = time.monotonic()

    def _archive(self, entries: list[Entry]) -> None:
        state, described, end = key(self._name, "state"), key(self._name, "described"), entries[-1].end
        # Each file begins with the descriptions then in force, so that it can be replayed without the earlier ones.
        descriptions = sorted(self._lease.bus.call("HVALS", described))
        self._lease.commit([("HSET", state, "archiving", end)])
        arrays = [entry.fields[b"data"] for entry in entries if b"data" in entry.fields]
        if arrays:
            accepted = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(int(entries[0].fields[b"accepted"])))
            name = f"{accepted}-{entries[0].start + 1}-{end}{SUFFIX}"
            _write_durably(self._folder / name, pack_archive([*descriptions, *arrays], self._name))
        sensors = [item for data in arrays if b"noise_rad" in data for item in entry_items(data)]
        self._lease.commit([
            *hash_writes(described, {one.sensor_id: pack_message(one) for one in sensors if isinstance(one, Sensor)}),
            trim_to(key(self._name, "input"), end),
            ("HSET", state, "archived", end),
            ("HINCRBY", state, "input_bytes", -sum(entry.size for entry in entries)),
        ])  # fmt: skip


def _write_durably(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    for abandoned in path.parent.glob(f".{path.name}.*"):
        abandoned.unlink(missing_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    for folder in (path.parent, path.parent.parent):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
