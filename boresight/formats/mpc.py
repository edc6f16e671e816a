"""Reads optical sightings in the Minor Planet Center's 80 columns."""

import re
from datetime import date
from typing import Any

from boresight.data.iers import day_of
from boresight.errors import FormatError
from boresight.formats.observers import NotARecord, parse_records, ra_dec_fields
from boresight.formats.readings import Readings
from boresight.formats.table.cells import angle_in, number_in, stamp_of_count

# Columns count from the date, so that a line which lost its leading spaces still reads.
_DATE = re.compile(r"((?:19|20)\d\d) (\d\d) (\d\d)\.(\d{1,6})", re.ASCII)
_FIRST_LINE = re.compile(rb"(?:19|20)\d\d \d\d \d\d\.[\d ]{6}\d\d \d\d[\d. ]{7}[-+]\d\d \d\d")
_DATE_COLUMN = 16
_OPTICAL = " PeCBTMVScEHNnA"
_PLACES = {
    "s": "gives the observer's position without a velocity, and is not used: give the observer's OEM too",
    "v": "gives a roving observer's site, and is not used: the `sensor` message gives the site",
}
_REPLACED = "Xx"


def is_mpc(head: bytes) -> bool:
    return bool(_FIRST_LINE.search(head.replace(b"\xc2\xa0", b" ")))


def parse_mpc(document: bytes) -> Readings:
    return parse_records(document, "MPC", _message)


def _message(line: int, text: str, found: Readings) -> dict[str, Any] | None:
    if not (stamp := _DATE.search(text, 0, 40)) or text.startswith("COM "):
        raise NotARecord
    record = text[: stamp.start()].rjust(_DATE_COLUMN - 1)[1 - _DATE_COLUMN :] + text[stamp.start() :]

    def columns(first: int, last: int) -> str:
        return record[first - 1 : last].strip()

    if (kind := record[14]) in _PLACES:
        found.note(line, f"record {kind}", _PLACES[kind])
    if kind in _PLACES or kind in _REPLACED:
        return None
    if kind not in _OPTICAL:
        raise FormatError(line, "note 2", f"is {kind!r}, which marks no optical position that can be used")
    if len(record) != 80 or not re.fullmatch(r"[0-9A-Za-z]{3}", columns(78, 80)):
        raise FormatError(line, "observatory code", f"must be in columns 78 to 80, and the line has {len(record)}")
    field, designation = "date", " ".join(columns(1, 12).split())
    try:
        day = day_of(date(*map(int, stamp.groups()[:3])))
        message: dict[str, Any] = {"time": stamp_of_count(f"{day}.{stamp[4]}", "mjd")}
        field = "RA"
        hours = _angle(columns(33, 44), r"\d\d \d\d", 24)
        field = "Dec"
        message |= ra_dec_fields(15 * hours, _angle(columns(45, 56), r"[-+]\d\d \d\d", 90))
        field = "magnitude"
        message["magnitude"] = number_in(columns(66, 70)) if columns(66, 70) else None
    except ValueError as error:
        raise FormatError(line, field, str(error)) from error
    object_id = (designation.lstrip("0") if designation.isdigit() else designation) or None
    return {"type": "radec", "sensor_id": columns(78, 80), "object_id": object_id, "star_reduced": True, **message}


def _angle(text: str, opening: str, most: int) -> float:
    if not re.match(opening, text) or abs(value := angle_in(text)[0]) > most:
        raise ValueError(f"must be up to {most}, then minutes and seconds, not {text!r}")
    return value
