"""What moves an object besides the Earth's field: the Sun and Moon, the air and sunlight. Vectors are GCRF."""

import math

from boresight.astro.constants import (
    ASTRONOMICAL_UNIT_M,
    EARTH_RADIUS_M,
    EARTH_SPIN_RADPS,
    SUN_RADIUS_M,
    SUNLIGHT_PRESSURE_PA,
)
from boresight.astro.vectors import Vector, add_scaled, cross, dot, norm, scaled
from boresight.compiled import compiled


@compiled
def third_body_acceleration(position: Vector, body: Vector, gm: float) -> Vector:
    """A body's pull on the object, less its pull on the Earth."""
    offset = add_scaled(body, position, -1.0)
    return add_scaled(scaled(offset, gm / norm(offset) ** 3), body, -gm / norm(body) ** 3)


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
