"""Reads CCSDS Orbit Mean-Elements Messages (502.0-B-3): KVN and XML, and the JSON and CSV that catalogs serve."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator

from sgp4.api import WGS72, Satrec

from boresight import limits
from boresight.astro.time import julian_date
from boresight.errors import FormatError
from boresight.formats.ccsds.keywords import Keyword, is_xml, number_of, read_keywords
from boresight.formats.ccsds.segments import Segment
from boresight.formats.json_splitter import split_messages
from boresight.formats.tle import catalog_number, elements_fault
from boresight.formats.tle_writer import LARGEST_TLE_NUMBER, SGP4_EPOCH_JULIAN_DATE

_RADIANS_A_MINUTE = math.tau / 1440
_CSV_HEADER = re.compile(rb"(?im)^[^\n=]{0,2000}?\bMEAN_MOTION\b[^\n=]*$")
_CHUNK_BYTES = 2**18


def read_omms(document: bytes) -> Iterator[tuple[str, str, Satrec] | FormatError]:
    """The catalog number, name and elements of each message, or what is wrong with it."""
    if document[:1024].lstrip()[:1] in (b"[", b"{"):
        entries = _json_entries(document)
    elif not is_xml(document) and (header := _CSV_HEADER.search(document, 0, 2**14)):
        entries = _csv_entries(document, header.start(), header[0])
    else:
        entries = _keyword_entries(document)
    for entry in entries:
        try:
            yield entry if isinstance(entry, FormatError) else _element_set(entry)
        except FormatError as error:
            yield error


def _keyword_entries(document: bytes) -> Iterator[Segment | FormatError]:
    entry = Segment(1)
    try:
        for keyword in read_keywords(document):
            if keyword.name in ("CCSDS_OMM_VERS", "OBJECT_NAME", "EPOCH") and (
                keyword.name in entry.metadata or (keyword.name != "EPOCH" and "NORAD_CAT_ID" in entry.metadata)
            ):
                yield entry
                entry = Segment(keyword.line)
            entry.metadata.setdefault(keyword.name, keyword)
    except FormatError as error:
        if "DATA_STOP" in entry.metadata:
            yield entry
        yield error
    else:
        yield entry


def _json_entries(document: bytes) -> Iterator[Segment | FormatError]:
    chunks = (document[start : start + _CHUNK_BYTES] for start in range(0, len(document), _CHUNK_BYTES))
    for lines, pieces in split_messages(chunks):
        for line, piece in zip(lines, pieces, strict=True):
            try:
                fields = json.loads(piece[: limits.MAX_MESSAGE_BYTES].decode(errors="replace"))
                yield _entry(line, {name: str(value) for name, value in fields.items() if value is not None})
            except (ValueError, AttributeError, RecursionError):
                yield FormatError(line, "entry", "is not a valid JSON object")


def _csv_entries(document: bytes, start: int, header: bytes) -> Iterator[Segment | FormatError]:
    delimiter = max(",;\t|", key=lambda mark: header.count(mark.encode()))
    text = io.StringIO(document[start:].decode(errors="replace"), newline=None)
    rows = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    lines_before = document.count(b"\n", 0, start)
    try:
        names = next(rows)
        for row in rows:
            if any(cell.strip() for cell in row[len(names) :]) or (len(row) < len(names) and "".join(row).strip()):
                yield FormatError(lines_before + rows.line_num, "row", f"has {len(row)} cells for {len(names)} columns")
            elif "".join(row).strip():
                # Spreadsheets that part cells with semicolons write decimal commas.
                cells = row if delimiter == "," else [re.sub(r"^(\s*[-+]?\d*),(?=\d)", r"\1.", cell) for cell in row]
                yield _entry(lines_before + rows.line_num, dict(zip(names, cells, strict=False)))
    except csv.Error as error:
        yield FormatError(lines_before + rows.line_num, "row", f"is not valid CSV: {error}")


def _entry(line: int, fields: dict[str, str]) -> Segment:
    keywords = (Keyword(line, name.strip().upper(), value.strip()) for name, value in fields.items())
    return Segment(line, {keyword.name: keyword for keyword in keywords})


def _element_set(entry: Segment) -> tuple[str, str, Satrec]:
    def required(name: str) -> float:
        return number_of(entry.required(name))

    entry.choice("CENTER_NAME", "EARTH", default="EARTH")
    entry.choice("MEAN_ELEMENT_THEORY", "SGP4", "SGP/SGP4", "SDP4", "TLE", default="SGP4")
    entry.choice("REF_FRAME", "TEME", default="TEME")
    if entry.number("EPHEMERIS_TYPE") == 4:
        raise entry.fault("EPHEMERIS_TYPE", "4 (SGP4-XP) is not supported")
    object_id = catalog_number(entry.required("NORAD_CAT_ID").value.removesuffix(".0"))
    if object_id is None:
        raise entry.fault("NORAD_CAT_ID", f"must be a whole number, not {entry.text('NORAD_CAT_ID')[:40]!r}")
    if not entry.text("TIME_SYSTEM"):
        entry.metadata["TIME_SYSTEM"] = Keyword(entry.line, "TIME_SYSTEM", "UTC")
    day, fraction = julian_date(entry.time_reader()(entry.required("EPOCH")), "UTC")
    satrec = Satrec()
    satrec.sgp4init(
        WGS72,
        "i",
        int(object_id) if int(object_id) <= LARGEST_TLE_NUMBER else 0,
        day - SGP4_EPOCH_JULIAN_DATE + fraction,
        required("BSTAR"),
        entry.number("MEAN_MOTION_DOT") * _RADIANS_A_MINUTE / 1440,
        entry.number("MEAN_MOTION_DDOT") * _RADIANS_A_MINUTE / 1440**2,
        required("ECCENTRICITY"),
        math.radians(required("ARG_OF_PERICENTER")),
        math.radians(required("INCLINATION")),
        math.radians(required("MEAN_ANOMALY")),
        required("MEAN_MOTION") * _RADIANS_A_MINUTE,
        math.radians(required("RA_OF_ASC_NODE")),
    )
    if fault := elements_fault(satrec):
        raise FormatError(entry.required("MEAN_MOTION").line, "elements", fault)
    return object_id, entry.text("OBJECT_NAME"), satrec
