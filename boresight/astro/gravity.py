"""The Earth's gravity field, in the form of Pines (1973), which has no singularity at the poles."""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM, EARTH_J2, EARTH_RADIUS_M
from boresight.astro.vectors import Vector, dot, norm, scaled
from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, filled, lane, load

INTERIOR_RADIUS_M = 6.3e6
"""Below this the series diverges. No object is there, but a poor guess may be, so a uniform sphere stands in."""
_TERM_ROWS = 8


def gravity_table(cosine: Floats, sine: Floats) -> Floats:
    """Lay out fully normalised coefficients, indexed [degree, order], as `field_acceleration` reads them.

    The first row holds the degree. Then come the orders, `LANES` side by side, each from its diagonal term on. A term
    has a row for each of two weights of the Legendre recurrence, and for its pair of coefficients three times over:
    for the potential, for its radial derivative, and (from the order below) for its derivative in latitude.
    """
    orders = len(cosine)
    blocks = [np.zeros((orders - first, _TERM_ROWS, LANES)) for first in range(0, orders, LANES)]
    for m in range(orders):
        for n in range(m, orders):
            if n == m:
                previous, earlier = math.sqrt((1.0, 3.0)[m] if m < 2 else (2 * m + 1) / (2 * m)), 0.0
            else:
                previous = math.sqrt((4 * n * n - 1) / (n * n - m * m))
                earlier = previous * math.sqrt(((n - 1) ** 2 - m * m) / abs(4 * (n - 1) ** 2 - 1))
            slope = math.sqrt((n - m + 1) * (n + m) / (2 if m == 1 else 1)) if m else 0.0
            c, s, radial = cosine[n, m], sine[n, m], n + m + 1
            blocks[m // LANES][n - m, :, m % LANES] = (
                previous, earlier, c, s, radial * c, radial * s, slope * cosine[n, m - 1], slope * sine[n, m - 1]
            )  # fmt: skip
    return np.vstack([np.full(LANES, orders - 1.0), *(block.reshape(-1, LANES) for block in blocks)])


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
    z_ratio, ratio_squared = z * ratio, ratio * ratio
    orders = degree_of(gravity) + 1
    along_x = along_y = along_z = outward = 0.0
    real, imaginary, lower_real, lower_imaginary = 1.0, 0.0, 0.0, 0.0  # (x + iy)^m, and the power below
    diagonal, row = 1.0, 1
    for first in range(0, orders, LANES):
        top, legendre, below = row, filled(1.0), filled(0.0)  # as multiples of the diagonal term
        c = s = radial_c = radial_s = slope_c = slope_s = filled(0.0)
        for step in range(orders - first):
            if step:
                previous, earlier = load(gravity, (row, 0), LANES), load(gravity, (row + 1, 0), LANES)
                legendre, below = previous * z_ratio * legendre - earlier * ratio_squared * below, legendre
            c += legendre * load(gravity, (row + 2, 0), LANES)
            s += legendre * load(gravity, (row + 3, 0), LANES)
            radial_c += legendre * load(gravity, (row + 4, 0), LANES)
            radial_s += legendre * load(gravity, (row + 5, 0), LANES)
            slope_c += legendre * load(gravity, (row + 6, 0), LANES)
            slope_s += legendre * load(gravity, (row + 7, 0), LANES)
            row += _TERM_ROWS
        for place in range(min(LANES, orders - first)):
            diagonal *= gravity[top, place]
            m, cosines, sines = first + place, lane(c, place), lane(s, place)
            along_x += diagonal * m * (cosines * lower_real + sines * lower_imaginary)
            along_y += diagonal * m * (sines * lower_real - cosines * lower_imaginary)
            along_z += diagonal * (lane(slope_c, place) * lower_real + lane(slope_s, place) * lower_imaginary)
            outward -= diagonal * (lane(radial_c, place) * real + lane(radial_s, place) * imaginary)
            lower_real, lower_imaginary = real, imaginary
            real, imaginary = x * real - y * imaginary, x * imaginary + y * real
            diagonal *= ratio
    outward -= z * along_z
    return scaled((along_x + outward * x, along_y + outward * y, along_z + outward * z), EARTH_GM / (radius * radius))
