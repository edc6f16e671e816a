"""The air's density: NRLMSISE-00 (Picone, Hedin, Drob and Aikin, 2002), by way of a fit that kernels can read.

At each of `HEIGHTS_M` the logarithm of the density is a sum of products of a term of the place and a term of the
weather. `Air.columns` sums over the weather once for each three hours, and the ephemeris carries the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_FLATTENING, EARTH_RADIUS_M
from boresight.astro.ephemeris import COLUMNS, NODE_SPACING_S, NODE_TIME, locate
from boresight.astro.time import DAY_NS
from boresight.astro.vectors import Vector, norm, scaled
from boresight.compiled import compiled

HEIGHTS_M = 1e3 * np.array([
    100, 110, 120, 130, 145, 165, 190, 220, 260, 300, 350, 400, 450, 500, 560, 630, 700, 800, 900, 1000, 1200, 1500,
    2000, 2500,
])  # fmt: skip
AP_STEP_NS, AP_HISTORY = DAY_NS // 8, 20
PLACE_TERMS = 24
# What follows the ephemeris's own columns: two profiles, for the three hours before the node and after it, and the
# sigma of each half of the time to the next node.
_PROFILE = len(HEIGHTS_M) * PLACE_TERMS
_PROFILES, _SIGMAS = COLUMNS, COLUMNS + 2 * _PROFILE
# The model's error, as a share of the density. These are allowances.
_QUIET_SIGMA, _STORM_SIGMA, _STORM_AP = 0.2, 0.5, 150.0
FORECAST_SIGMA, UNKNOWN_SIGMA = 0.3, 0.5
_YEAR_NS = 365.2422 * DAY_NS


class Weather(NamedTuple):
    """A row for each of some times."""

    flux: Floats
    """The day before's F10.7, in solar flux units."""
    mean_flux: Floats
    """Its mean over the 81 days about this one."""
    ap: Floats
    """`AP_HISTORY` three-hourly values, from the present one back."""
    least_sigma: Floats
    """Above 0 where these were not observed."""


@dataclass(frozen=True)
class Air:
    fit: Floats
    """By height, term of the place and term of the weather."""
    weather: Callable[[Integers], Weather]

    def columns(self, nodes_ns: Integers) -> Floats:
        """What the kernels below read, for each of a run of nodes."""
        times_ns = nodes_ns[0] - AP_STEP_NS // 2 + AP_STEP_NS * np.arange(2 * len(nodes_ns) + 1)
        weather = self.weather(times_ns)
        profiles = np.einsum("tw,hpw->thp", weather_terms(weather, times_ns)[:-1], self.fit)
        unrest = -np.expm1(-weather.ap[:, :4].max(axis=1) / _STORM_AP)
        sigmas = np.maximum(_QUIET_SIGMA + (_STORM_SIGMA - _QUIET_SIGMA) * unrest, weather.least_sigma)
        return np.hstack([profiles.reshape(len(nodes_ns), -1), sigmas[1:].reshape(-1, 2)])


def ap_summary(ap: Floats) -> Floats:
    """As the model takes a history: the last four values, then the means of the two days before them."""
    return np.column_stack([ap[:, :4], ap[:, 4:12].mean(axis=1), ap[:, 12:].mean(axis=1)])


def weather_terms(weather: Weather, times_ns: Integers) -> Floats:
    """The fluxes are held to what was fitted. A day's flux beyond that is a radio burst, which heats no air."""
    mean = np.clip(weather.mean_flux, 65.0, 250.0)
    sun, day = (mean - 140.0) / 70.0, np.clip(weather.flux - mean, -90.0, 120.0) / 50.0
    history = ap_summary(weather.ap) / 100.0
    roots, angle = np.sqrt(history), math.tau * (times_ns / _YEAR_NS)
    storm, one = roots @ [0.35, 0.25, 0.15, 0.1, 0.1, 0.05], np.ones(len(sun))
    seasons = np.cos(angle), np.sin(angle), np.cos(2.0 * angle), np.sin(2.0 * angle)
    return np.column_stack([
        *(one, sun, sun**2, sun**3, sun**4, day, day**2, sun * day, sun**2 * day, roots, history),
        *(storm**2, storm**3, storm * sun, storm * sun**2, storm**2 * sun, storm * day),
        *(season * level for season in seasons for level in (one, sun, sun**2, storm)),
    ])  # fmt: skip


@compiled
def place_terms(up: Vector, day_angle: float) -> tuple[float, ...]:
    """Of a direction in ITRF, at a time of day: a polynomial in axes that follow the mean Sun, then the longitude."""
    sine, cosine = math.sin(day_angle), math.cos(day_angle)
    x, y, z = cosine * up[0] - sine * up[1], sine * up[0] + cosine * up[1], up[2]
    zz, even, odd = z * z, x * x - y * y, 2.0 * x * y
    return (
        1.0, z, zz, z * zz, zz * zz, x, y, x * z, y * z, x * zz, y * zz, even, odd, even * z, odd * z, even * zz,
        odd * zz, even * x - odd * y, odd * x + even * y, up[0], up[1], up[0] * z, up[1] * z, z * sine,
    )  # fmt: skip


@compiled
def air_density(position: Vector, ephemeris: Floats, row: int, share: float) -> tuple[float, float]:
    """At a place in ITRF, in kg/m^3, and one over its scale height. Below 100 km it is held: re-entry is not modelled.

    `row` and `share` come from `locate`.
    """
    radius = max(norm(position), 1.0)
    up = scaled(position, 1.0 / radius)
    height = max(radius - EARTH_RADIUS_M * (1.0 - EARTH_FLATTENING * up[2] * up[2]), HEIGHTS_M[0])
    if not height < HEIGHTS_M[-1]:
        return 0.0, 0.0
    layer = len(HEIGHTS_M) - 2
    while height < HEIGHTS_M[layer]:
        layer -= 1
    terms = place_terms(up, math.tau * (ephemeris[row, NODE_TIME] % 86_400.0 + share * NODE_SPACING_S) / 86_400.0)
    steps = 0.5 + 2.0 * min(max(share, 0.0), 1.0)  # since the middle of the row's first profile
    below = above = 0.0
    for profile in range(int(steps), int(steps) + 2):
        weight, node = 1.0 - abs(steps - profile), ephemeris[row + profile // 2]
        first = _PROFILES + profile % 2 * _PROFILE + layer * PLACE_TERMS
        for term in range(PLACE_TERMS):
            below += weight * terms[term] * node[np.uint64(first + term)]
            above += weight * terms[term] * node[np.uint64(first + term + PLACE_TERMS)]
    thinning = (below - above) / (HEIGHTS_M[layer + 1] - HEIGHTS_M[layer])
    return math.exp(below - thinning * (height - HEIGHTS_M[layer])), thinning if height > HEIGHTS_M[0] else 0.0


@compiled
def density_sigma(ephemeris: Floats, time_ns: int) -> float:
    """The share by which the air's density is likely to be off at this time."""
    row, share = locate(ephemeris, time_ns, 0.0)
    return ephemeris[row, _SIGMAS + (0 if share < 0.5 else 1)]
