"""The layout that CCSDS messages share: segments of metadata and data."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from boresight.arrays import Floats, Integers
from boresight.errors import FormatError
from boresight.formats.ccsds.keywords import Keyword, number_of, read_keywords
from boresight.formats.conventions import time_reader, to_gcrf
from boresight.limits import MAX_SEGMENT_LINES

_UNIT = re.compile(r"\[([^\]]*)\]")


@dataclass
class Segment:
    line: int
    metadata: dict[str, Keyword] = field(default_factory=dict)
    data: list[Keyword] = field(default_factory=list)
    closed: bool = False
    """Whether a DATA_STOP was seen."""
    conflicts: dict[str, Keyword] = field(default_factory=dict)
    """Metadata that was given again with another value."""

    def add_metadata(self, keyword: Keyword) -> None:
        if self.metadata.setdefault(keyword.name, keyword).value != keyword.value:
            self.conflicts[keyword.name] = keyword

    def required(self, name: str) -> Keyword:
        if not self.text(name):
            raise FormatError(self.line, name, "is required, and is missing")
        return self.metadata[name]

    def text(self, name: str) -> str:
        if again := self.conflicts.get(name):
            raise FormatError(again.line, name, f"differs from the one on line {self.metadata[name].line}")
        return self.metadata[name].value if name in self.metadata else ""

    def number(self, name: str) -> float:
        """0 where it is not given."""
        return number_of(self.metadata[name]) if self.text(name) else 0.0

    def quantity(self, name: str, unit: str) -> float:
        """A required number. If it states a unit, that must be the standard's."""
        keyword = self.required(name)
        stated, number = _UNIT.search(keyword.value), number_of(keyword)
        if stated and stated[1].lower().replace(" ", "").replace("^", "**").replace("sec", "s") != unit:
            raise self.fault(name, f"must be in {unit}, as the standard has it, not {stated[1][:40]!r}")
        return number

    def fault(self, name: str, reason: str) -> FormatError:
        return FormatError(self.metadata[name].line if name in self.metadata else self.line, name, reason)

    def choice(self, name: str, *supported: str, default: str | None = None) -> str:
        value = (self.required(name).value if default is None else self.text(name) or default).upper()
        if value not in supported:
            raise self.fault(name, f"{self.text(name)[:40]!r} is not supported, only {' or '.join(supported)}")
        return value

    def time_reader(self) -> Callable[[Keyword], int]:
        """What reads a keyword's value as a stamp in this segment's time system."""
        system = self.required("TIME_SYSTEM").value
        try:
            parse = time_reader(system)
        except ValueError as error:
            raise self.fault("TIME_SYSTEM", str(error)) from error

        def read(stamp: Keyword) -> int:
            try:
                return parse(stamp.value)
            except ValueError as error:
                raise FormatError(stamp.line, stamp.name, f"the time {stamp.value[:40]!r}: {error}") from error

        return read

    def to_gcrf(self, name: str, time_ns: Integers) -> Floats:
        """`boresight.formats.conventions.to_gcrf` for the frame that this keyword names."""
        frame = self.required(name).value
        try:
            return to_gcrf(frame, time_ns)
        except ValueError as error:
            raise self.fault(name, str(error)) from error


def read_segments(document: bytes, kind: str) -> Iterator[Segment]:
    """Of a "TDM" or an "OEM". Covariance blocks are passed over. Raises FormatError after the segments before it."""
    segment: Segment | None = None
    section = "NONE"
    try:
        for keyword in read_keywords(document):
            if keyword.name.startswith("CCSDS_") and keyword.name.endswith("_VERS"):
                section = "HEADER" if keyword.name == f"CCSDS_{kind}_VERS" else "NONE"
            elif section == "NONE":
                continue
            elif keyword.name == "META_START":
                if segment:
                    yield segment
                segment, section = Segment(keyword.line), "META"
            elif segment and section != "HEADER":
                section = _add(segment, section, keyword)
    except FormatError:
        if segment:
            segment.closed = True  # the error speaks for it
            yield segment
        raise
    if segment is None:
        raise FormatError(1, "META_START", f"is missing: this is not a CCSDS {kind}, or it has no segment")
    yield segment


def _add(segment: Segment, section: str, keyword: Keyword) -> str:
    if keyword.name in ("META_STOP", "DATA_START", "COVARIANCE_STOP"):
        return "DATA"
    if keyword.name == "COVARIANCE_START":
        return "COVARIANCE"
    if keyword.name == "DATA_STOP":
        segment.closed = True
    elif section == "META":
        segment.add_metadata(keyword)
    elif section == "DATA":
        if len(segment.data) == MAX_SEGMENT_LINES:
            raise FormatError(
                keyword.line, "segment", f"has more than the limit of {MAX_SEGMENT_LINES:,} lines of data"
            )
        segment.data.append(keyword)
    return section
