"""The backup file: a zip of `manifest`, `keys` and the files of the archive.

`manifest` is a msgpack map. `keys` is a sequence of msgpack records, each after its length in four bytes.
"""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeVar

import msgspec

from boresight.errors import UserError

FORMAT_VERSION = 2
MAX_RECORD_BYTES = 2**30
_ARCHIVED = re.compile(r"archive/([a-z]+(?:-\d+)?/\d[\w-]*\.archive)", re.ASCII)
_LENGTH = struct.Struct(">I")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    msgspec.MsgspecError,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
)

Record = TypeVar("Record")


class Manifest(msgspec.Struct):
    boresight_backup: int
    """The format's version."""
    taken_at: str
    meta: dict[str, bytes]
    """The fields of the server's meta hash that belong to the data."""
    archived: list[str]
    """The files of the archive, from its folder down."""


def is_archived_file(name: str) -> bool:
    return bool(_ARCHIVED.fullmatch(f"archive/{name}"))


class BackupWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self._zip = zipfile.ZipFile(file, "w", strict_timestamps=False)

    def add_records(self, records: Iterable[object]) -> None:
        with self._zip.open("keys", "w", force_zip64=True) as member:
            for record in map(msgspec.msgpack.encode, records):
                member.write(_LENGTH.pack(len(record)) + record)

    def add_archived(self, path: Path, name: str) -> None:
        self._zip.write(path, f"archive/{name}")

    def add_manifest(self, manifest: Manifest) -> None:
        self._zip.writestr("manifest", msgspec.msgpack.encode(manifest))

    def close(self) -> None:
        self._zip.close()


class BackupReader:
    """Checks the whole file first, so that nothing is restored from a damaged one. Raises `UserError`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not path.is_file():
            raise UserError(f"{path}: no such backup file")
        with self._reading(OSError):
            self._zip = zipfile.ZipFile(path)
            with self._zip.open("manifest") as member:
                self.manifest = msgspec.msgpack.decode(member.read(MAX_RECORD_BYTES), type=Manifest)
            if (version := self.manifest.boresight_backup) > FORMAT_VERSION:
                raise UserError(f"{path}: is a backup of format {version}; this version reads up to {FORMAT_VERSION}")
            if not all(map(is_archived_file, self.manifest.archived)):
                raise ValueError("it names a file that is no part of an archive")
            for name in ("keys", *(f"archive/{name}" for name in self.manifest.archived)):
                with self._zip.open(name) as member:
                    while member.read(2**20):
                        pass

    def records(self, kind: type[Record]) -> Iterator[Record]:
        decode = msgspec.msgpack.Decoder(kind).decode
        with self._reading(), self._zip.open("keys") as member:
            while head := member.read(_LENGTH.size):
                (length,) = _LENGTH.unpack(head)
                if length > MAX_RECORD_BYTES:
                    raise ValueError(f"a record is larger than the limit of {MAX_RECORD_BYTES:,} bytes")
                yield decode(member.read(length))

    def archived(self, name: str) -> IO[bytes]:
        return self._zip.open(f"archive/{name}")

    def close(self) -> None:
        self._zip.close()

    @contextmanager
    def _reading(self, *more: type[Exception]) -> Iterator[None]:
        damage: tuple[type[Exception], ...] = (*_DAMAGE, *more)
        try:
            yield
        except damage as error:
            raise UserError(f"{self._path}: is damaged, or is not a boresight backup: {error}") from None
