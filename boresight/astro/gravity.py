"""The Earth's gravity field, in the form of Pines (1973), which has no singularity at the poles."""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM, EARTH_J2, EARTH_RADIUS_M
from boresight.astro.vectors import Vector, dot, norm, scaled
from boresight.compiled import compiled

INTERIOR_RADIUS_M = 6.3e6
"""Below this the series diverges. No object is there, but a poor guess may be, so a uniform sphere stands in."""


def gravity_table(cosine: Floats, sine: Floats) -> Floats:
    """Lay out fully normalised coefficients, indexed [degree, order], as `field_acceleration` reads them.

    Each term has a row: two weights of the Legendre recurrence, then its pair of coefficients three times over, for
    the potential, for its radial derivative, and (from the order below) for its derivative in latitude.
    """
    rows = []
    for m in range(len(cosine)):
        for n in range(m, len(cosine)):
            if n == m:
                previous, earlier = math.sqrt((1.0, 3.0)[m] if m < 2 else (2 * m + 1) / (2 * m)), 0.0
            else:
                previous = math.sqrt((4 * n * n - 1) / (n * n - m * m))
                earlier = previous * math.sqrt(((n - 1) ** 2 - m * m) / abs(4 * (n - 1) ** 2 - 1))
            slope = math.sqrt((n - m + 1) * (n + m) / (2 if m == 1 else 1)) if m else 0.0
            c, s, radial = cosine[n, m], sine[n, m], n + m + 1
            rows.append(
                (previous, earlier, c, s, radial * c, radial * s, slope * cosine[n, m - 1], slope * sine[n, m - 1])
            )
    return np.array(rows)


@compiled
def degree_of(gravity: Floats) -> int:
    return int(math.sqrt(2.0 * len(gravity))) - 1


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
    z_ratio, ratio_squared = z * ratio, ratio * ratio
    orders = degree_of(gravity) + 1
    along_x = along_y = along_z = outward = 0.0
    real, imaginary, lower_real, lower_imaginary = 1.0, 0.0, 0.0, 0.0  # (x + iy)^m, and the power below
    diagonal, first = 1.0, 0
    for m in range(orders):
        diagonal *= gravity[first, 0]
        legendre, below = diagonal, 0.0
        c = s = radial_c = radial_s = slope_c = slope_s = 0.0
        for index in range(first, first + orders - m):
            term = np.uint64(index)  # unsigned, which spares a test for negative indices
            if index > first:
                legendre, below = (
                    gravity[term, 0] * z_ratio * legendre - gravity[term, 1] * ratio_squared * below,
                    legendre,
                )
            c += legendre * gravity[term, 2]
            s += legendre * gravity[term, 3]
            radial_c += legendre * gravity[term, 4]
            radial_s += legendre * gravity[term, 5]
            slope_c += legendre * gravity[term, 6]
            slope_s += legendre * gravity[term, 7]
        along_x += m * (c * lower_real + s * lower_imaginary)
        along_y += m * (s * lower_real - c * lower_imaginary)
        along_z += slope_c * lower_real + slope_s * lower_imaginary
        outward -= radial_c * real + radial_s * imaginary
        lower_real, lower_imaginary = real, imaginary
        real, imaginary = x * real - y * imaginary, x * imaginary + y * real
        diagonal *= ratio
        first += orders - m
    outward -= z * along_z
    return scaled((along_x + outward * x, along_y + outward * y, along_z + outward * z), EARTH_GM / (radius * radius))
