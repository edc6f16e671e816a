"""A TDM segment's azimuth, elevation, range and Doppler, as the values of `echo` messages.

Where the signal goes there and back, the standard leaves it to the two parties whether a range is the whole path or
half of it, and files of both kinds are common. A pass with angles mostly shows which, since only one gives an orbit.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M, EARTH_SPIN_RADPS, SPEED_OF_LIGHT_MPS
from boresight.astro.equinoctial import perigee_radius
from boresight.astro.time import format_times
from boresight.errors import FormatError
from boresight.formats.ccsds.segments import Segment
from boresight.formats.readings import Readings
from boresight.records import SECOND_NS
from boresight.sensors.radar import FIELDS, RANGE, RANGE_RATE

ANGLES, DOPPLERS = ("ANGLE_1", "ANGLE_2"), ("DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED")
COLUMNS = {"ANGLE_1": 0, "ANGLE_2": 1, "RANGE": RANGE, **dict.fromkeys(DOPPLERS, RANGE_RATE)}

_LONGEST_COUNT_S = 2.0  # over more, a low orbit's mean range rate is not that of the middle to 0.1 m/s
_METRES = {"KM": 1000.0, "S": SPEED_OF_LIGHT_MPS}
_STRAIGHT_S, _LOWEST_PERIGEE_M = 60.0, 0.7 * EARTH_RADIUS_M  # it allows for the noise of a few seconds' echoes
_LATITUDES_RAD = np.radians(np.arange(-90, 91, 10))


def why_unusable(segment: Segment, name: str) -> FormatError | None:
    """For a range or a Doppler."""
    path = _path(segment)
    if len(set(path)) > 2 or len(path) > 3:
        return segment.fault("PATH", "has more than one station or a relay, so its ranges and Doppler are not used")
    if segment.text("MODE").upper() not in ("", "SEQUENTIAL"):
        return segment.fault("MODE", "is not SEQUENTIAL, so its ranges and Doppler are not used")
    if name == "RANGE" and (segment.text("RANGE_UNITS").upper() or "KM") not in _METRES:
        return segment.fault("RANGE_UNITS", "is neither km nor s, so these ranges are not used")
    if name == "RANGE" and segment.number("RANGE_MODULUS"):
        return segment.fault("RANGE_MODULUS", "makes these ranges ambiguous, so they are not used")
    if name == DOPPLERS[1] and segment.number("INTEGRATION_INTERVAL") > _LONGEST_COUNT_S:
        return segment.fault("INTEGRATION_INTERVAL", f"is over {_LONGEST_COUNT_S:g} s, so {name} is not used")
    return None


def echoes_of(segment: Segment, times_ns: Integers, values: Floats, tdm: Readings) -> Iterator[dict[str, Any]]:
    """The time and values of each row of `values` (n, 4), which is as the file has it, and in time order."""
    metres = _METRES.get(segment.text("RANGE_UNITS").upper(), 1000.0)
    values = values * [math.radians(1.0), math.radians(1.0), metres, 1000.0]
    seconds, in_doubt = (times_ns - times_ns[0]) * 1e-9, False
    one_way, factor = len(_path(segment)) == 2, _rate_to_range(seconds, values)
    if factor < 0.0:
        values[:, RANGE_RATE] *= -1.0
        tdm.note(segment.line, "DOPPLER", "is positive while the range falls, so its sign is reversed")
    if not one_way and not np.isnan(values[:, RANGE:]).all():
        values[:, RANGE_RATE] *= abs(factor)
        legs = [count for count in (1, 2) if _can_be_orbit(seconds, values, count)]
        in_doubt = len(legs) != 1
        values[:, RANGE:] /= 1 if in_doubt else legs[0]
    if segment.choice("TIMETAG_REF", "RECEIVE", "TRANSMIT", default="RECEIVE") == "TRANSMIT":
        if in_doubt or not (values[:, RANGE] < 1e10).all():
            raise segment.fault("TIMETAG_REF", "can be TRANSMIT only where each time has a range to give the flight")
        if one_way:
            text = "is TRANSMIT on a one-way PATH, so each tag is taken for when the signal left the object"
            tdm.note(segment.metadata["TIMETAG_REF"].line, "TIMETAG_REF", text)
        flights_s = values[:, RANGE] * (1.0 if one_way else 2.0) / SPEED_OF_LIGHT_MPS
        times_ns = times_ns + np.rint(flights_s * SECOND_NS).astype(np.int64)
    doubt = {"may_be_round_trip": True} if in_doubt else {}
    for time, row in zip(format_times(times_ns), values.tolist(), strict=True):
        given = {name: value for name, value in zip(FIELDS, row, strict=True) if not math.isnan(value)}
        yield {"type": "echo", "time": time, **given, **(doubt if given.keys() & set(FIELDS[RANGE:]) else {})}


def _path(segment: Segment) -> list[str]:
    return segment.text("PATH").replace(" ", "").split(",")


def _rate_to_range(seconds: Floats, values: Floats) -> float:
    """What makes the Doppler the rate of the file's ranges: only one may count both legs, or their signs differ."""
    rows = np.flatnonzero(~np.isnan(values[:, RANGE:]).any(axis=1))
    steps_s, rates = np.diff(seconds[rows]), values[rows, RANGE_RATE]
    moved_m = 0.5 * (rates[1:] + rates[:-1]) * steps_s
    clear = (steps_s <= _STRAIGHT_S) & (np.abs(moved_m) > 1000.0)
    ratio = float(np.median(np.diff(values[rows, RANGE])[clear] / moved_m[clear])) if clear.any() else 1.0
    return next((factor for factor in (0.5, 2.0, -0.5, -1.0, -2.0) if abs(ratio / factor - 1.0) < 0.1), 1.0)


def _can_be_orbit(seconds: Floats, values: Floats, legs: int) -> bool:
    """Whether, from a site at any latitude, the first minute's echoes move as an orbit does. True if too few tell."""
    rows = np.flatnonzero(~np.isnan(values[:, :RANGE_RATE]).any(axis=1))
    rows = rows[seconds[rows] <= seconds[rows[:1]].sum() + _STRAIGHT_S]
    if len(rows) < 3:
        return True
    azimuth, elevation, range_m = values[rows, :RANGE_RATE].T
    lines = np.array([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)])
    velocity, offset = np.polyfit(seconds[rows] - seconds[rows].mean(), (lines * range_m / legs).T, 1)
    position = offset + np.array([0.0, 0.0, EARTH_RADIUS_M])
    for latitude in _LATITUDES_RAD.tolist():
        inertial = velocity + EARTH_SPIN_RADPS * np.cross([0.0, math.cos(latitude), math.sin(latitude)], position)
        bound = inertial @ inertial * np.linalg.norm(position) < 2.0 * EARTH_GM
        if bound and perigee_radius(np.r_[position, inertial]) > _LOWEST_PERIGEE_M:
            return True
    return False
