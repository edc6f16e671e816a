"""Result records as JSON."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import orjson

from boresight.arrays import Integers, Records
from boresight.astro.propagation import DRAG, LIGHT_PRESSURE, ORBIT, POSITION_XYZ, THRUST, VELOCITY_XYZ
from boresight.astro.time import format_time, format_times
from boresight.formats.weaving import Column, number_column, spelled_column, symmetric_column, weave
from boresight.records import NO_KEY, SENSOR_STATES
from boresight.sensors.corrected import corrected_angles
from boresight.sensors.states import is_ranging

Names = Mapping[int, str]
Row = dict[str, Any]

_STATE_NAMES = dict(enumerate(SENSOR_STATES))
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def track_lines(rows: Records, names: Names) -> bytes:
    """JSON Lines of TRACK_ROW records. Only the rows of a sensor's own track have `sensor_id`."""

    def ids(field: str) -> Column:
        return text_column(rows[field], names)

    def sensor_field(key: int) -> bytes:
        return b"" if key == NO_KEY else b',"sensor_id":' + orjson.dumps(names[key])

    return weave({
        "track_id": ids("track"),
        "object_id": ids("object"),
        "": _by_key(rows["sensor"], sensor_field),
        "time": time_column(rows["time_ns"]),
        "position_m": number_column(rows["state"][:, POSITION_XYZ]),
        "velocity_mps": number_column(rows["state"][:, VELOCITY_XYZ]),
        "covariance": symmetric_column(rows["covariance"]),
        "drag_m2pkg": number_column(rows["forces"][:, DRAG - ORBIT]),
        "light_pressure_m2pkg": number_column(rows["forces"][:, LIGHT_PRESSURE - ORBIT]),
        "thrust_mps2": number_column(rows["forces"][:, THRUST - ORBIT]),
        "seen_by": ids("seen_by"),
        "residual_rad": number_column(rows["residual"]),
        "nis": number_column(rows["nis"]),
        "manoeuvre_probability": number_column(rows["manoeuvre_probability"]),
    })  # fmt: skip


def bias_lines(rows: Records, names: Names) -> bytes:
    """JSON Lines of BIAS_ROW records. Those of radars and lasers have fields of their own."""
    ranging = is_ranging(rows["kind"])
    if not ranging.any():
        return _camera_bias_lines(rows, names)
    lines = _camera_bias_lines(rows[~ranging], names), _radar_bias_lines(rows[ranging], names)
    sources = [iter(part.splitlines(keepends=True)) for part in lines]
    return b"".join(next(sources[which]) for which in ranging.tolist())


def _radar_bias_lines(rows: Records, names: Names) -> bytes:
    return weave({
        "sensor_id": text_column(rows["sensor"], names),
        "time": time_column(rows["time_ns"]),
        "range_m": number_column(rows["angles"][:, 2]),
        "azimuth_rad": number_column(rows["angles"][:, 0]),
        "elevation_rad": number_column(rows["angles"][:, 1]),
        "covariance": number_column(np.roll(rows["covariance"], (1, 1), (1, 2))),
        "clock_s": number_column(rows["clock"]),
        "clock_sigma_s": number_column(rows["clock_sigma"]),
    })  # fmt: skip


def _camera_bias_lines(rows: Records, names: Names) -> bytes:
    return weave({
        "sensor_id": text_column(rows["sensor"], names),
        "time": time_column(rows["time_ns"]),
        "azimuth_rad": number_column(rows["angles"][:, 0]),
        "elevation_rad": number_column(rows["angles"][:, 1]),
        "roll_rad": number_column(rows["angles"][:, 2]),
        "covariance": symmetric_column(rows["covariance"]),
        "clock_s": number_column(rows["clock"]),
        "stars": number_column(rows["stars"]),
        "clock_sigma_s": number_column(rows["clock_sigma"]),
        "measured_rad": number_column(rows["measured"]),
        "thermal_period_s": number_column(rows["thermal_period"]),
        "state": text_column(rows["state"], _STATE_NAMES),
        "focal_length_px": number_column(rows["focal_length_px"]),
        "k1": number_column(rows["k1"]),
    })  # fmt: skip


def sighting_lines(sightings: Records, names: Names) -> bytes:
    """JSON Lines of SIGHTING records, corrected for the bias that their frames' stars showed. No echoes."""
    sightings = sightings.compress(~is_ranging(sightings["layout"]["kind"]))
    ra, dec, covariance = corrected_angles(sightings["ray"], sightings)
    return weave({
        "track_id": text_column(sightings["track"], names),
        "object_id": text_column(sightings["object"], names),
        "sensor_id": text_column(sightings["sensor"], names),
        "time": time_column(sightings["time_ns"]),
        "ra_rad": number_column(ra),
        "dec_rad": number_column(dec),
        "covariance": number_column(covariance),
        "clock_s": number_column(sightings["clock"]),
        "sensor_position_m": number_column(sightings["position"]),
        "sensor_velocity_mps": number_column(sightings["velocity"]),
    })  # fmt: skip


def track_rows(rows: Records, names: Names) -> list[Row]:
    return _parse(track_lines(rows, names))


def bias_rows(rows: Records, names: Names) -> list[Row]:
    return _parse(bias_lines(rows, names))


def event_row(event: Mapping[str, Any]) -> Row:
    """An event of `Results.events` as it is published: each `*time_ns` becomes a `*time` in UTC."""
    row = {"kind": event["kind"]}
    for name, value in event.items():
        if name.endswith("time_ns"):
            row[name.removesuffix("_ns")] = None if value is None else format_time(int(value))
        elif name != "revisable":
            row[name] = value
    return row


def csv_text(text: str) -> str:
    """With an apostrophe before it, if a spreadsheet would run it as a formula."""
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def time_column(times_ns: Integers) -> Column:
    return spelled_column(times_ns, lambda distinct: list(map(orjson.dumps, format_times(distinct))))


def text_column(keys: Integers, names: Names) -> Column:
    return _by_key(keys, lambda key: orjson.dumps(names.get(key) if key == NO_KEY else names[key]))


def _by_key(keys: Integers, spell: Callable[[int], bytes]) -> Column:
    return spelled_column(keys, lambda distinct: list(map(spell, distinct.tolist())))


def _parse(lines: bytes) -> list[Row]:
    return orjson.loads(b"[" + lines[:-1].replace(b"\n", b",") + b"]")
