"""The IERS's tables: Earth orientation (finals2000A, EOP C04) and leap seconds (Leap_Second.dat, leap-seconds.list)."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from boresight.arrays import Floats
from boresight.errors import UserError
from boresight.files.text import numbered_lines

MAX_TABLE_BYTES = 32 * 2**20

_DAY_ZERO = date(1858, 11, 17)
_FIRST_DAY, _LAST_DAY = 41_317, 124_592  # 1972, when leap seconds began, to 2199
_NTP_DAY_ZERO = 15_020
# Columns are counted from the point of the day's number, so that a line which has lost its leading blank still reads.
_FINALS = re.compile(r"[ \d]{5,6} (?P<day>\d{5})\.00(?= [IP ]|$)")
_FINALS_FIELDS = {"UT1-UTC": slice(43, 53), "pole x": slice(3, 12), "pole y": slice(22, 31)}
_FINALS_FLAG = 42
_C04 = re.compile(r"\d{4}\s+\d\d?\s+\d\d?\s+(?:(?P<hour>\d\d?)\s+)?(?P<day>\d{5})(?:\.\d+)?\s+(?=[-+.\d])")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_EXPIRY = re.compile(r"#\s*File expires on:?\s+(\d\d?) +([a-z]{3})[a-z]* +(\d{4})", re.IGNORECASE)
_LEAP_DAT = re.compile(r"(\d{5})\.0*\s+(\d\d?)\s+(\d\d?)\s+(\d{4})\s+(\d\d?)")
_LEAP_NTP = re.compile(r"(\d{10})\s+(\d\d?)\s*(?:#.*)?")


@dataclass(frozen=True)
class OrientationTable:
    first_day: int
    """A modified Julian day, like all days here."""
    last_measured_day: int
    rows: Floats
    """For each day at 0 h UTC: UT1 - UTC in seconds, and the pole's x and y in arcseconds."""

    @property
    def last_day(self) -> int:
        return self.first_day + len(self.rows) - 1


@dataclass(frozen=True)
class LeapTable:
    steps: tuple[tuple[int, int], ...]
    """Each day on which TAI - UTC took a new value, with that value in seconds."""
    expiry_day: int | None


def date_of(day: int) -> date:
    return _DAY_ZERO + timedelta(day)


def day_of(when: date) -> int:
    """The modified Julian day: the inverse of `date_of`."""
    return (when - _DAY_ZERO).days


def parse_orientation(document: bytes, place: str) -> OrientationTable:
    """Raises UserError at the first fault, as every position on the ground rests on this table."""
    days: list[int] = []
    rows: list[list[float]] = []
    measured, started = None, False
    for number, line in _lines(document, place):
        where = f"{place}:{number}"
        if found := _FINALS.match(line):
            rest = line[found.end() :]
            texts = [rest[columns] for columns in _FINALS_FIELDS.values()] if rest else []
            if rest and len(rest) < _FINALS_FIELDS["UT1-UTC"].stop:
                raise UserError(f"{where}: UT1-UTC: is missing: the line is cut short")
            predicted = rest[_FINALS_FLAG : _FINALS_FLAG + 1] == "P"
        elif found := _C04.match(line):
            parts, predicted = line[found.end() :].split(), False
            if len(parts) < 4:
                raise UserError(f"{where}: UT1-UTC: is missing: the line is cut short")
            if int(found["hour"] or 0):
                raise UserError(f"{where}: hour: must be 0; use the series that is sampled at 0 h UTC")
            texts = [parts[2], *parts[:2]]
        elif started and not line.startswith("#"):
            raise UserError(f"{where}: is not a row of finals2000A or EOP C04: {line[:40]!r}")
        else:
            continue
        day, started = int(found["day"]), True
        if not texts or day < _FIRST_DAY:  # finals2000A ends with days that have no values yet
            continue
        if days and day != days[-1] + 1:
            raise UserError(f"{where}: MJD: is {day} after {days[-1]}, and there must be one row for each day")
        days.append(day)
        rows.append([_within_one(text, name, where) for name, text in zip(_FINALS_FIELDS, texts, strict=True)])
        measured = measured if predicted else day
    if len(days) < 2:
        raise UserError(
            f"{place}: is not a table of Earth orientation: give the IERS's finals2000A or EOP C04, as text"
        )
    return OrientationTable(days[0], days[0] if measured is None else measured, np.array(rows))


def _within_one(text: str, name: str, where: str) -> float:
    try:
        if abs(value := float(text)) <= 1.0:
            return value
    except ValueError:
        pass
    raise UserError(f"{where}: {name}: must be a number from -1 to 1, not {text.strip()[:20]!r}")


def parse_leap_seconds(document: bytes, place: str) -> LeapTable:
    """Raises UserError at the first fault."""
    steps: list[tuple[int, int]] = []
    expiry, signed, signature = None, "", None
    for number, line in _lines(document, place):
        where = f"{place}:{number}"
        if found := re.fullmatch(r"#([$@])\s+(\d{10})", line):
            signed += found[2]
            expiry = _NTP_DAY_ZERO + int(found[2]) // 86_400 if found[1] == "@" else expiry
        elif found := re.fullmatch(r"#h((?:\s+[\da-f]{1,8}){5})", line):
            signature = "".join(word.zfill(8) for word in found[1].split())
        elif found := _EXPIRY.match(line):
            month = _MONTHS.index(found[2].lower()) + 1 if found[2].lower() in _MONTHS else 0
            expiry = _checked_day(int(found[3]), month, int(found[1]), where)
        elif found := _LEAP_DAT.fullmatch(line):
            if _checked_day(int(found[4]), int(found[3]), int(found[2]), where) != int(found[1]):
                raise UserError(f"{where}: MJD: {found[1]} is not the date beside it")
            steps.append((int(found[1]), int(found[5])))
        elif found := _LEAP_NTP.fullmatch(line):
            signed += found[1] + found[2]
            steps.append((_NTP_DAY_ZERO + int(found[1]) // 86_400, int(found[2])))
        elif not line.startswith("#"):
            raise UserError(f"{where}: is not a row of Leap_Second.dat or leap-seconds.list: {line[:40]!r}")
    if not steps or steps[0] != (_FIRST_DAY, 10):
        raise UserError(f"{place}: is not a list of leap seconds, which starts with 10 s on 1 January 1972")
    for (before, old_s), (day, new_s) in pairwise(steps):
        if not before < day <= _LAST_DAY or date_of(day).day != 1 or abs(new_s - old_s) != 1:
            raise UserError(f"{place}: TAI-UTC: must change by 1 s as a later month begins, unlike on {date_of(day)}")
    if signature and signature != hashlib.sha1(signed.encode(), usedforsecurity=False).hexdigest():
        raise UserError(f"{place}: its #h line does not match its content, so it is damaged or was edited")
    return LeapTable(tuple(steps), expiry)


def _checked_day(year: int, month: int, day: int, where: str) -> int:
    try:
        return day_of(date(year, month, day))
    except ValueError:
        raise UserError(f"{where}: date: there is no such date") from None


def _lines(document: bytes, place: str) -> Iterator[tuple[int, str]]:
    if len(document) > MAX_TABLE_BYTES:
        raise UserError(f"{place}: is larger than the limit of {MAX_TABLE_BYTES:,} bytes")
    return numbered_lines(document)
