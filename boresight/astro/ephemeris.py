"""Kernels that read the Earth's orientation and the places of the Sun, Moon and Earth from an ephemeris array.

`Environment.ephemeris` makes the array: one row a node, `NODE_SPACING_S` apart. Outside its span the Earth goes on
turning and all else is held at the nearest node.
"""

import math

from boresight.arrays import Floats
from boresight.astro.vectors import Matrix, Vector, add_scaled
from boresight.compiled import compiled
from boresight.records import SECOND_NS

NODE_SPACING_S = 21_600

# The first column of each quantity. Vectors have GCRF axes.
NODE_TIME = 0  # whole seconds of TAI
ROTATION_ANGLE = 1
ROTATION_STEP = 2  # how far the Earth turns by the next node
POLAR_MOTION = 3  # x, y
INTERMEDIATE_AXES = 5  # the three rows of the matrix from GCRF to the celestial intermediate frame
SUN = 14
MOON = 17
MOON_VELOCITY = 20
EARTH_POSITION = 23  # barycentric
EARTH_VELOCITY = 26
COLUMNS = 29  # those of `boresight.astro.air` follow


@compiled
def locate(ephemeris: Floats, time_ns: int, later_s: float) -> tuple[int, float]:
    """The row before the instant `later_s` after `time_ns`, and how far that lies toward the next row."""
    nodes = ((time_ns - int(ephemeris[0, NODE_TIME]) * SECOND_NS) * 1e-9 + later_s) / NODE_SPACING_S
    row = int(min(nodes, len(ephemeris) - 2.0)) if nodes > 0.0 else 0
    # Counted afresh from the row, so that rounding does not depend on where the array begins.
    return row, ((time_ns - int(ephemeris[row, NODE_TIME]) * SECOND_NS) * 1e-9 + later_s) / NODE_SPACING_S


@compiled
def _between(ephemeris: Floats, row: int, column: int, share: float) -> Vector:
    after = min(max(share, 0.0), 1.0)
    before = 1.0 - after
    return (
        before * ephemeris[row, column] + after * ephemeris[row + 1, column],
        before * ephemeris[row, column + 1] + after * ephemeris[row + 1, column + 1],
        before * ephemeris[row, column + 2] + after * ephemeris[row + 1, column + 2],
    )


@compiled
def gcrf_to_itrf_matrix(ephemeris: Floats, row: int, share: float) -> Matrix:
    """`row` and `share` come from `locate`."""
    angle = ephemeris[row, ROTATION_ANGLE] + share * ephemeris[row, ROTATION_STEP]
    sine, cosine = math.sin(angle), math.cos(angle)
    x = _between(ephemeris, row, INTERMEDIATE_AXES, share)
    y = _between(ephemeris, row, INTERMEDIATE_AXES + 3, share)
    z = _between(ephemeris, row, INTERMEDIATE_AXES + 6, share)
    pole_x, pole_y, _ = _between(ephemeris, row, POLAR_MOTION, share)
    turned_x = add_scaled(add_scaled((0.0, 0.0, 0.0), x, cosine), y, sine)
    turned_y = add_scaled(add_scaled((0.0, 0.0, 0.0), y, cosine), x, -sine)
    return (
        add_scaled(turned_x, z, pole_x),
        add_scaled(turned_y, z, -pole_y),
        add_scaled(add_scaled(z, turned_x, -pole_x), turned_y, pole_y),
    )


@compiled
def sun_position(ephemeris: Floats, row: int, share: float) -> Vector:
    return _between(ephemeris, row, SUN, share)


@compiled
def moon_position(ephemeris: Floats, row: int, share: float) -> Vector:
    """The Moon turns 3 degrees between nodes, so its path is bowed by the change in its velocity."""
    bow = 0.5 * NODE_SPACING_S * max(share * (1.0 - share), 0.0)
    chord = _between(ephemeris, row, MOON, share)
    bowed = add_scaled(chord, _between(ephemeris, row, MOON_VELOCITY, 0.0), bow)
    return add_scaled(bowed, _between(ephemeris, row, MOON_VELOCITY, 1.0), -bow)


@compiled
def barycentric_state(ephemeris: Floats, time_ns: int, position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
    """A geocentric position and velocity, seen from the centre of mass of the solar system."""
    row, share = locate(ephemeris, time_ns, 0.0)
    return (
        add_scaled(position, _between(ephemeris, row, EARTH_POSITION, share), 1.0),
        add_scaled(velocity, _between(ephemeris, row, EARTH_VELOCITY, share), 1.0),
    )
