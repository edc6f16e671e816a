"""`overdue` and `plan`, on the folder that `process` wrote."""

from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from boresight.approaches.screening import newest_time
from boresight.astro.time import parse_time
from boresight.data.environment import load_environment
from boresight.data.tables import using_tables
from boresight.errors import UserError
from boresight.files.paths import PathLike
from boresight.files.writing import json_lines, refuse_to_replace, write_file
from boresight.orders import HIGHEST_PRIORITY
from boresight.pipeline import written
from boresight.pipeline.predict import parse_instant
from boresight.tasking.options import TaskingOptions
from boresight.tasking.review import Review, plan_start, review
from boresight.tasking.targets import Concerns, Targets


class _Approach(msgspec.Struct):
    time: str
    object_ids: list[str]
    alert: bool = False


def overdue(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    at: str | datetime | None = None,
    overdue_after_s: float = TaskingOptions.overdue_after_s,
    space_weather: PathLike | None = None,
    on_warning: Callable[[str], None] = lambda line: None,
) -> list[dict[str, Any]]:
    """A row for each track, the most pressing first, also written to `out` as JSON Lines. Raises `UserError`.

    `at` is by default the end of the data. `on_warning` is told of each sensor that is left out.
    """
    with using_tables(None, None, space_weather):
        found = _review(folder, out, at, TaskingOptions(0.0, overdue_after_s), {}, None)
        return _given_out([outlook.row() for outlook in found.outlooks], out, found.summary["remarks"], on_warning)


def plan(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    start: str | datetime | None = None,
    hours: float = TaskingOptions.plan_hours,
    priorities: Mapping[str, float] | None = None,
    conjunctions: PathLike | None = None,
    space_weather: PathLike | None = None,
    on_warning: Callable[[str], None] = lambda line: None,
) -> list[dict[str, Any]]:
    """The looks in order of time, also written to `out` as JSON Lines. Raises `UserError`.

    `priorities` are by a track's or an object's id. The alerts in a `conjunctions.jsonl` are favoured. `on_warning` is
    told why a sensor has no look.
    """
    with using_tables(None, None, space_weather):
        made = _review(folder, out, start, TaskingOptions(hours), priorities or {}, conjunctions).plan
        return _given_out(made["looks"], out, made["remarks"], on_warning)


def _review(
    folder: PathLike,
    out: PathLike | None,
    at: str | datetime | None,
    options: TaskingOptions,
    priorities: Mapping[str, float],
    conjunctions: PathLike | None,
) -> Review:
    sources = (written.TRACKS_FILE, written.FORCES_FILE, written.EVENTS_FILE, written.SENSORS_FILE)
    refuse_to_replace(out, folder, sources)
    at_ns = None if at is None else parse_instant(at, "the time")
    tracks, sensors = written.read_tracks(folder, at_ns), written.read_sensors(folder)
    if not len(tracks.rows):
        raise UserError(f"{folder}: there is no track here; summary.json may say why")
    if at_ns is None:
        frames_ns = np.array([one["frame"]["time_ns"] for one in sensors.values() if one["frame"]], np.int64)
        at_ns = plan_start(newest_time(np.append(tracks.rows["time_ns"], frames_ns)))
    track_ids = {
        tracks.names[int(row[field])]: tracks.names[int(row["track"])]
        for field in ("object", "track")
        for row in tracks.rows
        if row[field]
    }
    events = [event for event in written.read_events(folder) if event["time_ns"] <= at_ns]
    chosen = {name: one.priority for name, one in written.amendments_of(events).items()}
    for name, priority in priorities.items():
        if name not in track_ids:
            raise UserError(f"priority: there is no track or object {name!r} in {folder}")
        if not 0.0 <= priority <= HIGHEST_PRIORITY:
            raise UserError(f"priority: {priority!r} for {name!r} is not from 0 to {HIGHEST_PRIORITY:g}")
        chosen[track_ids[name]] = priority
    approaching = [track_ids[name] for name in _alerted(conjunctions, at_ns) if name in track_ids]
    environment = load_environment()
    targets = Targets().of(tracks.rows, tracks.names, Concerns(events, approaching, chosen), at_ns, environment)
    return review(targets, sensors, at_ns, options, environment)


def _alerted(path: PathLike | None, now_ns: int) -> list[str]:
    if path is None:
        return []
    if not Path(path).is_file():
        raise UserError(f"{path}: no such file; `boresight conjunctions` writes conjunctions.jsonl")
    try:
        ahead = [row for row in written.each_line(Path(path), _Approach) if parse_time(row.time) > now_ns]
    except ValueError as error:
        raise UserError(f"{path}: time: {error}") from None
    return [name for row in ahead if row.alert for name in row.object_ids]


def _given_out(
    rows: list[dict[str, Any]], out: PathLike | None, remarks: list[str], on_warning: Callable[[str], None]
) -> list[dict[str, Any]]:
    for remark in remarks:
        on_warning(remark)
    if out:
        write_file(out, json_lines(rows))
    return rows
