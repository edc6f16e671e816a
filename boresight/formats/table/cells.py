"""Numbers, angles and times as people and spreadsheets write them. Each raises ValueError with the cause."""

import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal

from boresight.data.iers import date_of
from boresight.formats.conventions import time_reader

_DECIMAL = r"\d{1,30}(?:\.\d{0,30})?"
_NUMBER = re.compile(rf"[-+]?(?:{_DECIMAL}|\.\d{{1,30}})(?:[eE][-+]?\d{{1,3}})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[,.' ])\d{3}(?:(?P=mark)\d{3})*(?P<rest>(?!(?P=mark))[.,]\d*)?")
_SEXAGESIMAL = re.compile(
    r"([-+]?) ?(\d{1,3}) ?([:hd\u00b0 ]) ?(\d\d?(?:\.\d{0,30})?)"
    rf"(?: ?[:m'\u2032 ] ?({_DECIMAL}))? ?[ms'\"\u2032\u2033]{{0,2}}",
    re.ASCII | re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)[T _]+(.*)", re.ASCII | re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}),?[T ]+(.*)", re.ASCII)
_NAMED_MONTH = re.compile(r"(\d\d?|\d{4})[- ]([a-z]{3})[a-z]{0,6}[- ](.*)", re.ASCII | re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = re.compile(r"(?:UTC)?([-+]\d\d(?::?\d\d)?)", re.IGNORECASE)
_ZONED = re.compile(r":\d\d(?:[.,]\d*)?(?:Z| ?[-+]\d\d(?::?\d\d)?)$", re.IGNORECASE)
_ORIGINS = {"jd": (Decimal("2400000.5"), 86_400), "mjd": (Decimal(0), 86_400), "unix": (Decimal(-40_587 * 86_400), 1)}
_MJD_ZERO = datetime.combine(date_of(0), datetime.min.time())


def decimal_text(cell: str) -> str | None:
    """The cell as a plain number, if it is one. A lone comma is a decimal comma."""
    text = cell.replace("\u2212", "-").replace("\u202f", " ").replace("\u2019", "'").removesuffix("\u00b0")
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["rest"] or text.count(grouped["mark"]) > 1 or grouped["mark"] == "'"):
        text = text.replace(grouped["mark"], "")
    text = text.replace(",", ".")
    return text if _NUMBER.fullmatch(text) else None


def number_in(cell: str) -> float:
    text = decimal_text(cell)
    if text is None or not math.isfinite(value := float(text)):
        raise ValueError(f"must be a number, not {cell[:40]!r}")
    return value


def angle_in(cell: str) -> tuple[float, str]:
    """The value, and how it was written: as a plain number (""), in three parts (":"), or marked as h or deg."""
    found = None if decimal_text(cell) else _SEXAGESIMAL.fullmatch(cell.replace("\u2212", "-").replace(",", "."))
    if not found:
        return number_in(cell), "deg" * cell.endswith("\u00b0")
    sign, whole, mark, minutes, seconds = found.groups("0")
    if float(minutes) >= 60 or float(seconds) > 60:
        raise ValueError(f"has over 60 minutes or seconds: {cell[:40]!r}")
    value = int(whole) + float(minutes) / 60 + float(seconds) / 3600
    return -value if sign == "-" else value, {"h": "h", "d": "deg", "\u00b0": "deg"}.get(mark.lower(), ":")


def has_zone(cell: str) -> bool:
    return bool(_ZONED.search(cell.removesuffix(" UTC") + "Z" * cell.endswith(" UTC")))


def stamp_reader(scale: str) -> Callable[[str], int]:
    """For ISO 8601 in a time system or at an offset from UTC. A stamp that has its own offset keeps that."""
    offset = _OFFSET.fullmatch(scale)
    utc, read = time_reader("UTC"), time_reader("UTC" if offset else scale)
    return lambda stamp: utc(stamp) if has_zone(stamp) else read(stamp + (offset[1] if offset else ""))


def stamp_of_date(cell: str) -> str:
    """As ISO 8601."""
    text = cell.removesuffix(" UTC") + "Z" * cell.endswith(" UTC")
    if (named := _NAMED_MONTH.fullmatch(text)) and named[2].lower() in _MONTHS:
        text = f"{named[1]}.{_MONTHS.index(named[2].lower()) + 1}.{named[3]}"
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day, clock = found.groups()
    elif found := _YEAR_LAST.fullmatch(text):
        day, mark, month, year, clock = found.groups()
        if mark != "." and int(month) > 12:
            day, month = month, day
        elif mark != "." and int(day) <= 12 and int(day) != int(month):
            raise ValueError(f"{cell[:40]!r} may have its day or its month first: write the year first")
    else:
        return text
    if not re.match(r"\d\d?:\d\d:\d\d|\d{6}", clock):
        raise ValueError(f"{cell[:40]!r} has no seconds, which a spreadsheet may have dropped")
    return f"{year}-{month:0>2}-{day:0>2}T{'0' * (clock[1] == ':')}{clock}"


def stamp_of_count(cell: str, unit: str) -> str:
    """A Julian date (jd), a modified one (mjd) or POSIX seconds (unix) as ISO 8601, with every digit kept."""
    number_in(cell)
    origin, unit_s = _ORIGINS[unit]
    seconds = (Decimal(decimal_text(cell) or "") - origin) * unit_s
    if not 0 < seconds < 10**10:
        raise ValueError(f"{cell[:40]!r} is no date as {unit}")
    whole, nanoseconds = divmod(round(seconds * 10**9), 10**9)
    return f"{(_MJD_ZERO + timedelta(seconds=whole)).isoformat()}.{nanoseconds:09}"
