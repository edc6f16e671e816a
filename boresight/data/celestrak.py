"""CelesTrak's space weather table, as text (SW-All.txt) or CSV (SW-All.csv)."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats
from boresight.data.iers import MAX_TABLE_BYTES, date_of, day_of
from boresight.errors import UserError
from boresight.files.text import numbered_lines

AP_FIELDS = tuple(f"AP{number}" for number in range(1, 9))
FLUX, MEAN_FLUX, KIND = "F10.7_OBS", "F10.7_OBS_LAST81", "F10.7_DATA_TYPE"
MOST_AP, FLUX_RANGE = 400.0, (40.0, 2000.0)
_FIELDS = (FLUX, MEAN_FLUX, *AP_FIELDS)
_LONGEST_STEP_DAYS = 62  # between the last daily row and the first monthly one
_TEXT_HEADER = re.compile(r"#|(DATATYPE|VERSION|UPDATED|NUM_\w+|BEGIN|END)\b")
_TEXT_ROW = re.compile(r"\d{4}\s+\d\d?\s+\d\d?\s")
_TEXT_ENDING = re.compile(r"(\s+\d+\.\d){5}$")
_OBSERVED_WORDS, _DAILY_WORDS, _MONTHLY_WORDS = 33, 32, 12
_CSV_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ].*)?")


@dataclass(frozen=True)
class WeatherTable:
    first_day: int
    """A modified Julian day, like all days here."""
    last_observed_day: int
    last_daily_day: int
    """After it the table has only a forecast of each month's flux."""
    flux: Floats
    """For each day, the Sun's 10.7 cm flux as observed, and its mean over the last 81 days, in solar flux units."""
    ap: Floats
    """For each day, the geomagnetic index of each three hours; NaN where the table has none."""


class _Row(NamedTuple):
    line: int
    date: list[str]
    observed: bool
    values: list[str]
    """In the order of `_FIELDS`. A monthly row has only the fluxes."""


def parse_weather(document: bytes, place: str) -> WeatherTable:
    """Raises UserError at the first fault, with its line and field."""
    if len(document) > MAX_TABLE_BYTES:
        raise UserError(f"{place}: is larger than the limit of {MAX_TABLE_BYTES:,} bytes")
    lines = (pair for pair in numbered_lines(document) if not _TEXT_HEADER.match(pair[1]))
    first = next(lines, (0, ""))
    is_text = _TEXT_ROW.match(first[1])
    rows = list(_text_rows(chain([first], lines), place) if is_text else _csv_rows(first[1], lines, place))
    daily = sum(len(row.values) == len(_FIELDS) for row in rows)
    if not daily:
        raise UserError(f"{place}: has no row with a day's ap")
    days, values = _days(rows, daily, place), _values(rows, place)
    every_day = np.arange(days[0], days[-1] + 1)
    ap = np.full((len(every_day), len(AP_FIELDS)), np.nan)
    ap[:daily] = values[:daily, 2:]
    flux = np.column_stack([np.interp(every_day, days, column) for column in values.T[:2]])
    observed = max((day for day, row in zip(days, rows, strict=True) if row.observed), default=days[0] - 1)
    return WeatherTable(days[0], observed, days[daily - 1], flux, ap)


def _text_rows(lines: Iterator[tuple[int, str]], place: str) -> Iterator[_Row]:
    for number, line in lines:
        words = line.split()
        if len(words) not in (_OBSERVED_WORDS, _DAILY_WORDS, _MONTHLY_WORDS) or not _TEXT_ENDING.search(line[-40:]):
            raise UserError(f"{place}:{number}: is not a whole row of CelesTrak's space weather table: {line[:40]!r}")
        ap = words[14:22] if len(words) > _MONTHLY_WORDS else []
        yield _Row(number, words[:3], len(words) == _OBSERVED_WORDS, [words[-3], words[-1], *ap])


def _csv_rows(header: str, lines: Iterator[tuple[int, str]], place: str) -> Iterator[_Row]:
    separator = max(",;\t", key=header.count)

    def cells(line: str) -> list[str]:
        try:
            parts = next(csv.reader([line], delimiter=separator)) if '"' in line else line.split(separator)
        except csv.Error:
            return []
        return [part.strip() for part in parts] if " " in line else parts

    names = [name.upper() for name in cells(header)]
    if missing := [name for name in ("DATE", KIND, *_FIELDS) if name not in names]:
        raise UserError(f"{place}: is not CelesTrak's space weather table, as text or CSV: no column {missing[0]}")
    columns = [names.index(name) for name in ("DATE", KIND, *_FIELDS)]
    for number, line in lines:
        if not any(parts := cells(line)):
            continue
        if len(parts) < len(names):
            raise UserError(f"{place}:{number}: {names[len(parts)]}: is missing: the line is cut short")
        stamp, kind, *values = map(parts.__getitem__, columns)
        if not (found := _CSV_DATE.fullmatch(stamp)):
            raise UserError(f"{place}:{number}: DATE: must be like 2024-05-10, not {stamp[:40]!r}")
        values = values if separator == "," else [value.replace(",", ".") for value in values]
        yield _Row(number, list(found.groups()), not kind.startswith("PR"), values if any(values[2:]) else values[:2])


def _days(rows: list[_Row], daily: int, place: str) -> list[int]:
    days: list[int] = []
    for index, row in enumerate(rows):
        try:
            day = day_of(date(*map(int, row.date)))
        except (ValueError, OverflowError):
            raise UserError(f"{place}:{row.line}: DATE: there is no such date") from None
        if index < daily and len(row.values) < len(_FIELDS):
            raise UserError(f"{place}:{row.line}: {AP_FIELDS[0]}: is missing, though later days have it")
        if days and not 0 < day - days[-1] <= (1 if index < daily else _LONGEST_STEP_DAYS):
            raise UserError(f"{place}:{row.line}: DATE: {date_of(day)} does not follow {date_of(days[-1])}")
        days.append(day)
    return days


def _values(rows: list[_Row], place: str) -> Floats:
    texts = [row.values + ["0"] * (len(_FIELDS) - len(row.values)) for row in rows]
    try:
        values = np.array(texts, float)
    except ValueError:
        values = np.array([list(map(_number, row)) for row in texts])
    least, most = np.array(2 * [FLUX_RANGE] + len(AP_FIELDS) * [(0.0, MOST_AP)]).T
    for row, column in np.argwhere(~((least <= values) & (values <= most)))[:1].tolist():
        raise UserError(
            f"{place}:{rows[row].line}: {_FIELDS[column]}: must be a number from {least[column]:g} to {most[column]:g},"
            f" not {texts[row][column][:20]!r}"
        )
    return values


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
