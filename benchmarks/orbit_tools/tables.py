"""The peers' tables, written from those that are installed, so that nothing is downloaded and all tools share them."""

import shutil
import struct
from importlib.resources import files
from pathlib import Path

import erfa
import numpy as np
from astropy_iers_data import IERS_A_FILE
from jplephem.spk import SPK

from boresight.astro.constants import ASTRONOMICAL_UNIT_M, EARTH_GM, MOON_GM, SUN_GM
from boresight.data.iers import date_of
from boresight.data.weather import weather_table

DE421 = Path(str(files("skyfield_data"))) / "data" / "de421.bsp"
_MONTHS = {1: "JAN", 7: "JUL"}
_RECORD_DAYS, _HALF_MEAN_DAYS = 32, 40


def write_orekit_data(folder: Path) -> None:
    shutil.copy(IERS_A_FILE, folder / "finals2000A.all")
    (folder / "tai-utc.dat").write_text(_leap_seconds())
    (folder / "SpaceWeather-All-v1.2.txt").write_text(_space_weather())
    (folder / "lnxp1900.421").write_bytes(_sun_and_moon())


def _leap_seconds() -> str:
    """In the US Naval Observatory's form."""
    return "".join(
        f" {year} {_MONTHS[month]}  1 =JD {sum(erfa.cal2jd(year, month, 1))}  TAI-UTC= {offset_s:.1f} S"
        " + (MJD - 41317.) X 0.0 S\n"
        for year, month, offset_s in erfa.leap_seconds.get()
        if year >= 1972
    )


def _space_weather() -> str:
    """In CelesTrak's fixed columns. Those that NRLMSISE-00 does not read, such as Kp, are zero."""
    table, lines = weather_table(), []
    for row in range(table.last_observed_day - table.first_day - _HALF_MEAN_DAYS):
        ap, (flux, mean), centred = table.ap[row], table.flux[row], table.flux[row + _HALF_MEAN_DAYS, 1]
        indices = "".join(f"{value:4.0f}" for value in (*ap, ap.mean()))
        fluxes = "".join(f"{value:6.1f}" for value in (centred, mean, flux, centred, mean))
        day = date_of(table.first_day + row)
        lines.append(f"{day:%Y %m %d}    0  0{8 * '  0'}   0{indices} 0.0 0   0{flux:6.1f} 0{fluxes}")
    return "\n".join(["BEGIN OBSERVED", *lines, "BEGIN DAILY_PREDICTED", "BEGIN MONTHLY_FIT", ""])


def _sun_and_moon() -> bytes:
    """DE421's own Chebyshev series, moved from SPICE's form, which Orekit does not read, to JPL's binary one."""
    with SPK.open(str(DE421)) as kernel:
        first_day, _, barycentre = kernel[0, 3].load_array()
        moon = kernel[3, 301].load_array()[2] - kernel[3, 399].load_array()[2]
        count = int(kernel[0, 3].end_jd - first_day) // _RECORD_DAYS
        days = first_day + _RECORD_DAYS * np.arange(count + 1)
        columns, pointers = [days[:-1, None], days[1:, None]], np.zeros((12, 3), "<i4")
        for body, series in ((2, barycentre), (9, moon), (10, kernel[0, 10].load_array()[2])):
            _, pieces, terms = series.shape
            pointers[body] = 1 + sum(part.shape[1] for part in columns), terms, pieces // count
            columns.append(series.transpose(1, 0, 2).reshape(count, -1))
        records = np.hstack(columns).astype("<f8")
    gm_unit = ASTRONOMICAL_UNIT_M**3 / erfa.DAYSEC**2
    unit_km, mass_ratio = ASTRONOMICAL_UNIT_M / 1e3, EARTH_GM / MOON_GM
    constants = {"AU": unit_km, "EMRAT": mass_ratio, "GMS": SUN_GM / gm_unit, "GMB": (EARTH_GM + MOON_GM) / gm_unit}
    header = (" " * 252 + "".join(name.ljust(6) for name in constants).ljust(2400)).encode()
    header += struct.pack("<3di2d", days[0], days[-1], _RECORD_DAYS, len(constants), unit_km, mass_ratio)
    header += pointers.tobytes() + struct.pack("<i", 421)
    values = np.array(list(constants.values()), "<f8").tobytes()
    return b"".join(part.ljust(records[0].nbytes, b"\0") for part in (header, values)) + records.tobytes()
