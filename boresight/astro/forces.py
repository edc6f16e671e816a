"""What moves an object besides the Earth's field: the Sun and Moon, the air and sunlight. Vectors are GCRF."""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import (
    ASTRONOMICAL_UNIT_M,
    EARTH_FLATTENING,
    EARTH_RADIUS_M,
    EARTH_SPIN_RADPS,
    SUN_RADIUS_M,
    SUNLIGHT_PRESSURE_PA,
)
from boresight.astro.vectors import Vector, add_scaled, cross, dot, norm, scaled
from boresight.compiled import compiled

# Harris and Priester's atmosphere for mean solar activity: height in km, then density by night and by day in g/km^3.
_ATMOSPHERE = np.array([
    (100, 497400.0, 497400.0), (120, 24900.0, 24900.0), (130, 8377.0, 8710.0), (140, 3899.0, 4059.0),
    (160, 1263.0, 1344.0), (180, 528.3, 601.0), (200, 255.7, 316.2), (230, 99.49, 145.5), (260, 44.03, 75.55),
    (300, 17.08, 35.26), (340, 7.214, 18.19), (400, 2.249, 7.492), (500, 0.3916, 2.042), (600, 0.0807, 0.639),
    (700, 0.02043, 0.2185), (800, 0.007069, 0.08059), (1000, 0.00115, 0.0181),
])  # fmt: skip
_HEIGHTS_M = 1e3 * _ATMOSPHERE[:, 0]
_LOG_NIGHT, _LOG_DAY = np.log(1e-12 * _ATMOSPHERE[:, 1]), np.log(1e-12 * _ATMOSPHERE[:, 2])
_TOP_OF_AIR_M = 2.5e6
_BULGE_LAG_RAD = math.radians(30.0)


@compiled
def third_body_acceleration(position: Vector, body: Vector, gm: float) -> Vector:
    """A body's pull on the object, less its pull on the Earth."""
    offset = add_scaled(body, position, -1.0)
    return add_scaled(scaled(offset, gm / norm(offset) ** 3), body, -gm / norm(body) ** 3)


@compiled
def air_density(position: Vector, pole: Vector, sun: Vector) -> tuple[float, float]:
    """In kg/m^3, and one over its scale height. Below 100 km it is held: re-entry is not modelled."""
    radius = max(norm(position), 1.0)
    height = max(radius - EARTH_RADIUS_M * (1.0 - EARTH_FLATTENING * (dot(position, pole) / radius) ** 2), 1e5)
    if not height < _TOP_OF_AIR_M:
        return 0.0, 0.0
    layer = len(_HEIGHTS_M) - 2
    while layer > 0 and height < _HEIGHTS_M[layer]:
        layer -= 1
    share = (height - _HEIGHTS_M[layer]) / (_HEIGHTS_M[layer + 1] - _HEIGHTS_M[layer])
    night = math.exp(_LOG_NIGHT[layer] + share * (_LOG_NIGHT[layer + 1] - _LOG_NIGHT[layer]))
    day = math.exp(_LOG_DAY[layer] + share * (_LOG_DAY[layer + 1] - _LOG_DAY[layer]))
    sine, cosine = math.sin(_BULGE_LAG_RAD), math.cos(_BULGE_LAG_RAD)
    bulge = (cosine * sun[0] - sine * sun[1], sine * sun[0] + cosine * sun[1], sun[2])
    density = night + (day - night) * (0.5 + 0.5 * dot(position, bulge) / (radius * norm(sun))) ** 2
    thinning = (_LOG_DAY[layer] - _LOG_DAY[layer + 1]) / (_HEIGHTS_M[layer + 1] - _HEIGHTS_M[layer])
    return density, thinning if height > 1e5 else 0.0


@compiled
def density_sigma(ephemeris: Floats, time_ns: int) -> float:
    """The share by which the air's density is likely to be off at this time."""
    return 0.5


@compiled
def drag_acceleration(position: Vector, velocity: Vector, pole: Vector, density: float) -> Vector:
    """For a Cd A/m of 1 m^2/kg, in air that turns with the Earth."""
    airspeed = add_scaled(velocity, cross(pole, position), -EARTH_SPIN_RADPS)
    return scaled(airspeed, -0.5 * density * min(norm(airspeed), 2e4))


@compiled
def sunlit_share(position: Vector, sun: Vector) -> float:
    """0 in the Earth's umbra and 1 in full sunlight, rising evenly across the penumbra."""
    behind = -dot(position, sun) / norm(sun)
    if not behind > 0.0:
        return 1.0
    off_axis = math.sqrt(max(dot(position, position) - behind * behind, 0.0))
    penumbra = 2.0 * behind * SUN_RADIUS_M / ASTRONOMICAL_UNIT_M
    return min(max(0.5 + (off_axis - EARTH_RADIUS_M) / penumbra, 0.0), 1.0)


@compiled
def sunlight_acceleration(position: Vector, sun: Vector) -> Vector:
    """On a sphere with a Cr A/m of 1 m^2/kg."""
    away = add_scaled(position, sun, -1.0)
    return scaled(away, sunlit_share(position, sun) * SUNLIGHT_PRESSURE_PA * ASTRONOMICAL_UNIT_M**2 / norm(away) ** 3)
