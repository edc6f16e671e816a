"""Reads the lines of satellite observers, in George Lewis's IOD format (version 0, as clarified in 2002)."""

import math
import re
from typing import Any

import erfa

from boresight.astro.time import julian_date, parse_time
from boresight.errors import FormatError
from boresight.formats.observers import NotARecord, parse_records, ra_dec_fields
from boresight.formats.readings import Readings
from boresight.formats.tle import catalog_number

# Columns count from the station, so that a line which was indented, or lost spaces after the designator, still reads.
_STATION = re.compile(r"(?:^|(?<= ))[0-9A-Z]{4} [A-Z ] (?:19|20)\d{6}", re.ASCII)
_FIRST_LINE = re.compile(rb"(?:^|[ \r\n])[0-9A-Z]{4} [A-Z ] (?:19|20)\d{10}[\d ]{5} [\d ]{2} [1-7]")
_STATION_COLUMN = 17
_FORMS = {
    "1": ("HHMMSSs", "DDMMSS"),
    "2": ("HHMMmmm", "DDMMmm"),
    "3": ("HHMMmmm", "DDdddd"),
    "4": ("DDDMMSS", "DDMMSS"),
    "5": ("DDDMMmm", "DDMMmm"),
    "6": ("DDDdddd", "DDdddd"),
    "7": ("HHMMSSs", "DDdddd"),
}
_HORIZONTAL = "456"
_BESSELIAN_YEARS, _JULIAN_YEARS = {"1": 1855, "2": 1875, "3": 1900, "4": 1950}, {"5": 2000, "6": 2050}
_DEGREES = {"H": 15.0, "D": 1.0}
_UNKNOWN = ("0", "99999")


def is_iod(head: bytes) -> bool:
    return bool(_FIRST_LINE.search(head.replace(b"\xc2\xa0", b" ")))


def parse_iod(document: bytes) -> Readings:
    return parse_records(document, "IOD", _message)


def _message(line: int, text: str, found: Readings) -> dict[str, Any] | None:
    if not (station := _STATION.search(text, 0, 40)):
        raise NotARecord
    rest = text[station.start() :].ljust(64)

    def columns(first: int, last: int) -> str:
        return rest[first - _STATION_COLUMN : last - _STATION_COLUMN + 1]

    if not columns(45, 61).strip():  # the state of the station, or a brightness alone
        return None
    if (columns(41, 41) + columns(44, 44) + columns(47, 47)).strip() or columns(55, 55) not in "+-":
        raise FormatError(line, "line", "is not in the columns of IOD: spaces may have been lost")
    number = text[: station.start()].lstrip("> ")[:5].strip()
    if (object_id := catalog_number(number)) is None and number:
        raise FormatError(line, "object", f"must be a catalog number, not {number!r}")
    time = _time(line, columns(24, 40))
    message: dict[str, Any] = {"sensor_id": columns(17, 20), "time": time}
    message["object_id"] = None if object_id in _UNKNOWN else object_id
    if (form := columns(45, 45)) not in _FORMS:
        raise FormatError(line, "angle format", f"must be from 1 to 7, not {form!r}")
    first = _degrees(line, "azimuth" if form in _HORIZONTAL else "RA", columns(48, 54), _FORMS[form][0], 360)
    second = _degrees(line, "elevation" if form in _HORIZONTAL else "Dec", columns(56, 61), _FORMS[form][1], 90)
    second *= -1 if columns(55, 55) == "-" else 1
    if form in _HORIZONTAL:
        found.note(line, "elevation", "is taken to be corrected for refraction, which IOD does not state")
        return {"type": "echo", **message, "azimuth_rad": math.radians(first), "elevation_rad": math.radians(second)}
    if re.fullmatch(r"[-+]\d\d[\d ]", magnitude := columns(67, 70), re.ASCII):
        message["magnitude"] = int(magnitude.replace(" ", "0")) / 10
    return {"type": "radec", **message, **_equatorial(line, first, second, columns(46, 46), time)}


def _equatorial(line: int, ra_deg: float, dec_deg: float, epoch: str, time: str) -> dict[str, Any]:
    """A position for a standard equinox comes from a star atlas or a plate, so it is reduced against the stars."""
    if epoch in " 0":
        return ra_dec_fields(ra_deg, dec_deg, erfa.pmat06(*julian_date(parse_time(time))).T)
    if epoch in _BESSELIAN_YEARS:
        equinox = erfa.epb2jd(_BESSELIAN_YEARS[epoch])
    elif epoch in _JULIAN_YEARS:
        equinox = erfa.epj2jd(_JULIAN_YEARS[epoch])
    else:
        raise FormatError(line, "epoch code", f"must be blank or from 0 to 6, not {epoch!r}")
    return {**ra_dec_fields(ra_deg, dec_deg, erfa.pmat06(*equinox).T), "star_reduced": True}


def _time(line: int, digits: str) -> str:
    if not re.fullmatch(r"\d{14,17} *", digits, re.ASCII):
        raise FormatError(line, "time", f"must be YYYYMMDDHHMMSSsss, to the second at least, not {digits.strip()!r}")
    stamp = "{}-{}-{}T{}:{}:{}.{}Z".format(digits[:4], *re.findall("..", digits[4:14]), digits[14:].replace(" ", "0"))
    try:
        parse_time(stamp)
    except ValueError as error:
        raise FormatError(line, "time", str(error)) from error
    return stamp


def _degrees(line: int, name: str, digits: str, form: str, most: int) -> float:
    """In a form, capitals are whole units and small letters their decimals. Digits that are left blank are zeros."""
    if not re.fullmatch(r"\d{2,} *", digits, re.ASCII):
        raise FormatError(line, name, f"must be {form}, not {digits!r}")
    value, unit = 0.0, _DEGREES[form[0]]
    for part in re.finditer(r"(H+|D+|M+|S+)([a-z]*)", form):
        count = int(digits[part.start() : part.end()].replace(" ", "0")) / 10 ** len(part[2])
        if part.start() and count > 60:  # observers' programs round up to 60
            raise FormatError(line, name, f"has over 60 minutes or seconds: {digits!r} as {form}")
        value, unit = value + count * unit, unit / 60
    if value > most:
        raise FormatError(line, name, f"is over {most} degrees: {digits!r} as {form}")
    return value
