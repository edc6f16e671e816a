"""The newest rows of tracks and sensors, as JSON."""

from collections.abc import Container, Mapping, Sequence

import numpy as np
import orjson

from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import format_times
from boresight.formats.rows import Row, text_column, time_column, track_lines
from boresight.formats.weaving import number_column, weave
from boresight.records import key_of
from service.gateway.clocks import wall_time
from service.gateway.picture import TRACK_STATES, Picture, Sensor
from workers.bus.views import Rows

_ENDINGS = {state: f',"state":"{state}"}}'.encode() for state in TRACK_STATES}


def newest_track_lines(picture: Picture, track_ids: Sequence[str], brief: bool = False) -> list[bytes]:
    """Each track's newest row, with its `state` and any `doubts`."""
    if unwritten := [track_id for track_id in track_ids if brief not in picture.tracks[track_id].lines]:
        rows = picture.rows(unwritten)
        lines = (_brief_lines(rows) if brief else track_lines(rows.records, rows.names)).splitlines()
        for track_id, line in zip(unwritten, lines, strict=True):
            picture.tracks[track_id].lines[brief] = line.removesuffix(b"}")
    tracks = map(picture.tracks.__getitem__, track_ids)
    return [
        track.lines[brief] + _doubts_field(picture, track_id) + _ENDINGS[track.state(picture.now_ns)]
        for track_id, track in zip(track_ids, tracks, strict=True)
    ]


def _doubts_field(picture: Picture, track_id: str) -> bytes:
    doubts = picture.doubts and picture.doubts.get(key_of(track_id))
    return b',"doubtful":true,"doubts":' + orjson.dumps(doubts) if doubts else b""


def _brief_lines(rows: Rows) -> bytes:
    records, names = rows.records, rows.names
    variances = np.diagonal(records["covariance"], axis1=1, axis2=2)
    return weave({
        "track_id": text_column(records["track"], names),
        "object_id": text_column(records["object"], names),
        "time": time_column(records["time_ns"]),
        "position_m": number_column(records["state"][:, POSITION_XYZ]),
        "velocity_mps": number_column(records["state"][:, VELOCITY_XYZ]),
        "position_sigma_m": number_column(np.sqrt(variances[:, POSITION_XYZ].sum(axis=1))),
        "velocity_sigma_mps": number_column(np.sqrt(variances[:, VELOCITY_XYZ].sum(axis=1))),
        "seen_by": text_column(records["seen_by"], names),
    })  # fmt: skip


def sensor_rows(sensors: Mapping[str, Sensor], silent: Container[str], brief: bool = False) -> list[Row]:
    """Brief rows leave out what only the pictures of the newest frame and of the residuals need."""
    rows = [_sensor_row(sensor_id, sensor, sensor_id in silent) for sensor_id, sensor in sensors.items()]
    for row in rows if brief else ():
        if lens := (row.get("health") or {}).get("lens"):
            row["health"] = row["health"] | {"lens": {name: lens[name] for name in lens if name != "residuals"}}
    framed = [row for row in rows if row["frame"]]
    left_out = ("time_ns", "detections", "camera_to_gcrf") if brief else ("time_ns",)
    for row, time in zip(framed, format_times(np.array([row["frame"]["time_ns"] for row in framed])), strict=True):
        row["frame"] = {"time": time} | {name: part for name, part in row["frame"].items() if name not in left_out}
    return rows


def _sensor_row(sensor_id: str, sensor: Sensor, is_silent: bool) -> Row:
    heard, report = sensor.heard, {name: part for name, part in sensor.report.items() if name != "heard"}
    if is_silent:
        hint = f"Silent since {heard.since}: no later frame has been used. If it is sending, see what was set aside."
        report["health"] = (report.get("health") or {}) | {"state": "silent", "hint": hint}
    return {
        "sensor_id": sensor_id,
        **report,
        "bias": sensor.bias,
        "heard_at": heard.unix_s and wall_time(heard.unix_s),
        "silent_since": heard.since if is_silent else None,
    }
