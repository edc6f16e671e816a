"""Orbits under the Earth's mass and flattening alone.

Gating needs metres over minutes, for thousands of guesses; the track stage's full force model would cost thirty times
as much and change no decision. What is left out is allowed for as white acceleration noise.
"""

import math

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM, EARTH_J2, EARTH_RADIUS_M
from boresight.astro.vectors import Vector, add_scaled, dot, norm, scaled
from boresight.compiled import compiled

STEP_RAD = 0.025  # of a circular orbit: about 20 s in low orbit
SURFACE_NOISE = 2e-5  # m^2/s^3; the rest of the gravity field, and drag


@compiled
def gravity(position: Vector) -> Vector:
    square = max(dot(position, position), 0.25 * EARTH_RADIUS_M**2)
    pull = -EARTH_GM / (square * math.sqrt(square))
    bulge = 1.5 * EARTH_J2 * EARTH_RADIUS_M**2 / square
    level = pull * (1.0 + bulge * (1.0 - 5.0 * position[2] * position[2] / square))
    return level * position[0], level * position[1], (level + 2.0 * pull * bulge) * position[2]


@compiled
def next_step_s(position: Vector, remaining_s: float) -> float:
    radius = max(norm(position), EARTH_RADIUS_M)
    longest = STEP_RAD * radius * math.sqrt(radius / EARTH_GM)
    return math.copysign(longest, remaining_s) if abs(remaining_s) > longest else remaining_s


@compiled
def step(position: Vector, velocity: Vector, step_s: float) -> tuple[Vector, Vector, Vector]:
    """The new position and velocity by Nyström's fourth-order rule, and the position halfway."""
    first = gravity(position)
    halfway = add_scaled(add_scaled(position, velocity, 0.5 * step_s), first, step_s * step_s / 8.0)
    second = gravity(halfway)
    straight = add_scaled(position, velocity, step_s)
    third = gravity(add_scaled(straight, second, 0.5 * step_s * step_s))
    return (
        add_scaled(straight, add_scaled(first, second, 2.0), step_s * step_s / 6.0),
        add_scaled(velocity, add_scaled(add_scaled(first, second, 4.0), third, 1.0), step_s / 6.0),
        halfway,
    )


@compiled
def carry_rows(matrix: Floats, columns: int, halfway: Vector, step_s: float) -> None:
    """Multiply the first six rows by one step's transition matrix: half a drift, the tide's kick, half a drift."""
    radius = max(norm(halfway), 0.5 * EARTH_RADIUS_M)
    up, kick = scaled(halfway, 1.0 / radius), EARTH_GM / (radius * radius * radius) * step_s
    for column in range(columns):
        rate = (matrix[3, column], matrix[4, column], matrix[5, column])
        offset = add_scaled((matrix[0, column], matrix[1, column], matrix[2, column]), rate, 0.5 * step_s)
        rate = add_scaled(add_scaled(rate, up, 3.0 * kick * dot(up, offset)), offset, -kick)
        matrix[0, column], matrix[1, column], matrix[2, column] = add_scaled(offset, rate, 0.5 * step_s)
        matrix[3, column], matrix[4, column], matrix[5, column] = rate


@compiled
def coast(states: Floats, durations_s: Floats) -> None:
    """Move each row of `states` by its own duration."""
    for row in range(len(states)):
        position = (states[row, 0], states[row, 1], states[row, 2])
        velocity = (states[row, 3], states[row, 4], states[row, 5])
        remaining_s = durations_s[row]
        while remaining_s != 0.0:
            step_s = next_step_s(position, remaining_s)
            position, velocity, _ = step(position, velocity, step_s)
            remaining_s -= step_s
        states[row, 0], states[row, 1], states[row, 2] = position
        states[row, 3], states[row, 4], states[row, 5] = velocity
