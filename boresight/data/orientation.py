"""The Earth's measured and predicted orientation, from the IERS table in the package astropy-iers-data."""

from bisect import bisect_left
from functools import cache, lru_cache

import erfa
import numpy as np
from astropy_iers_data import IERS_A_FILE

from boresight.arrays import Floats, Integers
from boresight.astro.time import from_julian_date, julian_date, tai_minus_utc_s

# Columns of finals2000A.all, whose lines are all of one length, one a day.
_DAY, _POLE_X, _POLE_Y, _UT1_MINUS_UTC = slice(7, 15), slice(18, 27), slice(37, 46), slice(58, 68)


def earth_orientation(times_ns: Integers) -> Floats:
    """For each time, UT1 - TAI in seconds and the pole's x and y in radians.

    Beyond the table's ends the pole and UT1 - UTC keep their last values.
    """
    midnight, fraction = julian_date(times_ns, "UTC")
    days, which = np.unique(np.rint(midnight - erfa.DJM0).astype(int), return_inverse=True)
    ends = np.array([(_values(day), _values(day + 1)) for day in days.tolist()]).reshape(-1, 2, 3)[which]
    return ends[:, 0] + fraction[:, None] * (ends[:, 1] - ends[:, 0])


@lru_cache(maxsize=4096)
def _values(modified_julian_day: int) -> tuple[float, float, float]:
    first_day, days, width = _extent()
    index = min(max(modified_julian_day - first_day, 0), days - 1)
    line = _line(index, width)
    leap_seconds = int(tai_minus_utc_s(from_julian_date(erfa.DJM0, float(modified_julian_day))))
    return (
        float(line[_UT1_MINUS_UTC]) - leap_seconds,
        float(line[_POLE_X]) * erfa.DAS2R,
        float(line[_POLE_Y]) * erfa.DAS2R,
    )


@cache
def _extent() -> tuple[int, int, int]:
    """The first day, the number of days with values (blank ones follow), and the length of a line."""
    with open(IERS_A_FILE, "rb") as table:
        first = table.readline()
        lines = table.seek(0, 2) // len(first)
    days = bisect_left(range(lines), True, key=lambda index: not _line(index, len(first))[_UT1_MINUS_UTC].strip())
    return int(float(first[_DAY])), days, len(first)


def _line(index: int, width: int) -> bytes:
    with open(IERS_A_FILE, "rb") as table:
        table.seek(index * width)
        return table.read(width)
