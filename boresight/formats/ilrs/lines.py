"""The records that CRD and CPF are made of: a line of fields, of which the first says what it is."""

import math
import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from boresight.astro.time import parse_time
from boresight.data.iers import date_of, day_of
from boresight.errors import FormatError
from boresight.files.text import numbered_lines
from boresight.limits import FIRST_YEAR, LAST_YEAR

_FIRST_HEADER = re.compile(rb"(?i)(?:\A|[\r\n])[ \t]{0,20}h1[ \t]+(crd|cpf)[ \t]+\d")


def ilrs_kind(head: bytes) -> str | None:
    """CRD or CPF, if a file begins like one."""
    found = _FIRST_HEADER.search(head.replace(b"\xc2\xa0", b" "))
    return found[1].decode().upper() if found else None


class Line(NamedTuple):
    number: int
    fields: list[str]

    @property
    def kind(self) -> str:
        return self.fields[0].upper()

    def fault(self, name: str, reason: str) -> FormatError:
        return FormatError(self.number, f"{self.kind[:2]} {name}", reason)

    def text(self, index: int, name: str) -> str:
        if not -len(self.fields) < index < len(self.fields):
            raise self.fault(name, "is missing: the record is cut short")
        return self.fields[index]

    def value(self, index: int, name: str, least: float = -math.inf, most: float = math.inf) -> float:
        text = self.text(index, name)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.fault(name, f"must be a number, not {text[:40]!r}")
        if not least <= value <= most:
            raise self.fault(name, f"must be from {least:g} to {most:g}, not {text[:40]}")
        return value

    def whole(self, index: int, name: str, least: float = -1e12, most: float = 1e12) -> int:
        if not (value := self.value(index, name, least, most)).is_integer():
            raise self.fault(name, f"must be a whole number, not {self.fields[index][:40]}")
        return int(value)

    def day(self, index: int, name: str) -> int:
        """The modified Julian day of a year, a month and a day."""
        year = self.whole(index, name, FIRST_YEAR, LAST_YEAR)
        month, day = self.whole(index + 1, name, 1, 12), self.whole(index + 2, name, 1, 31)
        try:
            return day_of(date(year, month, day))
        except ValueError as error:
            raise self.fault(name, f"is no date: {year}-{month:02}-{day:02}") from error


def lines_of(document: bytes) -> Iterator[Line]:
    return (Line(number, fields) for number, text in numbered_lines(document) if (fields := text.split()))


def midnight_ns(modified_julian_day: int) -> int:
    """The start of that day of UTC."""
    return parse_time(_midnight(modified_julian_day))


@lru_cache(maxsize=64)
def _midnight(modified_julian_day: int) -> str:
    return f"{date_of(modified_julian_day)}T00:00:00"
