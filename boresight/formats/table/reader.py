"""Reads a table of times and angles as `radec` messages, or of a radar's values as `echo`.

A unit is taken from the heading, or from values that only one unit can explain. Otherwise it is asked for.
"""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from boresight import limits
from boresight.astro.time import format_time
from boresight.errors import FormatError
from boresight.files.text import numbered_lines
from boresight.formats.options import FileOptions
from boresight.formats.readings import Readings, reading
from boresight.formats.refusals import validate
from boresight.formats.table import cells
from boresight.formats.table.headings import MEASURED, Column, Header, split_cells, with_units

_FIELDS = dict(zip(MEASURED, ("rad", "rad", "rad", "rad", "m", "mps"), strict=True))
_IN_SI = {"deg": math.radians(1), "h": math.radians(15), "rad": 1.0, "m": 1.0, "km": 1e3, "mps": 1.0, "kmps": 1e3}
_NOTHING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_JULIAN_DATES = (2_441_317, 2_488_070)  # 1972 to 2099

Row = tuple[int, list[str]]


def parse_table(document: bytes, header: Header, options: FileOptions, described: Collection[str] = ()) -> Readings:
    """A bad row costs itself. Raises FormatError for what must be asked. `described` are the sensors that it may be."""
    with reading(FormatError(header.line, "row", "is missing: there is a header, and nothing below it")) as found:
        rows = _rows(document, header, found)
        if rows and (told := with_units(header, rows[0][1])):
            header, rows = told, rows[1:]
        if rows:
            table = _Table(header, rows, options, described, found)
            for line, row in rows:
                try:
                    found.add(line, validate(table.message(line, row)))
                except FormatError as error:
                    found.refuse(error)
    return found


def _rows(document: bytes, header: Header, found: Readings) -> list[Row]:
    rows: list[Row] = []
    needed = max(column.place for column in header.columns if column.quantity in ("time", *MEASURED)) + 1
    for line, text in numbered_lines(document, keep_tabs=True):
        if line <= header.line or text.startswith(("#", "%")):
            continue
        try:
            row = split_cells(text, header.delimiter)
        except ValueError as error:
            found.refuse(FormatError(line, "row", str(error)))
            continue
        if not any(row) or all(row[column.place : column.place + 1] == [column.heading] for column in header.columns):
            continue
        if any(row[header.width :]) or len(row) < (header.width if header.delimiter == " " else needed):
            found.refuse(FormatError(line, "row", f"has {len(row)} cells for {header.width} columns"))
        elif len(rows) == limits.MAX_SEGMENT_LINES:
            found.refuse(FormatError(line, "file", f"has over {len(rows):,} rows; no more is read"))
            break
        else:
            row += [""] * (header.width - len(row))
            rows.append((line, ["" if cell.lower() in _NOTHING else cell for cell in row]))
    return rows


