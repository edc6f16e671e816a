"""The files in which the service keeps the messages that it accepted, and which `process` replays.

A file is a sequence of msgpack values: the header `["boresight-archive", 2, stream]`, then `[crc32, entry, start]` for
each bus entry. `start` is the number of the stream's items before it, and seeds the checksum. Format 1 has no `start`,
and no `journal`. Files with the same `stream` follow one another in the order of the numbers in their names.
"""

import zlib
from collections.abc import Iterable, Iterator
from itertools import repeat

import msgpack

from boresight import limits
from boresight.errors import UserError
from boresight.files.text import DamagedError

FORMAT_VERSION = 2
SUFFIX = ".archive"
_FORMAT_NAME = "boresight-archive"
MAGIC = b"\x93" + msgpack.packb(_FORMAT_NAME)
_MAX_ENTRY_BYTES = 4 * limits.MAX_BODY_BYTES
_DAMAGED = "the archive is damaged from here on"


def pack_archive(entries: Iterable[bytes], stream: str, starts: Iterable[int] | None = None) -> bytes:
    """One whole file. Each entry is as it was on the bus; `stream` names the partition that they came from."""
    placed = zip(entries, repeat(0) if starts is None else starts, strict=False)
    records = (msgpack.packb([zlib.crc32(entry, start), entry, start]) for entry, start in placed)
    return b"".join([msgpack.packb([_FORMAT_NAME, FORMAT_VERSION, stream]), *records])


def stream_of(chunks: Iterable[bytes], place: str) -> str:
    return _stream(next(_values(chunks)), place)


def read_archive(
    chunks: Iterable[bytes], place: str, limit: int = _MAX_ENTRY_BYTES
) -> Iterator[tuple[int | None, bytes]]:
    """Each entry with its start. Raises DamagedError after the last whole one if the file is torn."""
    values = _values(chunks, limit)
    _stream(next(values), place)
    for value in values:
        match value:
            case [int(checksum), bytes(entry)] if zlib.crc32(entry) == checksum:
                yield None, entry
            case [int(checksum), bytes(entry), int(start)] if (
                0 <= start < 2**62 and zlib.crc32(entry, start) == checksum
            ):
                yield start, entry
            case _:
                raise DamagedError(_DAMAGED)


def _values(chunks: Iterable[bytes], limit: int = _MAX_ENTRY_BYTES) -> Iterator[object]:
    unpacker = msgpack.Unpacker(max_buffer_size=limit, max_array_len=3, max_map_len=0, read_size=2**14)
    fed = whole = 0
    try:
        for chunk in chunks:
            unpacker.feed(chunk)
            fed += len(chunk)
            for value in unpacker:
                whole = unpacker.tell()
                yield value
    except (ValueError, OverflowError, msgpack.BufferFull) as error:
        raise DamagedError(_DAMAGED) from error
    if whole < fed or not fed:
        raise DamagedError("the archive is cut short")


def _stream(header: object, place: str) -> str:
    match header:
        case [name, version, str(stream)] if name == _FORMAT_NAME and version in range(1, FORMAT_VERSION + 1):
            return stream
        case [_, version, _]:
            raise UserError(f"{place}: is an archive of format {version!r}; this version reads up to {FORMAT_VERSION}")
    raise UserError(f"{place}: is not a boresight archive")
