"""A laser station: its states, and what the air adds to its ranges. The rest of a range is `boresight.sensors.radar`.

The air is that of the IERS Conventions (2010), section 9.2: Mendes and Pavlis's delay at the zenith, and the mapping
function FCULa.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from boresight.arrays import Floats, Record
from boresight.compiled import compiled
from boresight.sensors import camera
from boresight.sensors.states import CLOCK, RANGE_BIAS, Motion, State

if TYPE_CHECKING:
    from boresight.messages import Sensor

USUAL_RANGE_BIAS_M = 0.3  # the solid Earth's tide, which is not modelled, is most of it
_LOWEST_SINE = 0.03
_MAPPING = np.array([
    # constant, by degrees Celsius, by the latitude's cosine, by metres of height
    [12100.8e-7, 1729.5e-9, 319.1e-7, -1847.8e-11],
    [30496.5e-7, 234.6e-8, -103.5e-6, -185.6e-10],
    [6877.7e-5, 197.2e-7, -345.8e-5, 106.0e-9],
])  # fmt: skip


def _range_sigma(sensor: "Sensor") -> float:
    return USUAL_RANGE_BIAS_M if sensor.range_bias_sigma_m is None else sensor.range_bias_sigma_m


STATES = (
    *(state for state in camera.STATES if state.group == CLOCK),
    State(RANGE_BIAS, 1, Motion.MARKOV, _range_sigma),
)


def air_of(weather: Floats, latitude_rad: float, height_m: float) -> Floats:
    """A frame's `air` for each row of pressure, temperature, relative humidity and wavelength. Zeros stay zeros."""
    air, given = np.zeros((len(weather), 4)), weather[:, 0] > 0.0
    pressure_pa, temperature_k, humidity, wavelength_m = weather[given].astype(float).T
    square, celsius = (1e-6 / wavelength_m) ** 2, temperature_k - 273.15
    dry = 19990.975 * (238.0185 + square) / (238.0185 - square) ** 2
    dry += 579.55174 * (57.362 + square) / (57.362 - square) ** 2
    dry *= 0.01 * (1.0 + 0.534e-6 * (375.0 - 450.0))  # for 375 ppm of carbon dioxide
    wet = 0.003101 * (295.235 + square * (3.0 * 2.6422 + square * (5.0 * -0.03238 + square * 7.0 * 0.004028)))
    vapour_pa = humidity * 611.2 * np.exp(17.62 * celsius / (243.12 + celsius))  # Magnus's formula
    gravity = 1.0 - 0.00266 * math.cos(2.0 * latitude_rad) - 0.28e-6 * height_m
    air[given, 0] = (2.416579e-5 * dry * pressure_pa + 1e-6 * (5.316 * wet - 3.759 * dry) * vapour_pa) / gravity
    air[given, 1:] = _MAPPING @ [1.0, 0.0, math.cos(latitude_rad), height_m] + np.outer(celsius, _MAPPING[:, 1])
    return air


@compiled
def air_delay(frame: Record, elevation_sine: float) -> float:
    """In metres of range."""
    air, sine = frame["air"], max(elevation_sine, _LOWEST_SINE)
    return (
        air[0] * (1.0 + air[1] / (1.0 + air[2] / (1.0 + air[3]))) / (sine + air[1] / (sine + air[2] / (sine + air[3])))
    )