class _Table:
    def __init__(
        self, header: Header, rows: list[Row], options: FileOptions, described: Collection[str], found: Readings
    ) -> None:
        self._header, self._rows, self._options = header, rows, options
        # A telescope's log often has its azimuth and elevation too, and a predicted range.
        self._optical = bool(header.only("ra") and header.only("dec"))
        wanted = MEASURED[:2] if self._optical else MEASURED[2:]
        self._measured = {name: column for name in wanted if (column := header.only(name))}
        if not self._measured:
            raise FormatError(header.line, "ra", "and dec are both needed: name them with --column")
        self._units = {name: self._unit(column) for name, column in self._measured.items()}
        self._others = {name: header.only(name) for name in ("sensor", "object", "magnitude")}
        self._times = self._time_columns()
        self._read_time = self._time_reader()
        self._sensor_id = options.sensor_id or (next(iter(described)) if len(described) == 1 else None)
        if not (self._sensor_id or self._others["sensor"]):
            raise FormatError(header.line, "sensor", "is in no column: give its `sensor_id` with --sensor")
        unsure = not any("mid" in word for word in self._times[-1].words)
        if unsure and any(column.quantity == "exposure" for column in header.columns):
            found.note(header.line, self._times[-1].heading[:40], "is taken for the middle of each exposure")
        headings = {column.heading.lower() for column in header.columns}
        for heading in (one for one in options.columns.values() if one.strip().lower() not in headings):
            found.note(header.line, heading[:40], "is given with --column, but is not in this header")

    def message(self, line: int, row: list[str]) -> dict[str, Any]:
        given = {name: row[column.place] for name, column in self._others.items() if column and row[column.place]}
        message: dict[str, Any] = {
            "type": "radec" if self._optical else "echo",
            "sensor_id": given.get("sensor", self._sensor_id),
            "object_id": given.get("object", self._options.object_id),
        }
        column = self._times[-1]
        try:
            message["time"] = format_time(self._read_time(" ".join(row[one.place] for one in self._times)))
            for name, column in self._measured.items():
                if row[column.place] or self._optical:
                    message[f"{name}_{_FIELDS[name]}"] = self._value(column, row[column.place])
            if "magnitude" in given and self._optical:
                column = self._others["magnitude"] or column
                message["magnitude"] = cells.number_in(given["magnitude"])
        except ValueError as error:
            raise FormatError(line, column.heading[:40], str(error)) from error
        return message

    def _value(self, column: Column, cell: str) -> float:
        unit = self._units[column.quantity]
        if _FIELDS[column.quantity] != "rad":
            if self._header.delimiter != ";" and cell[-4:-3] == "," and cell.count(",") == 1 and "." not in cell:
                raise ValueError(f"{cell[:40]!r} may have a decimal comma or a thousands separator")
            return cells.number_in(cell) * _IN_SI[unit]
        value, form = cells.angle_in(cell)
        if form and (unit == "rad" or form not in (":", unit)):
            raise ValueError(f"{cell[:40]!r} is not in {unit}, as this column is")
        most = 90 if column.quantity in ("dec", "elevation") else 360
        if abs(value * _IN_SI[unit]) > math.radians(most) + 1e-12:
            raise ValueError(f"is over {most} degrees: {cell[:40]} {unit}")
        return value * _IN_SI[unit]

    def _written(self, column: Column) -> tuple[float, set[str]]:
        """The size that a tenth of its values reach, so that a few slips do not decide, and the forms they have."""
        read = []
        for _, row in self._rows:
            with suppress(ValueError):
                read.append(cells.angle_in(row[column.place]))
        sizes = sorted(abs(value) for value, _ in read) or [math.inf]
        return sizes[(len(sizes) - 1) * 9 // 10], {form for _, form in read}

    def _unit(self, column: Column) -> str:
        if column.unit:
            return column.unit
        name, (size, forms) = column.quantity, self._written(column)
        if name == "range":
            units = ["km"] * (size * 1e3 < limits.MAX_RADIUS_M) + ["m"] * (size >= limits.MIN_RANGE_M)
        elif name == "range_rate":
            units = ["mps"] + ["kmps"] * (size * 1e3 < limits.MAX_SPEED_MPS)
        elif marked := sorted(forms - {"", ":"}):
            units = marked[:1]
        elif ":" in forms:
            units = ["h" if name == "ra" and size < 24 else "deg"]
        else:
            angles = [one for one in self._measured.values() if _FIELDS[one.quantity] == "rad"]
            units = ["deg"] + ["h"] * (name == "ra" and size <= 24) + ["rad"] * all(map(self._may_be_radians, angles))
            if name != "ra" and any(one.unit == "rad" for one in angles) and "rad" in units:
                units = ["rad"]
        if len(units) > 1:
            choices = " or ".join(f"--column '{name}_{unit}={column.heading[:40]}'" for unit in units)
            raise FormatError(self._header.line, column.heading[:40], f"has no unit that can be told: give {choices}")
        return units[0]

    def _may_be_radians(self, column: Column) -> bool:
        size, forms = self._written(column)
        most = math.pi / 2 if column.quantity in ("dec", "elevation") else math.tau
        return column.unit in ("", "rad") and size <= most and forms <= {""}

    def _time_columns(self) -> list[Column]:
        """One column, or a date and a time of day."""
        times = [column for column in self._header.columns if column.quantity == "time"]
        times = [column for column in times if any("mid" in word for word in column.words)] or times
        row = self._rows[len(self._rows) // 2][1]
        dates = [one for one in self._header.columns if one.unit == "date" and ":" not in row[one.place]]
        clocks = [one for one in times if ":" in row[one.place][:3]]
        if len(dates) == len(clocks) == 1:
            return [*dates, *clocks]
        whole = [one for one in times if one not in (*dates, *clocks)] or times
        return [self._header._replace(columns=whole).only("time") or times[0]]

    def _time_reader(self) -> Callable[[str], int]:
        column, line = self._times[-1], self._header.line
        sample, unit = self._rows[len(self._rows) // 2][1][column.place], column.unit.replace("date", "")
        if not unit and len(self._times) == 1 and cells.decimal_text(sample):
            if not _JULIAN_DATES[0] < float(cells.decimal_text(sample) or "") < _JULIAN_DATES[1]:
                choices = " or ".join(f"--column '{name}={column.heading[:40]}'" for name in ("mjd", "unix"))
                raise FormatError(line, column.heading[:40], f"holds numbers of an unknown kind: give {choices}")
            unit = "jd"
        stated = next(filter(None, (one.time_scale for one in self._times)), None) or self._options.time_scale
        is_local = any("local" in one.words for one in self._times) and not cells.has_zone(sample)
        if not stated and (is_local or unit in ("jd", "mjd")):
            reason = "names no time scale: give --time-scale, such as UTC, TT or UTC+10:00"
            raise FormatError(line, column.heading[:40], reason)
        try:
            read = cells.stamp_reader("UTC" if unit == "unix" else stated or "UTC")
        except ValueError as error:
            raise FormatError(line, "--time-scale", f"{error}, or an offset such as UTC+10:00") from error
        return lambda cell: read(cells.stamp_of_count(cell, unit) if unit else cells.stamp_of_date(cell))
