"""The part of a service's archive that holds what its rows depend on besides the messages.

It is the archived stream `journal`, and each of its entries is a `Note` as a msgpack map.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from boresight import limits
from boresight.errors import UserError
from boresight.files.text import DamagedError, FileChunks
from boresight.formats.archive import read_archive
from boresight.orders import Order

JOURNAL = "journal"
MAX_NOTE_BYTES = limits.MAX_DOCUMENT_BYTES + 2**20
_CHUNK_BYTES = 2**18


class Note(msgspec.Struct, omit_defaults=True):
    after: dict[str, int]
    """For each stream of messages, how many of its items came before this. None did, of a stream that is left out."""
    number: int
    """It rises from note to note of one service."""
    flush: bool = False
    catalog: bytes | None = None
    """The file of TLEs or OMMs that serves from here on."""
    settings: dict[str, Any] | None = None
    tables: dict[str, bytes] | None = None
    """The files of `Tables` that serve from here on, each compressed by zlib."""
    order: Order | None = None


def pack_note(note: Note) -> bytes:
    return msgspec.msgpack.encode(note)


def pack_table(data: bytes) -> bytes:
    return zlib.compress(data, 1)


def unpack_table(packed: bytes) -> bytes:
    """One that is past the limit on documents is cut there, and so is refused by its reader."""
    try:
        return zlib.decompressobj().decompress(packed, limits.MAX_DOCUMENT_BYTES)
    except zlib.error as error:
        raise UserError(f"a table in the archive's journal is damaged: {error}") from None


def read_journal(path: Path) -> Iterator[Note]:
    """Raises UserError if the file is damaged, since a replay without it would give other rows."""
    try:
        for _, entry in read_archive(FileChunks(path, _CHUNK_BYTES), str(path), MAX_NOTE_BYTES):
            yield msgspec.msgpack.decode(entry, type=Note)
    except (DamagedError, msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise UserError(f"{path}: {error}; move the file away to replay without what it holds") from None
