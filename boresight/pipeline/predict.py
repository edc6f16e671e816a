"""From the folder that `process` wrote to each track's state at another time."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from boresight.astro.time import format_time, parse_time
from boresight.data.environment import load_environment
from boresight.data.tables import using_tables, weather_warnings
from boresight.errors import UserError
from boresight.files.paths import PathLike
from boresight.files.writing import json_lines, refuse_to_replace, write_file
from boresight.formats.rows import Row, track_rows
from boresight.pipeline.written import EVENTS_FILE, FORCES_FILE, TRACKS_FILE, read_tracks
from boresight.records import key_of
from boresight.tracking.prediction import OutOfReachError, predict_aloft, predict_ephemeris


def predict(
    folder: PathLike,
    at: str | datetime,
    out: PathLike | None = None,
    *,
    space_weather: PathLike | None = None,
    earth_orientation: PathLike | None = None,
    leap_seconds: PathLike | None = None,
    on_problem: Callable[[str], None] = lambda line: None,
    on_warning: Callable[[str], None] = lambda line: None,
) -> list[Row]:
    """A row at the time `at` for each track that was not merged into another, also written to `out` as JSON Lines.

    Each starts from the track's last row up to then. A track that cannot be carried so far is left out, and told to
    `on_problem`; `on_warning` is told of a table that does not cover the time. Raises `UserError`.
    """
    refuse_to_replace(out, folder, (TRACKS_FILE, FORCES_FILE, EVENTS_FILE))
    with using_tables(earth_orientation, leap_seconds, space_weather):
        at_ns, predicted = parse_instant(at, "at"), []
        tracks = read_tracks(folder, at_ns)
        for row in tracks.rows:
            try:
                (moved,) = track_rows(predict_aloft(row, [at_ns], load_environment()), tracks.names)
                predicted.append(moved | {"predicted_from": format_time(int(row["time_ns"]))})
            except OutOfReachError as error:
                on_problem(f"track {tracks.names[int(row['track'])]!r}: {format_time(at_ns)} {error}")
        ends_ns = np.append(tracks.rows["time_ns"], at_ns)
        for line in weather_warnings(ends_ns.min(), ends_ns.max(), tracks.rows["state"]):
            on_warning(line)
    if out:
        write_file(out, json_lines(predicted))
    return predicted


def predicted_ephemeris(folder: PathLike, track_id: str, until: str | datetime) -> list[Row]:
    """One track's rows from just after its newest to `until`. Raises `UserError`."""
    until_ns, tracks = parse_instant(until, "predict_to"), read_tracks(folder, merged=True)
    newest = tracks.rows[tracks.rows["track"] == key_of(track_id)][0]
    try:
        return track_rows(predict_ephemeris(newest, until_ns, load_environment()), tracks.names)
    except OutOfReachError as error:
        raise UserError(f"predict_to: {error}") from None


def parse_instant(given: str | datetime, field: str) -> int:
    try:
        return parse_time(given.isoformat() if isinstance(given, datetime) else given)
    except ValueError as error:
        raise UserError(f"{field}: {error}") from None
