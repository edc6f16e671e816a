"""Reading back the tracks that `process` wrote."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from boresight.arrays import Records
from boresight.astro.propagation import ORBIT
from boresight.astro.time import format_time, parse_time, parse_times
from boresight.errors import UserError
from boresight.files.paths import PathLike
from boresight.formats.rows import Names, text_column, time_column
from boresight.formats.weaving import number_column, weave
from boresight.orders import Amendment, is_obeyed_order, merged_away
from boresight.records import NO_KEY, SECOND_NS, TRACK_ROW, key_of
from boresight.tracking.estimate import FORCE_COEFFICIENTS, OBJECT_STATES

TRACKS_FILE, FORCES_FILE, EVENTS_FILE = "tracks.jsonl", "forces.jsonl", "events.jsonl"
SENSORS_FILE = "sensor_states.jsonl"
VISIT_END_NS = 60 * SECOND_NS
"""A row that has no other for this long after it gets a line in `FORCES_FILE`."""
_FORCES, _LINES_AT_ONCE = OBJECT_STATES - ORBIT, 4096
_Three = tuple[float, float, float]
_Six = tuple[float, float, float, float, float, float]
_RootRow = Annotated[list[float], msgspec.Meta(min_length=OBJECT_STATES, max_length=OBJECT_STATES)]
_Line = TypeVar("_Line")


class _Stamp(msgspec.Struct):
    track_id: str
    time: str


class _Track(_Stamp):
    position_m: _Three
    velocity_mps: _Three
    covariance: tuple[_Six, _Six, _Six, _Six, _Six, _Six]
    object_id: str | None = None
    drag_m2pkg: float | None = None
    light_pressure_m2pkg: float | None = None
    thrust_mps2: float | None = None
    seen_by: str | None = None
    manoeuvre_probability: float | None = None


class _Forces(_Stamp):
    usual_drag_m2pkg: float
    covariance_root: Annotated[list[_RootRow], msgspec.Meta(min_length=_FORCES, max_length=_FORCES)]


class _Event(msgspec.Struct, omit_defaults=True):
    kind: str
    time: str | None = None
    track_id: str | None = None
    by: str | None = None
    priority: float | None = None


class _Frame(msgspec.Struct):
    time: str
    position_m: _Three
    velocity_mps: _Three


class _Sensor(msgspec.Struct):
    sensor_id: str
    description: dict[str, Any]
    frame: _Frame | None = None


@dataclass(frozen=True)
class FolderTracks:
    rows: Records
    """One TRACK_ROW for each track, in order of `track_id`."""
    names: dict[int, str]


def force_lines(rows: Records, names: Names) -> bytes:
    """What a prediction from each TRACK_ROW needs beyond its line in `TRACKS_FILE`."""
    return weave({
        "track_id": text_column(rows["track"], names),
        "time": time_column(rows["time_ns"]),
        "usual_drag_m2pkg": number_column(rows["forces"][:, -1]),
        "covariance_root": number_column(rows["force_root"]),
    })  # fmt: skip


def sensor_line(sensor_id: str, report: dict[str, Any]) -> bytes:
    """A sensor's description, and where it was at its newest frame."""
    frame = report["frame"]
    frame = frame and _Frame(format_time(frame["time_ns"]), frame["position_m"], frame["velocity_mps"])
    return msgspec.json.encode(_Sensor(sensor_id, report["description"], frame)) + b"\n"


def read_sensors(folder: PathLike) -> dict[str, dict[str, Any]]:
    """The reports that `sensor_line` wrote. Raises `UserError`."""
    path = Path(folder) / SENSORS_FILE
    if not path.is_file():
        raise UserError(f"{path}: no such file; run `boresight process` again, which writes it")
    return {
        one.sensor_id: {"description": one.description, "frame": one.frame and _timed(one.frame, path)}
        for one in each_line(path, _Sensor)
    }


def read_events(folder: PathLike) -> list[dict[str, Any]]:
    """Each event's `kind`, `time_ns` and `track_id`, with an order's `by` and `priority`. Raises `UserError`."""
    path = Path(folder) / EVENTS_FILE
    return [_timed(event, path) for event in each_line(path, _Event)]


def amendments_of(events: list[dict[str, Any]]) -> dict[str, Amendment]:
    amendments: dict[str, Amendment] = {}
    for event in filter(is_obeyed_order, events):
        amendments[event["track_id"]] = amendments.get(event["track_id"], Amendment()).after(event)
    return amendments


def _timed(line: _Event | _Frame, path: Path) -> dict[str, Any]:
    try:
        return msgspec.to_builtins(line) | {"time_ns": parse_time(line.time) if line.time else 0}
    except ValueError as error:
        raise UserError(f"{path}: time: {error}") from None


def read_tracks(folder: PathLike, until_ns: int | None = None, *, merged: bool = False) -> FolderTracks:
    """The newest row of each track, with its forces, ready for `predict_rows`. Raises `UserError`.

    With `until_ns`, the newest that is no later, or the first of a track that began after it. Tracks that were merged
    into others or retired are left out, unless `merged`.
    """
    path = Path(folder) / TRACKS_FILE
    if not path.is_file():
        raise UserError(f"{path}: no such file; `boresight process` writes it")
    events, chosen = read_events(folder), dict(sorted(_choose(path, until_ns).items()))
    gone = merged_away(events) | {
        name
        for name, amendment in amendments_of(events).items()
        if name in chosen and amendment.hides(parse_time(_decode(*chosen[name], _Stamp, path).time))
    }
    chosen = {name: line for name, line in chosen.items() if merged or name not in gone}
    tracks = [_decode(*line, _Track, path) for line in chosen.values()]
    stamps = {(track.track_id, track.time) for track in tracks}
    forces = {f.track_id: f for f in each_line(path.with_name(FORCES_FILE), _Forces) if (f.track_id, f.time) in stamps}
    rows = np.zeros(len(tracks), TRACK_ROW)
    names: dict[int, str] = {}
    for row, track, (number, _) in zip(rows, tracks, chosen.values(), strict=True):
        for field, name in (("track", track.track_id), ("object", track.object_id), ("seen_by", track.seen_by)):
            row[field] = NO_KEY if name is None else key_of(name)
            names |= {} if name is None else {int(row[field]): name}
        row["time_ns"], row["state"] = parse_time(track.time), track.position_m + track.velocity_mps
        row["covariance"], row["manoeuvre_probability"] = track.covariance, track.manoeuvre_probability or 0.0
        if not (row["covariance"].diagonal() > 0.0).all():
            raise UserError(f"{path}:{number}: covariance: its diagonal must be above 0")
        drag = FORCE_COEFFICIENTS[0] if track.drag_m2pkg is None else track.drag_m2pkg
        light = FORCE_COEFFICIENTS[1] if track.light_pressure_m2pkg is None else track.light_pressure_m2pkg
        row["forces"], row["residual"], row["nis"] = (drag, light, track.thrust_mps2 or 0.0, drag), np.nan, np.nan
        if known := forces.get(track.track_id):
            row["forces"][-1], row["force_root"] = known.usual_drag_m2pkg, known.covariance_root
    return FolderTracks(rows, names)


def _choose(path: Path, until_ns: int | None) -> dict[str, tuple[int, bytes]]:
    ranks: dict[str, tuple[bool, int]] = {}
    chosen, lines = {}, _lines(path)
    while batch := list(islice(lines, _LINES_AT_ONCE)):
        stamps = [_decode(*line, _Stamp, path) for line in batch]
        for line, stamp, time_ns in zip(batch, stamps, _times(stamps, batch, path), strict=True):
            rank = (True, time_ns) if until_ns is None or time_ns <= until_ns else (False, -time_ns)
            if rank >= ranks.get(stamp.track_id, rank):
                ranks[stamp.track_id], chosen[stamp.track_id] = rank, line
    return chosen


def _times(stamps: list[_Stamp], lines: list[tuple[int, bytes]], path: Path) -> list[int]:
    try:
        return parse_times([stamp.time for stamp in stamps]).tolist()
    except ValueError as error:
        if len(stamps) == 1:
            raise UserError(f"{path}:{lines[0][0]}: time: {error}") from None
        return [_times([stamp], [line], path)[0] for stamp, line in zip(stamps, lines, strict=True)]


def each_line(path: Path, kind: type[_Line]) -> Iterator[_Line]:
    """Nothing, for a file that an earlier version did not write."""
    return (_decode(*line, kind, path) for line in (_lines(path) if path.is_file() else ()))


def _lines(path: Path) -> Iterator[tuple[int, bytes]]:
    with path.open("rb") as file:
        yield from ((number, line) for number, line in enumerate(file, 1) if not line.isspace())


def _decode(number: int, line: bytes, kind: type[_Line], path: Path) -> _Line:
    try:
        return msgspec.json.decode(line, type=kind)
    except ValueError as error:
        raise UserError(f"{path}:{number}: is not a row as `process` writes them: {error}") from None
