"""The Sun's and the magnetic field's activity, which swell the air: from the installed table, or from a user's."""

from functools import cache
from pathlib import Path

import numpy as np

from boresight.arrays import Integers
from boresight.astro.air import AP_HISTORY, AP_STEP_NS, FORECAST_SIGMA, UNKNOWN_SIGMA, Weather
from boresight.astro.time import DAY_NS
from boresight.data.celestrak import WeatherTable, parse_weather
from boresight.files.text import read_document

WEATHER_FILE = Path(__file__).parent / "space_weather.csv.gz"
MODERATE_FLUX, MODERATE_AP = 140.0, 15.0
"""For dates that the table does not have."""
_DAY_OF_TIME_ZERO, _HALF_MEAN_DAYS = 51_544, 40

_given: WeatherTable | None = None


def weather_table() -> WeatherTable:
    return _given or _packaged()


def weather_at(times_ns: Integers) -> Weather:
    """Days of TAI stand in for those of UTC."""
    table = weather_table()
    count, first_day = len(table.flux), table.first_day - _DAY_OF_TIME_ZERO
    days = times_ns // DAY_NS - first_day
    steps = times_ns[:, None] // AP_STEP_NS - first_day * (DAY_NS // AP_STEP_NS) - np.arange(AP_HISTORY)
    ap = np.where((steps >= 0) & (steps < table.ap.size), table.ap.take(steps, mode="clip"), np.nan)
    # The table's mean is of the last 81 days, and the model's is centred.
    flux, mean = (
        np.where((days >= 0) & (days < count), column.take(days + lead, mode="clip"), MODERATE_FLUX)
        for column, lead in zip(table.flux.T, (-1, _HALF_MEAN_DAYS), strict=True)
    )
    forecast = days > table.last_observed_day - table.first_day
    least_sigma = np.where(np.isnan(ap[:, 0]), UNKNOWN_SIGMA, FORECAST_SIGMA * forecast)
    return Weather(flux, mean, np.nan_to_num(ap, nan=MODERATE_AP), least_sigma)


def set_weather_table(table: WeatherTable | None) -> None:
    """For `boresight.data.tables`, which also renews what was worked out from the old one."""
    global _given
    _given = table


@cache
def _packaged() -> WeatherTable:
    return parse_weather(read_document(WEATHER_FILE), str(WEATHER_FILE))
