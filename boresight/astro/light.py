"""Where a moving sensor sees stars and objects. Directions are unit vectors with GCRF axes."""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import (
    ASTRONOMICAL_UNIT_M,
    EARTH_FLATTENING,
    EARTH_RADIUS_M,
    JULIAN_YEAR_S,
    SPEED_OF_LIGHT_MPS,
)
from boresight.astro.vectors import Vector, add_scaled, dot, norm, row_of, scaled, unit
from boresight.compiled import compiled

_CATALOG_EPOCH_S = -8.75 * JULIAN_YEAR_S + 43_200.0 - 32.184  # J1991.25, the epoch of Hipparcos


@compiled
def aberrate(direction: Vector, velocity: Vector) -> Vector:
    """The direction seen by an observer who moves at `velocity`. The opposite velocity undoes it exactly."""
    beta = scaled(velocity, 1.0 / SPEED_OF_LIGHT_MPS)
    contraction = math.sqrt(1.0 - dot(beta, beta))
    return unit(add_scaled(scaled(direction, contraction), beta, 1.0 + dot(direction, beta) / (1.0 + contraction)))


@compiled
def star_direction(
    catalog_direction: Vector, motion: Vector, parallax: float, time_ns: int, position: Vector, velocity: Vector
) -> Vector:
    """A star's apparent direction, with proper motion, parallax and aberration.

    The first three arguments are a row of `StarCatalog`. `position` and `velocity` are the sensor's, and are
    barycentric: see `boresight.astro.ephemeris.barycentric_state`.
    """
    moved = add_scaled(catalog_direction, motion, (time_ns * 1e-9 - _CATALOG_EPOCH_S) / JULIAN_YEAR_S)
    return aberrate(unit(add_scaled(moved, position, -parallax / ASTRONOMICAL_UNIT_M)), velocity)


@compiled
def object_offset(position: Vector, velocity: Vector, sensor_position: Vector, sensor_velocity: Vector) -> Vector:
    """From the sensor to where the object appears, in metres, given both geocentric states at the same instant.

    Light time and aberration together are the relative motion during the light's flight, to a few nanoradians.
    """
    offset = add_scaled(position, sensor_position, -1.0)
    return add_scaled(offset, add_scaled(velocity, sensor_velocity, -1.0), -norm(offset) / SPEED_OF_LIGHT_MPS)


@compiled
def object_direction(position: Vector, velocity: Vector, sensor_position: Vector, sensor_velocity: Vector) -> Vector:
    """The unit vector along `object_offset`."""
    return unit(object_offset(position, velocity, sensor_position, sensor_velocity))


@compiled
def grazing_height(sensor_position: Vector, direction: Vector, distance_m: float) -> float:
    """The least height of a line of sight above the ellipsoid, to half a percent; negative where the Earth hides it.

    `distance_m` is the range of what is looked at, and is infinite for a star.
    """
    stretch = 1.0 / (1.0 - EARTH_FLATTENING)  # makes the Earth a sphere
    start = (sensor_position[0], sensor_position[1], sensor_position[2] * stretch)
    along = (direction[0], direction[1], direction[2] * stretch)
    lowest = min(max(-dot(start, along) / dot(along, along), 0.0), distance_m)
    return norm(add_scaled(start, along, lowest)) - EARTH_RADIUS_M


def lowest_heights(sensor_positions: Floats, positions: Floats) -> Floats:
    """`grazing_height` of the line from each sensor to each position."""
    heights = np.empty(len(positions))
    _fill_heights(np.array(sensor_positions), np.array(positions), heights)
    return heights


@compiled
def _fill_heights(sensor_positions: Floats, positions: Floats, heights: Floats) -> None:
    for index in range(len(heights)):
        offset = add_scaled(row_of(positions, index), row_of(sensor_positions, index), -1.0)
        heights[index] = grazing_height(row_of(sensor_positions, index), unit(offset), norm(offset))
