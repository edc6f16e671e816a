"""Truth as JSON Lines, and a run's result files read back for scoring.

Each row has a `type`:

- `object`: `object_id`, `time`, `position_m`, `velocity_mps`. Rows are 10 s apart, and a millisecond either side of a
  burn. Between a campaign's visits they are up to 300 s apart, and a catalog's objects have them only where seen.
- `bias`: `sensor_id`, `time`, `azimuth_rad`, `elevation_rad`, `roll_rad`, `clock_s`; all but the jitter
- `lens`: `sensor_id`, `focal_length_px`, `principal_point_px`, `distortion`; for each lens that is not ideal
- `burn`: `object_id`, `time`, `delta_v_gcrf_mps`
- `thrust`: `object_id`, `time`, `until`, `along_track_mps2`
- `radar_bias`: `sensor_id`, `range_m`, `azimuth_rad`, `elevation_rad`
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from boresight.arrays import Records
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import format_times, parse_times
from boresight.errors import UserError
from boresight.files.text import DamagedError, FileChunks, to_utf8
from boresight.files.writing import json_lines
from boresight.records import NO_KEY, key_of
from boresight.simulation.scoring import DECLARED_BURN, ESTIMATED_BIAS, ESTIMATED_STATE
from boresight.simulation.truth import TRUE_BIAS, TRUE_BURN, TRUE_STATE, Truth

TRUTH_FILE = "truth.jsonl.gz"
_ANGLES = ("azimuth_rad", "elevation_rad", "roll_rad")
_ROWS_AT_ONCE = 5000

Row = dict[str, Any]


def truth_lines(truth: Truth, names: Mapping[int, str]) -> bytes:
    states, biases = truth.states, truth.biases
    rows: list[Row] = [
        {"type": "object", "object_id": names[key], "time": time, "position_m": position, "velocity_mps": velocity}
        for key, time, position, velocity in zip(
            states["object"].tolist(),
            format_times(states["time_ns"]),
            np.round(states["state"][:, POSITION_XYZ], 4).tolist(),
            np.round(states["state"][:, VELOCITY_XYZ], 6).tolist(),
            strict=True,
        )
    ]
    rows += [
        {
            "type": "bias",
            "sensor_id": names[key],
            "time": time,
            **dict(zip(_ANGLES, angles, strict=True)),
            "clock_s": clock,
        }
        for key, time, angles, clock in zip(
            biases["sensor"].tolist(),
            format_times(biases["time_ns"]),
            np.round(biases["angles"], 11).tolist(),
            biases["clock"].tolist(),
            strict=True,
        )
    ]
    rows += [
        {"type": "burn", "object_id": names[key], "time": time, "delta_v_gcrf_mps": change}
        for key, time, change in zip(
            truth.burns["object"].tolist(),
            format_times(truth.burns["time_ns"]),
            np.round(truth.burns["delta_v"], 6).tolist(),
            strict=True,
        )
    ]
    return json_lines(rows)


def read_truth(path: Path) -> Truth:
    truth = Truth(_read(path, TRUE_STATE, "object"), _read(path, TRUE_BIAS, "bias"), _read(path, TRUE_BURN, "burn"))
    if not len(truth.states) + len(truth.biases):
        raise UserError(f'{path}: holds no truth; its rows need a "type" of "object" or "bias"')
    return truth


def read_tracks(path: Path) -> Records:
    return _read(path, ESTIMATED_STATE, None)


def read_biases(path: Path) -> Records:
    return _read(path, ESTIMATED_BIAS, None)


def read_declared_burns(path: Path) -> Records:
    return _read(path, DECLARED_BURN, "track_manoeuvred", "kind")


_COLUMNS: dict[str, tuple[str, Callable[[Row], Any]]] = {
    "track": ("track_id", lambda row: key_of(row["track_id"])),
    "object": ("object_id", lambda row: NO_KEY if row["object_id"] is None else key_of(row["object_id"])),
    "sensor": ("sensor_id", lambda row: key_of(row["sensor_id"])),
    "time_ns": ("time", lambda row: row["time"]),
    "state": ("position_m and velocity_mps", lambda row: row["position_m"] + row["velocity_mps"]),
    "angles": (", ".join(_ANGLES), lambda row: [row[name] for name in _ANGLES]),
    "covariance": ("covariance", lambda row: row["covariance"]),
    "delta_v": ("delta_v_gcrf_mps", lambda row: row["delta_v_gcrf_mps"]),
    "clock": ("clock_s", lambda row: row.get("clock_s") or 0.0),
}
"""For each field of a record, its name in the file and how to read it."""


def _read(path: Path, dtype: np.dtype, kind: str | None, told_by: str = "type") -> Records:
    rows = ((number, row) for number, row in _rows(path) if kind is None or row.get(told_by) == kind)
    parts = [np.empty(0, dtype)]
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        try:
            parts.append(_records([row for _, row in some], dtype, str(path)))
        except UserError:
            for number, row in some:
                _records([row], dtype, f"{path}:{number}")
            raise
    return np.concatenate(parts)


def _records(rows: list[Row], dtype: np.dtype, place: str) -> Records:
    records = np.empty(len(rows), dtype)
    for name in dtype.names or ():
        spelling, value_of = _COLUMNS[name]
        try:
            values = [value_of(row) for row in rows]
            column = parse_times(values) if name == "time_ns" else np.array(values, dtype[name].base)
            if column.shape != records[name].shape or not np.isfinite(column).all():
                raise ValueError
        except (KeyError, TypeError, ValueError, AttributeError):
            raise UserError(f"{place}: {spelling}: is missing or not of the documented form") from None
        records[name] = column
    return records


def _rows(path: Path) -> Iterator[tuple[int, Row]]:
    number, rest = 0, b""
    try:
        for chunk in chain(to_utf8(FileChunks(path)), [b"\n"]):
            *lines, rest = (rest + chunk).split(b"\n")
            for line in lines:
                number += 1
                if line.strip():
                    if not isinstance(row := orjson.loads(line), dict):
                        raise UserError(f"{path}:{number}: is not a JSON object")
                    yield number, row
    except orjson.JSONDecodeError as error:
        raise UserError(f"{path}:{number}: is not JSON: {error.msg}") from None
    except DamagedError as error:
        raise UserError(f"{path}: {error}") from None
