"""The Sun's and the magnetic field's activity, which swell the air: from the installed table, or from a user's."""

from functools import cache
from pathlib import Path

from boresight.formats.text import read_document
from boresight.formats.weather import WeatherTable, parse_weather

WEATHER_FILE = Path(__file__).parent / "space_weather.csv.gz"

_given: WeatherTable | None = None


def weather_table() -> WeatherTable:
    return _given or _packaged()


def set_weather_table(table: WeatherTable | None) -> None:
    """For `boresight.data.tables`, which also renews what was worked out from the old one."""
    global _given
    _given = table


@cache
def _packaged() -> WeatherTable:
    return parse_weather(read_document(WEATHER_FILE), str(WEATHER_FILE))
