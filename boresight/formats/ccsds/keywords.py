"""Reads KVN and XML into the same stream of keywords, so that each kind of message needs only one reader."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from xml.parsers import expat

from boresight import limits
from boresight.errors import FormatError
from boresight.files.text import numbered_lines

DATA_LINE = ""
"""The name of a line of an ephemeris, which has no keyword."""

_MARKERS = {"metadata": "META", "data": "DATA", "covarianceMatrix": "COVARIANCE"}
_MARKER_LINE = re.compile(r"(META|DATA|COVARIANCE)_(START|STOP)")
STATE_UNITS = {"X": "km", "Y": "km", "Z": "km", "X_DOT": "km/s", "Y_DOT": "km/s", "Z_DOT": "km/s"}
STATE_PARTS = ("EPOCH", *STATE_UNITS)
_NUMBER = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d+)?)\s*+(?:\[[^\]]*\])?", re.ASCII)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([-\w]+)""")
_XML_CHUNK_BYTES = 2**16


class Keyword(NamedTuple):
    line: int
    name: str
    value: str


def is_xml(document: bytes) -> bool:
    return document[:1024].lstrip().startswith(b"<")


def read_keywords(document: bytes, comments: bool = False) -> Iterator[Keyword]:
    """Raises FormatError, after all that came before it, where XML is not well formed."""
    return _XmlReader(comments).read(document) if is_xml(document) else _read_kvn(document, comments)


def number_of(keyword: Keyword) -> float:
    """A finite number, with or without its unit in square brackets."""
    found = _NUMBER.fullmatch(keyword.value)
    if found and math.isfinite(value := float(found[1].lower().replace("d", "e"))):
        return value
    raise FormatError(keyword.line, keyword.name, f"must be a finite number, not {keyword.value[:40]!r}")


def _read_kvn(document: bytes, comments: bool) -> Iterator[Keyword]:
    for number, line in numbered_lines(document):
        name, equals, value = line.partition("=")
        if line[:7].upper() == "COMMENT":
            if comments:
                yield Keyword(number, "COMMENT", line[7:].strip())
        elif equals or _MARKER_LINE.fullmatch(line.upper()):
            yield Keyword(number, name.strip().upper(), value.strip())
        else:
            yield Keyword(number, DATA_LINE, line)


def _declared_to_utf8(document: bytes) -> bytes:
    """The declaration is believed only of bytes that are not UTF-8: editors convert a file and leave it as it was."""
    declared = _DECLARED_ENCODING.match(document)
    for encoding in ["utf-8", *([declared[1].decode()] if declared else [])]:
        with suppress(UnicodeError, LookupError):
            return document.decode(encoding).encode()
    return document.decode(errors="replace").encode()


class _XmlReader:
    def __init__(self, comments: bool) -> None:
        self._comments = comments
        self._found: list[Keyword] = []
        self._text: list[str] = []
        self._depth = 0
        self._group: list[Keyword] | None = None
        self._parser = parser = expat.ParserCreate("utf-8")  # whatever the file declares, it has been converted
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.StartDoctypeDeclHandler = self._refuse_doctype

    def read(self, document: bytes) -> Iterator[Keyword]:
        document = _declared_to_utf8(document)
        if (first := document.find(b"?>") + 2) > 1 and document.lstrip().startswith(b"<?xml"):
            document = b"\n" * document.count(b"\n", 0, first) + document[first:]  # it may follow blank lines
        try:
            for start in range(0, len(document), _XML_CHUNK_BYTES):
                self._parser.Parse(document[start : start + _XML_CHUNK_BYTES], False)
                yield from self._found
                self._found.clear()
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            yield from self._found
            raise FormatError(error.lineno, "XML", f"is not well formed: {expat.ErrorString(error.code)}") from error
        yield from self._found

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._text.clear()
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise FormatError(self._line, "XML", f"is nested deeper than the limit of {limits.MAX_NESTING} levels")
        if tag in ("cdm", "omm", "oem", "opm", "tdm"):
            self._found.append(Keyword(self._line, f"CCSDS_{tag.upper()}_VERS", attributes.get("version", "")))
        elif tag in _MARKERS:
            self._found.append(Keyword(self._line, f"{_MARKERS[tag]}_START", ""))
        elif tag in ("observation", "stateVector"):
            self._group = []

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        self._depth -= 1
        if tag in _MARKERS:
            self._found.append(Keyword(self._line, f"{_MARKERS[tag]}_STOP", ""))
        elif tag in ("observation", "stateVector"):
            self._found += self._close_group(self._group or [], tag)
            self._group = None
        elif tag == "COMMENT":
            self._found += [Keyword(self._line, tag, "".join(self._text).strip())] * self._comments
        elif tag.isupper():
            keyword = Keyword(self._line, tag, "".join(self._text).strip())
            (self._found if self._group is None else self._group).append(keyword)
        self._text.clear()

    def _close_group(self, group: list[Keyword], tag: str) -> list[Keyword]:
        """Spell it as KVN does."""
        values = {keyword.name: keyword.value for keyword in group}
        if tag == "stateVector":
            return [Keyword(self._line, DATA_LINE, " ".join(values.get(part, "") for part in STATE_PARTS))]
        epoch = values.get("EPOCH", "")
        return [each._replace(value=f"{epoch} {each.value}") for each in group if each.name != "EPOCH"]

    def _refuse_doctype(self, *_: object) -> None:
        raise FormatError(self._line, "XML", "has a DOCTYPE, which CCSDS messages do not use")

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber
