"""Reading back the tracks that `process` wrote."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
import numpy as np

from boresight.arrays import Records
from boresight.astro.propagation import ORBIT
from boresight.astro.time import parse_time, parse_times
from boresight.errors import UserError
from boresight.formats.rows import Names, number_column, text_column, time_column, weave
from boresight.pipeline.paths import PathLike
from boresight.records import NO_KEY, SECOND_NS, TRACK_ROW, key_of
from boresight.tracking.estimate import FORCE_COEFFICIENTS, OBJECT_STATES

TRACKS_FILE, FORCES_FILE, EVENTS_FILE = "tracks.jsonl", "forces.jsonl", "events.jsonl"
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


class _Event(msgspec.Struct):
    kind: str
    track_id: str | None = None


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


def read_tracks(folder: PathLike, until_ns: int | None = None, *, merged: bool = False) -> FolderTracks:
    """The newest row of each track, with its forces, ready for `predict_row`. Raises `UserError`.

    With `until_ns`, the newest that is no later, or the first of a track that began after it. Tracks that were merged
    into others are left out, unless `merged`.
    """
    path = Path(folder) / TRACKS_FILE
    if not path.is_file():
        raise UserError(f"{path}: no such file; `boresight process` writes it")
    gone = {event.track_id for event in _each(path.with_name(EVENTS_FILE), _Event) if event.kind == "track_merged"}
    chosen = {name: line for name, line in sorted(_choose(path, until_ns).items()) if merged or name not in gone}
    tracks = [_decode(*line, _Track, path) for line in chosen.values()]
    stamps = {(track.track_id, track.time) for track in tracks}
    forces = {f.track_id: f for f in _each(path.with_name(FORCES_FILE), _Forces) if (f.track_id, f.time) in stamps}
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


def _each(path: Path, kind: type[_Line]) -> Iterator[_Line]:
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
