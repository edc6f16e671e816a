"""The tables that age (Earth orientation, leap seconds, space weather): how to replace them, and when one is too old.

They hold for the whole process. Set them before any time is read and any stage is made.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from functools import cache
from pathlib import Path

import erfa
import numpy as np
from astropy_iers_data import IERS_A_FILE, IERS_LEAP_SECOND_FILE

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.propagation import POSITION_XYZ
from boresight.astro.time import julian_date, set_leap_seconds
from boresight.data.celestrak import WeatherTable, parse_weather
from boresight.data.environment import load_environment
from boresight.data.iers import LeapTable, OrientationTable, date_of, parse_leap_seconds, parse_orientation
from boresight.data.orientation import leaps_in, orientation_table, set_orientation_table
from boresight.data.weather import WEATHER_FILE, set_weather_table, weather_table
from boresight.errors import UserError
from boresight.files.paths import PathLike
from boresight.files.text import read_document

TRUSTED_PREDICTION_DAYS = 90
# How fast UT1 may leave a prediction, and a value that is merely held. Leap seconds keep it within 0.9 s of UTC.
_PREDICTION_DRIFT_S_PER_DAY, _HELD_DRIFT_S_PER_DAY = 0.0005, 0.002
_EQUATOR_MPS = 465.0
_IN_THE_AIR_M = EARTH_RADIUS_M + 1e6


@dataclass(frozen=True)
class Tables:
    """The content of each file, as the service stores it. None stands for the installed table."""

    earth_orientation: bytes | None = None
    leap_seconds: bytes | None = None
    space_weather: bytes | None = None


_in_use = Tables()


def read_tables(
    earth_orientation: PathLike | None = None,
    leap_seconds: PathLike | None = None,
    space_weather: PathLike | None = None,
) -> Tables:
    """Read and check the files that are given. Raises UserError, naming the file and the line."""
    paths = earth_orientation, leap_seconds, space_weather
    if missing := [path for path in paths if path and not os.path.exists(path)]:
        raise UserError(f"{missing[0]}: no such file")
    tables = Tables(*(read_document(Path(path)) if path else None for path in paths))
    _parse(tables, str(earth_orientation), str(leap_seconds))
    _parse_weather(tables, str(space_weather))
    return tables


def use_tables(tables: Tables) -> None:
    """From now on, in this process. A stage that already exists must be made again."""
    global _in_use
    if tables == _in_use:
        return
    (orientation, leaps), weather = _parse(tables), _parse_weather(tables)
    set_weather_table(weather)
    set_leap_seconds([(date_of(day), offset_s) for day, offset_s in leaps.steps[1:]])
    set_orientation_table(orientation)
    load_environment.cache_clear()
    _leaps_in_use.cache_clear()
    _in_use = tables


def tables_in_use() -> Tables:
    return _in_use


def installed_files() -> dict[str, bytes]:
    """What None stands for on this machine, by the fields of `Tables`."""
    return {
        "earth_orientation": Path(IERS_A_FILE).read_bytes(),
        "leap_seconds": Path(IERS_LEAP_SECOND_FILE).read_bytes(),
        "space_weather": read_document(WEATHER_FILE),
    }


@contextmanager
def using_tables(
    earth_orientation: PathLike | None, leap_seconds: PathLike | None, space_weather: PathLike | None = None
) -> Iterator[None]:
    """For one job. A table that is not given stays as it is, and afterwards all are as they were."""
    before, given = _in_use, read_tables(earth_orientation, leap_seconds, space_weather)
    use_tables(Tables(*(new or old for new, old in zip(astuple(given), astuple(before), strict=True))))
    try:
        yield
    finally:
        use_tables(before)


def table_warnings(first_ns: int, last_ns: int) -> list[str]:
    """A line for each table that does not serve this span of time well: why, what it may cost, and what to do."""
    first_day, last_day = _day_of(first_ns), _day_of(last_ns)
    lines = [_orientation_warning(first_day, last_day), _leap_warning(last_day)]
    return [line for line in lines if line]


def weather_warnings(first_ns: int, last_ns: int, states: Floats) -> list[str]:
    """As `table_warnings`, for the space weather, which matters only if one of these states is low."""
    table, first_day, last_day = weather_table(), _day_of(first_ns), _day_of(last_ns)
    if not (np.linalg.norm(states[:, POSITION_XYZ], axis=1) < _IN_THE_AIR_M).any():
        return []
    if last_day > table.last_daily_day:
        cause = f"{date_of(last_day)} is past the table's last daily row ({date_of(table.last_daily_day)})"
    elif first_day < table.first_day:
        cause = f"{date_of(first_day)} is before the table starts ({date_of(table.first_day)})"
    else:
        return []
    return [
        f"Space weather: {cause}. Activity is taken to be moderate, so low orbits are predicted less well, and"
        " their covariances are wider. Give a table from CelesTrak that covers these dates with --space-weather."
    ]


def _day_of(time_ns: int) -> int:
    return int(julian_date(time_ns, "UTC")[0] - erfa.DJM0)


def _orientation_warning(first_day: int, last_day: int) -> str | None:
    table = orientation_table()
    early, past = table.first_day - first_day, max(last_day - table.last_day, 0)
    predicted = max(min(last_day, table.last_day) - table.last_measured_day, 0)
    error_s = predicted * _PREDICTION_DRIFT_S_PER_DAY + past * _HELD_DRIFT_S_PER_DAY
    if early > 0 and early * _HELD_DRIFT_S_PER_DAY > error_s:
        error_s = early * _HELD_DRIFT_S_PER_DAY
        cause = f"{date_of(first_day)} is {early:,} days before the table starts"
    elif past:
        cause = f"{date_of(last_day)} is {past:,} days past the end of the table ({date_of(table.last_day)})"
    elif predicted > TRUSTED_PREDICTION_DAYS:
        cause = f"{date_of(last_day)} is {predicted:,} days into the table's predictions"
        cause += f" (it ends on {date_of(table.last_day)})"
    else:
        return None
    return (
        f"Earth orientation: {cause}. Ground sites and Earth-fixed orbits may be up to"
        f" {np.ceil(error_s * _EQUATOR_MPS):,.0f} m off at the surface, and more in proportion above it."
        " Give a finals2000A file from the IERS that covers these dates with --earth-orientation."
    )


def _leap_warning(last_day: int) -> str | None:
    expiry_day = _leaps_in_use().expiry_day
    if expiry_day is None:
        cause = "the list does not say when it expires"
    elif last_day > expiry_day:
        cause = f"{date_of(last_day)} is past the list's expiry ({date_of(expiry_day)})"
    else:
        return None
    return (
        f"Leap seconds: {cause}. Each one that it lacks puts 1 s, or 7.5 km of a low orbit, between UTC and files in"
        " GPS time or TAI, and into any track that spans it. Give a newer Leap_Second.dat with --leap-seconds."
    )


@cache
def _leaps_in_use() -> LeapTable:
    return parse_leap_seconds(_in_use.leap_seconds, "leap seconds") if _in_use.leap_seconds else _packaged_leaps()


@cache
def _packaged_leaps() -> LeapTable:
    return parse_leap_seconds(Path(IERS_LEAP_SECOND_FILE).read_bytes(), IERS_LEAP_SECOND_FILE)


def _parse_weather(tables: Tables, place: str = "space weather") -> WeatherTable | None:
    return None if tables.space_weather is None else parse_weather(tables.space_weather, place)


def _parse(
    tables: Tables, orientation_place: str = "Earth orientation", leap_place: str = "leap seconds"
) -> tuple[OrientationTable | None, LeapTable]:
    leaps = known = _packaged_leaps()
    if tables.leap_seconds is not None:
        leaps = parse_leap_seconds(tables.leap_seconds, leap_place)
        if lacking := sorted(set(known.steps) - set(leaps.steps)):
            raise UserError(
                f"{leap_place}: lacks the leap second before {date_of(lacking[0][0])}: it is old or cut short"
            )
    if tables.earth_orientation is None:
        return None, leaps
    orientation = parse_orientation(tables.earth_orientation, orientation_place)
    for day in (orientation.first_day + 1 + np.flatnonzero(np.diff(leaps_in(orientation)))).tolist():
        if day not in dict(leaps.steps):
            raise UserError(
                f"{orientation_place}: UT1-UTC: steps by a second on {date_of(day)}, where no leap second is known;"
                " give a newer list with --leap-seconds"
            )
    return orientation, leaps
