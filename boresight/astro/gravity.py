"""The Earth's gravity field, in the form of Pines (1973), which has no singularity at the poles."""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM, EARTH_J2, EARTH_RADIUS_M
from boresight.astro.vectors import Vector, add_scaled, dot, norm, scaled
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, filled, lane, load

INTERIOR_RADIUS_M = 6.3e6
"""Below this the series diverges. No object is there, but a poor guess may be, so a uniform sphere stands in."""


def gravity_table(cosine: Floats, sine: Floats) -> Floats:
    """Lay out fully normalised coefficients, indexed [degree, order], as `field_acceleration` reads them.

    The first row holds the field's degree, and an identity matrix follows, to pick single lanes with. Then come the
    orders, `LANES` side by side, each from its diagonal term on. A term has three rows: its weight in the Legendre
    recurrence, and its two coefficients. The polynomials are taken with a leading coefficient of 1, which leaves the
    recurrence only one weight, so their normalisation goes into the coefficients.
    """
    orders, diagonal = len(cosine), 1.0
    terms = np.zeros((orders, 3, orders + LANES))
    for m in range(orders):
        scale = diagonal = diagonal * math.sqrt((1.0, 3.0)[m] if m < 2 else (2 * m + 1) / (2 * m))
        for n in range(m, orders):
            weight = (n * n - m * m) / (4 * n * n - 1)
            scale /= math.sqrt(weight) if n > m else 1.0
            terms[n - m, :, m] = weight, scale * cosine[n, m], scale * sine[n, m]
    blocks = [terms[: orders - m, :, m : m + LANES].reshape(-1, LANES) for m in range(0, orders, LANES)]
    return np.vstack([np.full(LANES, orders - 1.0), np.eye(LANES), *blocks])


@compiled
def degree_of(gravity: Floats) -> int:
    return int(gravity[0, 0])


@compiled
def omitted_noise(radius_m: float, degree: int) -> float:
    """White acceleration noise, in m^2/s^3, that covers the field beyond `degree`.

    Beyond degree 20 it was measured: 1e-9 at 780 km and 3e-7 at 200 km. Kaula's rule carries that to other degrees.
    """
    radius_m = max(radius_m, EARTH_RADIUS_M + 100e3)
    nearness = (EARTH_RADIUS_M + 780e3) / radius_m
    beyond_twenty = 1e-9 * nearness ** (67.5 if nearness > 1.0 else 46.0)
    if degree == 20:
        return beyond_twenty
    return beyond_twenty * (EARTH_RADIUS_M / radius_m) ** (2.0 * (degree - 20)) * 20.0 / max(degree, 1)


@compiled
def oblate_acceleration(position: Vector) -> Vector:
    """The pull of the Earth's mass and flattening alone, with the pole along z."""
    square = max(dot(position, position), 0.25 * EARTH_RADIUS_M**2)
    pull = -EARTH_GM / (square * math.sqrt(square))
    bulge = 1.5 * EARTH_J2 * EARTH_RADIUS_M**2 / square
    level = pull * (1.0 + bulge * (1.0 - 5.0 * position[2] * position[2] / square))
    return level * position[0], level * position[1], (level + 2.0 * pull * bulge) * position[2]


@compiled
def field_acceleration(position: Vector, gravity: Floats) -> Vector:
    """The whole field's pull, central term included. Both vectors are ITRF."""
    radius = norm(position)
    if radius < INTERIOR_RADIUS_M:
        return scaled(position, -EARTH_GM / INTERIOR_RADIUS_M**3)
    x, y, z = scaled(position, 1.0 / radius)
    ratio = EARTH_RADIUS_M / radius
    z_ratio, ratio_squared, u, v = z * ratio, ratio * ratio, x * ratio, y * ratio
    along_x = along_y = along_z = outward = zero = filled(0.0)
    # For each lane's order m: (u + iv)^m, and the power below.
    m = real = imaginary = lower_real = lower_imaginary = zero
    last_real, last_imaginary, next_real, next_imaginary = 0.0, 0.0, 1.0, 0.0
    for place in range(LANES):
        alone = load(gravity, (1 + place, 0), LANES)
        lower_real, lower_imaginary = lower_real + last_real * alone, lower_imaginary + last_imaginary * alone
        m, real, imaginary = m + place * alone, real + next_real * alone, imaginary + next_imaginary * alone
        last_real, last_imaginary = next_real, next_imaginary
        next_real, next_imaginary = u * last_real - v * last_imaginary, u * last_imaginary + v * last_real
    row = 1 + LANES
    for terms in range(degree_of(gravity) + 1, 0, -LANES):
        legendre = one = filled(1.0)
        below = slope = slope_below = rise = c = s = rise_c = rise_s = slope_c = slope_s = zero
        for _ in range(terms):
            weight = ratio_squared * load(gravity, (row, 0), LANES)
            cosine, sine = load(gravity, (row + 1, 0), LANES), load(gravity, (row + 2, 0), LANES)
            c, s, risen = c + legendre * cosine, s + legendre * sine, rise * legendre
            rise_c, rise_s = rise_c + risen * cosine, rise_s + risen * sine
            slope_c, slope_s = slope_c + slope * cosine, slope_s + slope * sine
            rise, row = rise + one, row + 3
            slope, slope_below = z_ratio * slope + (legendre - weight * slope_below), slope
            legendre, below = z_ratio * legendre - weight * below, legendre
        along_x = along_x + m * (c * lower_real + s * lower_imaginary)
        along_y = along_y + m * (s * lower_real - c * lower_imaginary)
        along_z = along_z + (slope_c * real + slope_s * imaginary)
        outward = outward - (m + m + one) * (c * real + s * imaginary) - (rise_c * real + rise_s * imaginary)
        m = m + LANES
        lower_real = last_real * real - last_imaginary * imaginary
        lower_imaginary = last_real * imaginary + last_imaginary * real
        real, imaginary = u * lower_real - v * lower_imaginary, u * lower_imaginary + v * lower_real
    along, radial = (0.0, 0.0, 0.0), 0.0
    for place in range(LANES):
        along = add_scaled(along, (lane(along_x, place), lane(along_y, place), lane(along_z, place)), ratio)
        radial += lane(outward, place)
    return scaled(add_scaled(along, (x, y, z), radial - z * along[2]), EARTH_GM / (radius * radius))
