"""SGP4's mean elements, and their two lines."""

from typing import NamedTuple

from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

SGP4_EPOCH_JULIAN_DATE = 2_433_281.5
LARGEST_TLE_NUMBER = 339_999


class MeanElements(NamedTuple):
    """SGP4's, in radians."""

    epoch_julian_date: float
    eccentricity: float
    perigee: float
    inclination: float
    anomaly: float
    motion_radps: float
    node: float
    drag_term: float = 0.0
    """B*, per Earth radius."""
    half_decay_radps2: float = 0.0
    """Half the rate of the mean motion. SGP4 does not use it, but readers judge the drag by it."""


def satellite_of(elements: MeanElements, number: int = 0) -> Satrec:
    epoch, *shape, motion_radps, node, drag_term, half_decay_radps2 = elements
    satellite, decay = Satrec(), (drag_term, 3600.0 * half_decay_radps2, 0.0)
    satellite.sgp4init(WGS72, "i", number, epoch - SGP4_EPOCH_JULIAN_DATE, *decay, *shape, 60.0 * motion_radps, node)
    return satellite


def tle_lines(elements: MeanElements, number: int) -> tuple[str, str]:
    return export_tle(satellite_of(elements, number))
