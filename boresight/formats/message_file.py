"""One file of messages, of whatever kind, read a block at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from boresight.errors import UserError
from boresight.formats import archive
from boresight.formats.ccsds.keywords import FormatError
from boresight.formats.decode import entry_items
from boresight.formats.ilrs.lines import Line, ilrs_kind, lines_of
from boresight.formats.ilrs.targets import Targets
from boresight.formats.json_splitter import split_messages
from boresight.formats.parsing import Item, parse_json
from boresight.formats.readings import Readings
from boresight.formats.refusals import Refusal
from boresight.formats.text import DamagedError, FileChunks, join_document, peek, read_document, to_utf8

WHOLE_FILE = "file"
"""The `field` of the refusal that stands for the unreadable rest of a file."""

_TDM = re.compile(rb"\A(?:\s|COMMENT[^\n]*\n)*+CCSDS_TDM_VERS|\A\s*(?:<.*?)?<(?:\w+:)?tdm\b", re.DOTALL)
_OTHER_KINDS = {
    "a catalog of element sets; give it with --catalog": rb"(?m)^1 [ \dA-Z]\d*.{50,}\s+2 |NORAD_CAT_ID|CCSDS_OMM_VERS",
    "an ephemeris; give it to `calibrate` with --reference": rb"\A#[a-d][PV]\d{4}|CCSDS_OEM_VERS",
}
_SNIFFED_BYTES = 4096


class Block(NamedTuple):
    lines: Sequence[int]
    """Each item's line; in an archive, its number among the file's messages."""
    items: list[Item]
    positions: Sequence[int] = ()
    """In an archive, each item's place in its stream; 0 where that is not known."""


class MessageFile:
    def __init__(self, path: Path, block_bytes: int, targets: Callable[[], Targets] = Targets) -> None:
        """`targets` gives what all the files of a run say of laser targets."""
        self.path, self._targets = path, targets
        self.chunks = FileChunks(path, block_bytes)
        self.notes: list[str] = []
        """On what a TDM or a CRD holds besides sightings. Each goes after the file's name."""
        self.has_positions = False
        self._block_bytes = block_bytes

    def archive_stream(self) -> str | None:
        """The stream that this file is a part of, if it is an archive."""
        if not self.path.is_file():
            return None
        try:
            first, chunks = peek(FileChunks(self.path, _SNIFFED_BYTES))
            return archive.stream_of(chunks, str(self.path)) if first.startswith(archive.MAGIC) else None
        except DamagedError:
            return None

    def ilrs_lines(self) -> Iterator[Line]:
        """Of a CRD or a CPF, and otherwise none. A pipe can be read only once, and is left alone."""
        with suppress(UserError):
            if self.path.is_file() and ilrs_kind(peek(to_utf8(FileChunks(self.path, _SNIFFED_BYTES)))[0]):
                yield from lines_of(read_document(self.path))

    def blocks(self) -> Iterator[Block]:
        """None is empty. Raises UserError for a file of another kind."""
        line = 0
        try:
            for block in self._read():
                if block.items:
                    line = block.lines[-1]
                    yield block
        except DamagedError as error:
            yield Block([line + 1], [Refusal(WHOLE_FILE, str(error))])

    def _read(self) -> Iterator[Block]:
        first, chunks = peek(self.chunks)
        if first.startswith(archive.MAGIC):
            return self._read_archive(chunks)
        first, chunks = peek(to_utf8(chunks))
        head = first[:_SNIFFED_BYTES]
        if _TDM.match(head):
            return self._read_tdm(chunks)
        if kind := ilrs_kind(head):
            return self._read_ilrs(kind, join_document(chunks, str(self.path)))
        if b'"type"' not in first:
            self._refuse_other_kinds(head)
        return (Block(lines, list(map(parse_json, pieces))) for lines, pieces in split_messages(chunks))

    def _refuse_other_kinds(self, head: bytes) -> None:
        for kind, pattern in _OTHER_KINDS.items():
            if re.search(pattern, head):
                raise UserError(f"{self.path}: holds no messages, but is {kind}")
        if (b"{" not in head and head.count(b"\n") > 10 and head.strip(b"[] \t\r\n")) or head.strip(b"\0").count(0) > 2:
            raise UserError(f"{self.path}: is not a file of messages (JSON, TDM, CRD, CPF or a service's archive)")

    def _read_archive(self, chunks: Iterator[bytes]) -> Iterator[Block]:
        items: list[Item] = []
        positions: list[int] = []
        count = size = 0
        try:
            for start, entry in archive.read_archive(chunks, str(self.path)):
                found = entry_items(entry)
                items += found
                positions += [0] * len(found) if start is None else range(start, start + len(found))
                self.has_positions |= start is not None
                size += len(entry)
                if size >= self._block_bytes:
                    yield Block(range(count + 1, count + len(items) + 1), items, positions)
                    count, items, positions, size = count + len(items), [], [], 0
        except DamagedError as error:
            items.append(Refusal(WHOLE_FILE, str(error)))
        yield Block(range(count + 1, count + len(items) + 1), items, positions)

    def _read_tdm(self, chunks: Iterator[bytes]) -> Iterator[Block]:
        from boresight.formats.ccsds.tdm import parse_tdm

        yield self._block_of(parse_tdm(join_document(chunks, str(self.path))), "data lines that are not sightings")

    def _read_ilrs(self, kind: str, document: bytes) -> Iterator[Block]:
        from boresight.formats.ilrs.cpf import cues_of, parse_cpf
        from boresight.formats.ilrs.crd import parse_crd

        targets = self._targets()
        if not self.path.is_file():
            targets.learn(lines_of(document))
        if kind == "CRD":
            yield self._block_of(parse_crd(document, targets), "ranges that the station marked as noise")
            return
        try:
            cues: list[Item] = list(cues_of(parse_cpf(document, lambda doubt: self.notes.append(f":{doubt}"), targets)))
            yield Block([1] * len(cues), cues)
        except FormatError as error:
            yield Block([error.line], [Refusal(error.field, error.reason)])

    def _block_of(self, readings: Readings, skipped: str) -> Block:
        self.notes = [f":{note}" for note in readings.notes.values()]
        if readings.skipped_lines:
            self.notes.append(f": skipped {readings.skipped_lines:,} {skipped}")
        found: list[tuple[int, Item]] = [*readings.refusals, *readings.sightings]
        return Block([line for line, _ in found], [item for _, item in found])
