"""The newest rows of tracks and sensors, as JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from boresight.astro.time import format_time
from schemas.rows import Row, number_column, text_column, time_column, track_lines, weave
from service.gateway.mirror import Picture, Sensor
from workers.bus.views import Rows


def newest_track_lines(picture: Picture, track_ids: Sequence[str], brief: bool = False) -> list[bytes]:
    """Each track's newest row, with its `state`."""
    rows = picture.rows(track_ids)
    lines = (_brief_lines(rows) if brief else track_lines(rows.records, rows.names)).splitlines()
    states = [picture.tracks[track_id].state(picture.now_ns).encode() for track_id in track_ids]
    return [b'%s,"state":"%s"}' % (line[:-1], state) for line, state in zip(lines, states, strict=True)]


def _brief_lines(rows: Rows) -> bytes:
    records, names = rows.records, rows.names
    variances = np.diagonal(records["covariance"], axis1=1, axis2=2)
    return weave({
        "track_id": text_column(records["track"], names),
        "object_id": text_column(records["object"], names),
        "time": time_column(records["time_ns"]),
        "position_m": number_column(records["state"][:, :3]),
        "velocity_mps": number_column(records["state"][:, 3:]),
        "position_sigma_m": number_column(np.sqrt(variances[:, :3].sum(axis=1))),
        "velocity_sigma_mps": number_column(np.sqrt(variances[:, 3:].sum(axis=1))),
        "seen_by": text_column(records["seen_by"], names),
    })  # fmt: skip


def sensor_row(sensor_id: str, sensor: Sensor, brief: bool = False) -> Row:
    """A brief row leaves out the detections of the newest frame."""
    row = {"sensor_id": sensor_id, **with_utc_times(sensor.report), "bias": sensor.bias}
    if brief and row.get("frame"):
        row["frame"].pop("detections", None)
    return row


def with_utc_times(value: Any) -> Any:
    """A copy of nested dicts in which each `*time_ns` has become a `*time` in UTC."""
    if not isinstance(value, dict):
        return value
    row = {}
    for name, part in value.items():
        if name.endswith("time_ns"):
            row[name.removesuffix("_ns")] = None if part is None else format_time(part)
        else:
            row[name] = with_utc_times(part)
    return row
