"""A series of rows as a page of JSON, thinned, or whole as CSV."""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from boresight.arrays import Records
from boresight.formats.rows import Names, Row, bias_lines, bias_rows, csv_text, track_lines, track_rows
from service.gateway.paging import read_cursor, write_cursor
from service.gateway.parameters import MAX_LIMIT, Span
from service.gateway.replies import download_headers, json_array, json_reply
from workers.bus.views import Rows

ReadRows = Callable[[int, int, int, bool], Rows]
"""Takes the first and last time, the limit, and whether to thin."""


@dataclass(frozen=True)
class Series:
    list_name: str
    lines: Callable[[Records, Names], bytes]
    rows: Callable[[Records, Names], list[Row]]
    columns: dict[str, tuple[Any, ...]]
    """For each column of the CSV, the way to its value within a row."""


def _fields(*names: str) -> dict[str, tuple[Any, ...]]:
    return {name: (name,) for name in names}


def _parts(field: str, *names: str) -> dict[str, tuple[Any, ...]]:
    return {name: (field, index) for index, name in enumerate(names)}


def _lower_triangle(*axes: str) -> dict[str, tuple[Any, ...]]:
    return {f"cov_{axes[i]}_{axes[j]}": ("covariance", i, j) for i in range(len(axes)) for j in range(i + 1)}


TRACK_SERIES = Series(
    "states",
    track_lines,
    track_rows,
    _fields("track_id", "object_id", "sensor_id", "time")
    | _parts("position_m", "x_m", "y_m", "z_m")
    | _parts("velocity_mps", "vx_mps", "vy_mps", "vz_mps")
    | _lower_triangle("x", "y", "z", "vx", "vy", "vz")
    | _fields("seen_by", "nis")
    | _parts("residual_rad", "residual_x_rad", "residual_y_rad"),
)
BIAS_SERIES = Series(
    "biases",
    bias_lines,
    bias_rows,
    _fields("sensor_id", "time", "azimuth_rad", "elevation_rad", "roll_rad")
    | _lower_triangle("azimuth", "elevation", "roll")
    | _fields("clock_s", "clock_sigma_s", "stars", "thermal_period_s", "state")
    | _parts("measured_rad", "measured_azimuth_rad", "measured_elevation_rad"),
)
RADAR_BIAS_SERIES = replace(
    BIAS_SERIES,
    columns=_fields("sensor_id", "time", "range_m", "azimuth_rad", "elevation_rad")
    | _lower_triangle("range", "azimuth", "elevation")
    | _fields("clock_s", "clock_sigma_s"),
)


def history_page(
    request: Request, series: Series, read: ReadRows, span: Span, limit: int, cursor: str | None, thin: int | None
) -> Response:
    start_ns = max(span.start_ns, min(read_cursor(cursor, int)[0], span.end_ns) + 1) if cursor else span.start_ns
    found = read(start_ns, span.end_ns, thin or limit + 1, bool(thin))
    records = found.records if thin else found.records[:limit]
    following = write_cursor(int(records["time_ns"][-1])) if len(records) < len(found.records) else None
    lines = series.lines(records, found.names).splitlines()
    return json_reply(request, {series.list_name: json_array(lines), "next": following})


def history_csv(subject_id: str, series: Series, read: ReadRows, span: Span, thin: int | None) -> Response:
    """Written a page at a time, so that a long history takes no more memory than a short one."""
    first = read(*span, thin or MAX_LIMIT, bool(thin))

    def pieces() -> Iterator[str]:
        yield ",".join(series.columns) + "\r\n"
        found = first
        while len(found.records):
            text = io.StringIO()
            rows = series.rows(found.records, found.names)
            cells = ([_cell(row, way) for way in series.columns.values()] for row in rows)
            csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(cells)
            yield text.getvalue()
            if thin:
                return
            found = read(int(found.records["time_ns"][-1]) + 1, span.end_ns, MAX_LIMIT, False)

    headers = download_headers(subject_id, f"-{series.list_name}.csv")
    return StreamingResponse(pieces(), headers=headers, media_type="text/csv")


def _cell(row: Row, way: tuple[Any, ...]) -> Any:
    value: Any = row.get(way[0])
    for index in way[1:]:
        value = value and value[index]
    return csv_text(value) if isinstance(value, str) else value
