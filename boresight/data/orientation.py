"""The Earth's measured and predicted orientation: from the package astropy-iers-data, or from a user's table."""

from functools import cache
from pathlib import Path

import erfa
import numpy as np
from astropy_iers_data import IERS_A_FILE

from boresight.arrays import Floats, Integers
from boresight.astro.time import from_julian_date, julian_date, tai_minus_utc_s
from boresight.data.iers import OrientationTable, parse_orientation

_given: OrientationTable | None = None


def earth_orientation(times_ns: Integers) -> Floats:
    """For each time, UT1 - TAI in seconds and the pole's x and y in radians. Beyond the table's ends they are held."""
    midnight, fraction = julian_date(times_ns, "UTC")
    rows, index = _rows(), np.rint(midnight - erfa.DJM0).astype(int) - orientation_table().first_day
    before, after = (rows.take(index + step, axis=0, mode="clip") for step in (0, 1))
    found = before + fraction[:, None] * (after - before)
    if (early := index < 0).any():  # leap seconds kept UT1 near UTC then too
        found[early, 0] = orientation_table().rows[0, 0] - tai_minus_utc_s(times_ns[early])
    return found


def orientation_table() -> OrientationTable:
    return _given or _packaged()


def set_orientation_table(table: OrientationTable | None) -> None:
    """For `boresight.data.tables`, which also renews what was worked out from the old one."""
    global _given
    _given = table
    _rows.cache_clear()


def leaps_in(table: OrientationTable) -> Floats:
    """For each day, the leap seconds since the table began, which show as steps of UT1 - UTC."""
    return np.r_[0.0, np.cumsum(np.rint(np.diff(table.rows[:, 0])))]


@cache
def _packaged() -> OrientationTable:
    return parse_orientation(Path(IERS_A_FILE).read_bytes(), IERS_A_FILE)


@cache
def _rows() -> Floats:
    """The table's own leaps are taken out, not the list's, as its predictions know of none that was announced later."""
    table = orientation_table()
    first_s = int(tai_minus_utc_s(from_julian_date(erfa.DJM0, float(table.first_day))))
    return np.column_stack([table.rows[:, 0] - (leaps_in(table) + first_s), table.rows[:, 1:] * erfa.DAS2R])
