"""Time stamps. `time_ns` is nanoseconds of TAI since 2000-01-01T00:00:00 TAI, so it has no leap seconds."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.records import SECOND_NS

DAY_NS = 86_400 * SECOND_NS
FIRST_YEAR, LAST_YEAR = 1950, 2199  # any two times then differ by less than 2^63 ns
TT_MINUS_TAI_NS = 32_184_000_000
_AHEAD_OF_TAI_NS = {"TAI": 0, "GPS": -19 * SECOND_NS, "TT": TT_MINUS_TAI_NS}
SCALES = ("UTC", *_AHEAD_OF_TAI_NS)

_EPOCH_ORDINAL = date(2000, 1, 1).toordinal()
_EPOCH_JULIAN_DATE = 2_451_544.5
_EPOCH_UNIX_NS = 946_684_800 * SECOND_NS

# The months that began just after a leap second (IERS Bulletin C). Before the first, TAI - UTC is taken as 10 s.
_LEAP_MONTHS = (
    (1972, 7), (1973, 1), (1974, 1), (1975, 1), (1976, 1), (1977, 1), (1978, 1), (1979, 1), (1980, 1),
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_FIRST_OFFSET_S = 10


class _Leaps:
    """A calendar reading counts 86,400 s to every day since the epoch."""

    def __init__(self, steps: Sequence[tuple[date, int]]) -> None:
        self.readings = [(day.toordinal() - _EPOCH_ORDINAL) * DAY_NS for day, _ in steps]
        self.offsets_s = np.array([_FIRST_OFFSET_S, *(offset_s for _, offset_s in steps)])
        self.added = {reading for reading, step in zip(self.readings, np.diff(self.offsets_s), strict=True) if step > 0}
        self.starts_ns = np.array(self.readings) + np.minimum(self.offsets_s[:-1], self.offsets_s[1:]) * SECOND_NS


_leaps = _Leaps([(date(*month, 1), _FIRST_OFFSET_S + count) for count, month in enumerate(_LEAP_MONTHS, 1)])

_STAMP = re.compile(
    r"(?P<year>\d{4})(?P<dash>-?)(?:(?P<month>\d\d)(?P=dash)(?P<day>\d\d)|(?P<day_of_year>\d{3}))"
    r"[T ](?P<hour>\d\d)(?P<colon>:?)(?P<minute>\d\d)(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,30}))?)?"
    r"(?:Z| ?(?P<sign>[-+\u2212])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?",
    re.ASCII | re.IGNORECASE,
)
_USUAL_STAMPS = re.compile(r"(?:20\d\d-\d\d-\d\dT\d\d:\d\d:[0-5]\d(?:\.\d{1,9})?+(?:Z|\+00:00)?+\n)*+", re.ASCII)


def set_leap_seconds(steps: Sequence[tuple[date, int]]) -> None:
    """Each day that began just after a leap second, with TAI - UTC from then on. For `boresight.data.tables`."""
    global _leaps
    _leaps = _Leaps(steps)


def parse_time(text: str, scale: str = "UTC") -> int:
    """The instant of an ISO 8601 stamp, in calendar or day-of-year form, on one of `SCALES`.

    Raises ValueError with the cause. The text itself is left out of the message, as it may be anything.
    """
    if scale not in SCALES:
        raise ValueError(f"the time scale must be one of {', '.join(SCALES)}")
    stamp = _STAMP.fullmatch(text.strip())
    if stamp is None:
        raise ValueError("not an ISO 8601 date and time, such as 2026-03-14T09:00:10.5Z")
    hour, minute, second = int(stamp["hour"]), int(stamp["minute"]), int(stamp["second"] or 0)
    tenths_of_ns = int((stamp["fraction"] or "")[:10].ljust(10, "0"))
    end_of_day = (hour, minute, second, tenths_of_ns) == (24, 0, 0, 0)
    if (hour > 23 and not end_of_day) or minute > 59 or second > 60:
        raise ValueError(f"there is no time of day {hour:02}:{minute:02}:{second:02}")
    minute_ns = _days(stamp) * DAY_NS + (60 * hour + minute - _zone_minutes(stamp)) * 60 * SECOND_NS
    if second == 60 and (scale != "UTC" or minute_ns + 60 * SECOND_NS not in _leaps.added):
        raise ValueError("second 60 exists only in a leap second of UTC, and there was none in that minute")
    if scale == "UTC":
        minute_ns += int(_leaps.offsets_s[bisect_right(_leaps.readings, minute_ns)]) * SECOND_NS
    else:
        minute_ns -= _AHEAD_OF_TAI_NS[scale]
    return minute_ns + second * SECOND_NS + (tenths_of_ns + 5) // 10


def _days(stamp: re.Match[str]) -> int:
    year = int(stamp["year"])
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError(f"the year must be from {FIRST_YEAR} to {LAST_YEAR}, not {year}")
    if stamp["day_of_year"]:
        ordinal = date(year - 1, 12, 31).toordinal() + int(stamp["day_of_year"])
        if date.fromordinal(ordinal).year != year:
            raise ValueError(f"{year} has no day {stamp['day_of_year']}")
        return ordinal - _EPOCH_ORDINAL
    try:
        return date(year, int(stamp["month"]), int(stamp["day"])).toordinal() - _EPOCH_ORDINAL
    except ValueError:
        raise ValueError(f"there is no date {year}-{stamp['month']}-{stamp['day']}") from None


def _zone_minutes(stamp: re.Match[str]) -> int:
    hours, minutes = int(stamp["zone_hour"] or 0), int(stamp["zone_minute"] or 0)
    if hours > 23 or minutes > 59:
        raise ValueError(f"there is no offset from UTC of {hours:02}:{minutes:02}")
    return (60 * hours + minutes) * (1 if stamp["sign"] == "+" else -1)


def parse_times(texts: Sequence[str]) -> Integers:
    """`parse_time` of many UTC stamps; several times faster when all have the usual spelling."""
    lines = "\n".join(texts) + "\n"
    if _USUAL_STAMPS.fullmatch(lines):
        bare = lines.replace("Z", "").replace("+00:00", "").split()
        if len(bare) == len(texts):
            with suppress(ValueError):  # no such date: the slow way names it
                return from_unix_ns(np.array(bare, "datetime64[ns]").view(np.int64))
    known = {text: parse_time(text) for text in dict.fromkeys(texts)}
    return np.array([known[text] for text in texts], np.int64)


def format_time(time_ns: int) -> str:
    """The UTC stamp, ending in Z, with no needless zeros."""
    return format_times(np.array([time_ns], np.int64))[0]


def format_times(times_ns: Integers) -> list[str]:
    """`format_time` of each."""
    times_ns = np.asarray(times_ns, np.int64)
    readings = to_unix_ns(times_ns).view("datetime64[ns]").astype("S29").tolist()
    stamps = [reading.rstrip(b"0").rstrip(b".").decode() + "Z" for reading in readings]
    for index in np.flatnonzero(tai_minus_utc_s(times_ns) > tai_minus_utc_s(times_ns - SECOND_NS)):
        stamps[index] = stamps[index][:17] + "60" + stamps[index][19:]
    return stamps


def tai_minus_utc_s(time_ns: int | Integers) -> Integers:
    """A leap second counts from its own start."""
    return np.asarray(_leaps.offsets_s[_leaps.starts_ns.searchsorted(time_ns, side="right")])


def to_unix_ns(time_ns: int | Integers) -> Integers:
    """POSIX time, in which a leap second repeats the second before it."""
    return time_ns - tai_minus_utc_s(time_ns) * SECOND_NS + _EPOCH_UNIX_NS


def from_unix_ns(unix_ns: int | Integers) -> Integers:
    readings = np.asarray(unix_ns, np.int64) - _EPOCH_UNIX_NS
    return readings + _leaps.offsets_s[np.searchsorted(_leaps.readings, readings, side="right")] * SECOND_NS


def julian_date(time_ns: int | Integers, scale: str = "TT") -> tuple[Floats, Floats]:
    """The Julian date of the last midnight and the fraction of the day, as ERFA and sgp4 take them."""
    reading = to_unix_ns(time_ns) - _EPOCH_UNIX_NS if scale == "UTC" else np.asarray(time_ns) + _AHEAD_OF_TAI_NS[scale]
    days, rest_ns = np.divmod(reading, DAY_NS)
    return days + _EPOCH_JULIAN_DATE, rest_ns / DAY_NS


def from_julian_date(day: float | Floats, fraction: float | Floats, scale: str = "UTC") -> Integers:
    """The inverse of `julian_date`; the date may be split between the two parts in any way."""
    whole, rest = np.divmod(np.asarray(day) - _EPOCH_JULIAN_DATE, 1.0)
    reading = whole.astype(np.int64) * DAY_NS + np.rint((rest + fraction) * DAY_NS).astype(np.int64)
    return from_unix_ns(reading + _EPOCH_UNIX_NS) if scale == "UTC" else reading - _AHEAD_OF_TAI_NS[scale]
