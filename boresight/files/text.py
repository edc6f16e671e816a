"""The one place where files are opened, decompressed and brought to UTF-8."""

import codecs
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from boresight import limits
from boresight.errors import UserError
from boresight.files import lzw

_GZIP = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_UNMARKED = ((re.compile(rb"([^\0]\0){2}"), "utf-16-le"), (re.compile(rb"(\0[^\0]){2}"), "utf-16-be"))
_OTHER_COMPRESSION = {
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
}


class DamagedError(UserError):
    """The rest of a file cannot be read. What came before is good."""


class FileChunks:
    """A file's content, decompressed, in chunks of about `size` bytes."""

    def __init__(self, path: Path, size: int = 2**20) -> None:
        self.path = path
        self.bytes_read = 0
        self._size = size

    def __iter__(self) -> Iterator[bytes]:
        return decompress(self._stored(), self._size, str(self.path))

    def _stored(self) -> Iterator[bytes]:
        # A regular file is closed between chunks, so that thousands can be merged; a pipe has to stay open.
        seekable = self.path.is_file()
        while True:
            with self.path.open("rb") as file:
                if seekable:
                    file.seek(self.bytes_read)
                while (chunk := file.read(self._size)) and not seekable:
                    self.bytes_read += len(chunk)
                    yield chunk
            if not chunk:
                return
            self.bytes_read += len(chunk)
            yield chunk


def peek(chunks: Iterable[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first chunk, and all the chunks."""
    rest = iter(chunks)
    first = next(rest, b"")
    return first, chain(iter([first]), rest)


def decompress(chunks: Iterable[bytes], size: int, place: str) -> Iterator[bytes]:
    """Gzip and .Z are told by their content, not by the file's name."""
    first, chunks = peek(chunks)
    for magic, name in _OTHER_COMPRESSION.items():
        if first.startswith(magic):
            raise UserError(f"{place}: is compressed with {name}; unpack it, or use gzip")
    if first.startswith(lzw.MAGIC):
        try:
            yield from lzw.unpack_lzw(chunks, size)
        except ValueError as error:
            raise DamagedError(f"the .Z data is damaged ({error})") from error
    else:
        yield from _inflate(chunks, size) if first.startswith(_GZIP) else chunks


def _inflate(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj(_GZIP_WINDOW)
    for data in chunks:
        while data:
            if inflater.eof:
                if not (data := data.lstrip(b"\0")):
                    break
                inflater = zlib.decompressobj(_GZIP_WINDOW)
            before = inflater.copy()
            try:
                content = inflater.decompress(data, size)
            except zlib.error as error:
                yield _salvage(before, data)
                raise DamagedError(f"the gzip data is damaged ({str(error).rpartition(': ')[2]})") from error
            data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            if content:
                yield content
    if not inflater.eof:
        yield inflater.flush()
        raise DamagedError("the gzip data is cut short")


def _salvage(inflater: "zlib._Decompress", data: bytes) -> bytes:
    """zlib gives nothing from a call that fails, so creep up on the fault."""
    good = []
    for start in range(len(data)):
        try:
            good.append(inflater.decompress(data[start : start + 1]))
        except zlib.error:
            break
    return b"".join(good)


def to_utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    first, chunks = peek(chunks)
    unmarked = next((encoding for pattern, encoding in _UNMARKED if pattern.match(first)), "utf-8")
    mark, encoding = next((pair for pair in _MARKS if first.startswith(pair[0])), (b"", unmarked))
    chunks = chain([next(chunks)[len(mark) :]], chunks)
    if encoding == "utf-8":
        yield from chunks
    else:
        yield from (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))


def read_document(path: Path) -> bytes:
    """A whole file as UTF-8."""
    return join_document(FileChunks(path), str(path))


def unpack_document(data: bytes, place: str) -> bytes:
    """A whole file's bytes as UTF-8."""
    return join_document(decompress([data], 2**20, place), place)


def join_document(chunks: Iterable[bytes], place: str) -> bytes:
    parts, size = [], 0
    try:
        for part in to_utf8(chunks):
            size += len(part)
            if size > limits.MAX_DOCUMENT_BYTES:
                raise UserError(f"{place}: is larger than the limit of {limits.MAX_DOCUMENT_BYTES:,} bytes")
            parts.append(part)
    except DamagedError as error:
        raise UserError(f"{place}: {error}") from error
    return b"".join(parts)


def numbered_lines(document: bytes, keep_tabs: bool = False) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped. Formats read this way are ASCII but for comments and names."""
    for number, text in enumerate(io.TextIOWrapper(io.BytesIO(document), "utf-8", "replace"), 1):
        if line := text.replace("\xa0", " ").strip(" \r\n" if keep_tabs else None).strip("\ufeff\x1a"):
            yield number, line
