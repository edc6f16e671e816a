"""One file of messages, of whatever kind, read a block at a time."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from boresight.errors import FormatError, UserError
from boresight.files.text import DamagedError, FileChunks, join_document, peek, read_document, to_utf8
from boresight.formats import archive
from boresight.formats.decode import entry_items
from boresight.formats.file_kinds import HEAD_BYTES, FileKind, kind_of
from boresight.formats.ilrs.lines import Line, lines_of
from boresight.formats.ilrs.targets import Targets
from boresight.formats.json_splitter import split_messages
from boresight.formats.options import FileOptions
from boresight.formats.parsing import Item, parse_json
from boresight.formats.refusals import Refusal
from boresight.messages import Sensor

WHOLE_FILE = "file"
"""The `field` of the refusal that stands for the unreadable rest of a file."""

_ELSEWHERE = {
    FileKind.CATALOG: "holds no messages, but is a catalog of element sets; give it with --catalog",
    FileKind.SP3: "holds no messages, but is an ephemeris; give it to `calibrate` with --reference",
    FileKind.OTHER: (
        "is not a file of messages (JSON, TDM, CSV, IOD, MPC, CRD, CPF, OPM or a service's archive). If it is a table,"
        " its header must name a time and the angles, or be mapped, as with --column time=When --column ra_deg=Alpha"
    ),
}
_ELSEWHERE[FileKind.OEM] = _ELSEWHERE[FileKind.SP3]
_SKIPPED = {
    FileKind.TDM: "data lines that are not sightings",
    FileKind.CRD: "ranges that the station marked as noise",
}


@dataclass
class ReaderContext:
    """What a reader may need to know of the user and of a run's other files. Each is worked out on first use."""

    options: FileOptions = field(default_factory=FileOptions)
    targets: Callable[[], Targets] = Targets
    ground_sensors: Callable[[], Collection[str]] = tuple
    on_ephemeris: Callable[[Path, str], None] = lambda path, sensor_id: None


class Block(NamedTuple):
    lines: Sequence[int]
    """Each item's line; in an archive, its number among the file's messages."""
    items: list[Item]
    positions: Sequence[int] = ()
    """In an archive, each item's place in its stream; 0 where that is not known."""


class MessageFile:
    def __init__(self, path: Path, block_bytes: int, context: ReaderContext | None = None) -> None:
        self.path, self._context = path, context or ReaderContext()
        self.chunks = FileChunks(path, block_bytes)
        self.notes: list[str] = []
        """On what a document holds besides sightings. Each goes after the file's name."""
        self.has_positions = False
        self._block_bytes = block_bytes

    def archive_stream(self) -> str | None:
        """The stream that this file is a part of, if it is an archive."""
        if not self.path.is_file():
            return None
        try:
            first, chunks = peek(FileChunks(self.path, HEAD_BYTES))
            return archive.stream_of(chunks, str(self.path)) if first.startswith(archive.MAGIC) else None
        except DamagedError:
            return None

    @cached_property
    def kind(self) -> FileKind | None:
        """None for a pipe, which can be read only once, for an archive, and for a file that cannot be opened."""
        try:
            first, chunks = peek(FileChunks(self.path, HEAD_BYTES) if self.path.is_file() else ())
            text = None if not first or first.startswith(archive.MAGIC) else peek(to_utf8(chunks))[0]
        except UserError:
            return None
        return None if text is None else kind_of(text, self._context.options.columns)

    def ilrs_lines(self) -> Iterator[Line]:
        """Of a CRD or a CPF, and otherwise none."""
        with suppress(UserError):
            if self.kind in (FileKind.CRD, FileKind.CPF):
                yield from lines_of(read_document(self.path))

    def opening_sensors(self) -> list[Sensor]:
        """Those that are described near the top of a file of JSON."""
        first = next(MessageFile(self.path, 2**18).blocks(), None) if self.kind == FileKind.JSON else None
        return [item for item in first.items if isinstance(item, Sensor)] if first else []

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
        kind = kind_of(first, self._context.options.columns)
        if kind in _ELSEWHERE:
            raise UserError(f"{self.path}: {_ELSEWHERE[kind]}")
        if kind == FileKind.JSON:
            return (Block(lines, list(map(parse_json, pieces))) for lines, pieces in split_messages(chunks))
        return iter([self._read_document(kind, join_document(chunks, str(self.path)))])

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

    def _read_document(self, kind: FileKind, document: bytes) -> Block:
        from boresight.formats.documents import parse_document

        targets = self._context.targets() if kind in (FileKind.CRD, FileKind.CPF) else Targets()
        if kind in (FileKind.CRD, FileKind.CPF) and not self.path.is_file():
            targets.learn(lines_of(document))
        try:
            readings = parse_document(kind, document, self._context.options, targets, self._context.ground_sensors)
        except FormatError as question:
            raise UserError(f"{self.path}:{question}") from question
        self.notes = [f":{note}" for note in readings.notes.values()]
        for sensor_id, name in sorted(readings.ephemerides):
            try:
                self._offer_ephemeris(sensor_id, name)
            except UserError as error:  # it may be of a participant whose orbit is not needed
                self.notes.append(f": EPHEMERIS_NAME: is not used: {error}")
        if readings.skipped_lines:
            self.notes.append(f": skipped {readings.skipped_lines:,} {_SKIPPED.get(kind, 'lines with no position')}")
        found: list[tuple[int, Item]] = [*readings.refusals, *readings.sightings]
        return Block([line for line, _ in found], [item for _, item in found])

    def _offer_ephemeris(self, sensor_id: str, name: str) -> None:
        """Only an OEM that lies beside the TDM is opened, whatever path the name holds."""
        with suppress(OSError, ValueError):
            for ending in ("", ".oem"):
                beside = MessageFile(self.path.with_name(PureWindowsPath(name).name + ending), 0)
                if beside.kind == FileKind.OEM:
                    self._context.on_ephemeris(beside.path, sensor_id)
                    return
