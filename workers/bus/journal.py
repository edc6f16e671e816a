"""Keeps in the archive what the rows depend on besides the messages: settings, tables, catalogs, orders and flushes.

All of them pass through the associate partition's input. `boresight.formats.journal` describes the files.
"""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgpack
import msgspec

from boresight.data.tables import installed_files, tables_in_use
from boresight.formats.archive import pack_archive
from boresight.formats.journal import JOURNAL, Note, pack_note, pack_table
from boresight.orders import Order
from boresight.settings import Settings
from workers.bus.archiving import Archiver
from workers.bus.capacity import Capacity
from workers.bus.connection import Bus, Command
from workers.bus.disk import write_durably
from workers.bus.entries import FLUSHED_AT, Entry, Guard, append
from workers.bus.layout import ASSOCIATE, Snapshot, key
from workers.bus.lease import Lease

_EFFECTS = key(ASSOCIATE, "effects")
"""For each entry that was processed and is not yet archived, what only the working of it could tell."""


def announce_settings(bus: Bus, settings: Settings) -> None:
    """Enter them and the tables in use in the journal, if they are new. A worker does so before it works with them."""
    values = asdict(settings)
    # The installed tables too, as a later replay will have newer ones installed.
    files = installed_files() | {name: data for name, data in asdict(tables_in_use()).items() if data}
    digest = hashlib.sha256(msgpack.packb([values, files])).hexdigest().encode()
    known = bus.call("GET", key(ASSOCIATE, "settings")) or b""
    if known != digest:
        states = bus.snapshot().states
        after = {name: states[name]["worked"] for name in bus.layout.calibrate} if known else {}
        tables = {name: pack_table(data) for name, data in files.items()}
        entry = ["settings", 1, msgpack.packb({"after": after, "settings": values, "tables": tables})]
        append(bus, {ASSOCIATE: entry}, Guard("settings", digest, {ASSOCIATE: known}))


def note_effect(entry: Entry, **effect: Any) -> list[Command]:
    return [("HSET", _EFFECTS, entry.end, msgpack.packb(effect))]


class JournalArchiver(Archiver):
    def __init__(self, lease: Lease, archive: Path) -> None:
        super().__init__(lease, archive / JOURNAL)

    def catch_up(self, snapshot: Snapshot, capacity: Capacity, closing: bool) -> None:
        """Settings, catalogs and orders are written at once, so that no file of messages is long without them."""
        state = snapshot.states[ASSOCIATE]
        urgent = state["archived"] < state["worked"] and self._lease.bus.call("EXISTS", _EFFECTS)
        super().catch_up(snapshot, capacity, closing or bool(urgent))

    def write(self, entries: list[Entry]) -> list[Command]:
        effects = {int(end): msgpack.unpackb(data) for end, data in self._lease.bus.call("HGETALL", _EFFECTS).items()}
        self._lease.commit([])  # A successor may have archived these, and so removed their effects.
        notes = [note for entry in entries if (note := _note_of(entry, effects.get(entry.end)))]
        if notes:
            kinds = [kind for kind in ("catalog", "settings") if any(getattr(note, kind) is not None for note in notes)]
            path = self.path_of(entries, "".join(f"-{kind}" for kind in kinds))
            write_durably(path, pack_archive(map(pack_note, notes), JOURNAL))
        return [("HDEL", _EFFECTS, entry.end) for entry in entries if entry.end in effects]

    def deletable(self, old: list[Path]) -> list[Path]:
        in_force = {kind: path for path in old for kind in ("catalog", "settings") if kind in path.name}
        return [path for path in old if path not in in_force.values()]


def _note_of(entry: Entry, effect: dict[str, Any] | None) -> Note | None:
    """None for what format 1 left, which does not say where it took effect."""
    if b"flush" in entry.fields:
        after = msgpack.unpackb(entry.fields[b"flush"]).get(FLUSHED_AT)
        return Note(after, entry.end, flush=True) if after else None
    if effect is None:
        return None
    if b"catalog" in entry.fields:
        return Note(effect["after"], entry.end, catalog=entry.fields[b"catalog"])
    if b"order" in entry.fields:
        return Note(effect["after"], entry.end, order=msgspec.convert(effect["order"], Order))
    return Note(number=entry.end, **msgpack.unpackb(entry.fields[b"settings"]), **effect)
