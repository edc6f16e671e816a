"""Grows a guess at a few stars into a fit to all of them, and judges whether chance could have done as well."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from boresight.arrays import Floats, Integers, Records
from boresight.astro.light import star_direction
from boresight.astro.vectors import row_of
from boresight.compiled import compiled
from boresight.images.patterns import Guess
from boresight.images.plate import Plate, distortion_share, fit_plate
from boresight.stars.index import stars_around

FEWEST_STARS, MOST_STARS = 4, 500
LEAST_SHARE = 0.6
"""Of the brightest stars, or of the brightest sources, that must be matched. Less is not one piece of sky."""

_GROWING_FLOOR_PX, _FLOOR_PX = 0.3, 0.05  # what is added to a centroid's own noise
_GOOD_PX, _ENOUGH_GOOD = 0.07, 30
_STRIP_COUNT = 60
_RADII_PX, _COUNTS, _DEPTHS = (0.25, 0.5, 1.0, 2.0, 4.0), (4, 5, 6, 8, 12, 20, 40, 80), (2, 6)


@dataclass(frozen=True)
class Match:
    plate: Plate
    sources: Integers
    """Every source that is a catalog star, the brightest star first."""
    magnitudes: Floats
    residuals_px: Floats
    """(n, 2): the source, less where the plate puts its star."""
    used: np.ndarray
    """Which of them the fit rests on: the well measured, less the outliers."""
    sigma_px: float
    """Of the plate, in its worst corner."""

    @property
    def residual_rms_px(self) -> float:
        return float(np.sqrt(np.mean(self.residuals_px[self.used] ** 2)))


@dataclass(frozen=True)
class Freedom:
    """How far the plate was free to move in the search, which is how many chances it had to fit by luck."""

    sky_sr: float
    roll_rad: float = 2.0 * math.tau  # either way round
    log_scale: float = 3.0


def sky_at(centre: Floats, radius: float, count: int, time_ns: int) -> tuple[Floats, Floats]:
    """The ICRS directions and the magnitudes of the brightest stars around a direction."""
    # The sky holds 15,000 stars down to magnitude 7 and 2.7 times as many for each one more; its poorest parts a third.
    wanted = 4.0 * (count + 10) / math.sin(0.5 * min(radius, math.pi)) ** 2
    stars = stars_around(centre, radius, 7.0 + math.log(wanted / 15_000.0), count)
    directions = np.empty((len(stars), 3))
    _move_stars(stars.direction, stars.motion, time_ns, directions)
    return directions, stars.magnitude


@compiled
def _move_stars(places: Floats, motions: Floats, time_ns: int, directions: Floats) -> None:
    rest = (0.0, 0.0, 0.0)
    for row in range(len(places)):
        moved = star_direction(row_of(places, row), row_of(motions, row), 0.0, time_ns, rest, rest)
        directions[row, 0], directions[row, 1], directions[row, 2] = moved


class Matcher:
    """For the sources of one image, brightest first."""

    def __init__(self, sources: Records, blind: np.ndarray, time_ns: int) -> None:
        self._places, self._sigmas = sources["place"].copy(), sources["sigma"]
        self._blind, self._time_ns = blind, time_ns
        self._area_px = max(blind.size - int(blind.sum()), 1)
        self._tree = KDTree(self._places[: 2 * MOST_STARS])

    def grow(self, guess: Guess) -> Match | None:
        plate, sources, seeds = guess
        wanted = 3 * min(len(self._places) + 10, MOST_STARS)  # the circle holds more than the image
        directions, magnitudes = sky_at(plate.middle, 1.15 * math.atan(plate.corner), wanted, self._time_ns)
        widest_gate = math.sqrt(0.1 * self._area_px / (math.pi * self._tree.n))  # beyond it, chance matches abound
        for _ in range(10):
            fit = fit_plate(plate, self._places[sources], seeds, np.hypot(self._sigmas[sources], _GROWING_FLOOR_PX))
            plate, before = fit.plate, len(sources)
            if not (plate.focal_length_px > 0.0 and np.isfinite(fit.covariance).all()):
                return None
            stars, pixels = self._in_view(plate, directions)
            gates = 1.5 + 3.0 * fit.sigmas_px(directions[stars])
            distances, nearest = self._tree.query(pixels)
            near = np.flatnonzero(distances < np.minimum(gates, max(widest_gate, 1.5)))
            near = near[np.sort(np.unique(nearest[near], return_index=True)[1])]  # a blend is its brightest star
            sources, stars = nearest[near], stars[near]
            seeds = directions[stars]
            if len(sources) < FEWEST_STARS:
                return None
            if len(sources) == before:
                break

        sigmas = self._sigmas[sources]
        used = sigmas <= max(_GOOD_PX, np.sort(sigmas)[:_ENOUGH_GOOD][-1])
        fit = fit_plate(plate, self._places[sources[used]], seeds[used], np.hypot(sigmas[used], _FLOOR_PX))
        used[used] = fit.kept
        residuals = self._places[sources] - fit.plate.pixels(seeds)
        if used.sum() < FEWEST_STARS or not np.isfinite(residuals).all():
            return None
        sigma_px = float(fit.sigmas_px(fit.plate.directions(fit.plate.grid(2))).max())
        return Match(fit.plate, sources, magnitudes[stars], residuals, used, sigma_px)

    def doubts(self, plate: Plate, freedom: Freedom) -> tuple[float, float]:
        """How often unrelated sources would fit as well, and the share of the brightest that are matched."""
        directions, _ = sky_at(plate.middle, 1.15 * math.atan(plate.corner), 4 * max(_COUNTS), self._time_ns)
        _, pixels = self._in_view(plate, directions)
        if len(pixels) < FEWEST_STARS:
            return 1.0, 0.0
        distances, nearest = self._tree.query(pixels)
        corner_px, chance = plate.corner * plate.focal_length_px, 1.0
        for radius in _RADII_PX:
            plates = freedom.sky_sr * plate.focal_length_px**2 / (math.pi * radius**2)
            plates *= math.prod(1.0 + 0.5 * span * corner_px / radius for span in (freedom.roll_rad, freedom.log_scale))
            plates *= (1.0 + 2.0 * distortion_share(plate) * corner_px / radius) ** 2
            for count in {min(count, len(pixels)) for count in _COUNTS}:
                for depth in _DEPTHS:
                    rivals = min(depth * count, self._tree.n)
                    hits = len(set(nearest[:count][(distances[:count] < radius) & (nearest[:count] < rivals)]))
                    if hits >= FEWEST_STARS:
                        lucky = min(rivals * math.pi * radius**2 / self._area_px, 1.0)
                        chance = min(chance, plates * bdtrc(hits - 1, count, lucky))
        count, matched = min(20, len(pixels), self._tree.n), distances < 2.5
        share = max(matched[:count].mean(), np.isin(np.arange(count), nearest[matched]).mean())
        if self._has_foreign_strip(plate.size, pixels, nearest, matched):
            share = min(share, 0.9 * LEAST_SHARE)
        return chance * len(_RADII_PX) * len(_COUNTS) * len(_DEPTHS), float(share)

    def _has_foreign_strip(self, size: tuple[int, int], pixels: Floats, nearest: Integers, matched: np.ndarray) -> bool:
        """Whether an outer third holds bright sources and should hold bright stars, and the two are strangers."""
        sources, stars = self._places[:_STRIP_COUNT] / size, pixels[:_STRIP_COUNT] / size
        known = np.isin(np.arange(len(sources)), nearest[matched]), matched[:_STRIP_COUNT]
        return any(
            all(
                (inside := np.abs(places[:, axis] - edge) < 1 / 3).sum() >= 8 and found[inside].mean() < 0.15
                for places, found in zip((sources, stars), known, strict=True)
            )
            for axis in range(2)
            for edge in range(2)
        )

    def _in_view(self, plate: Plate, directions: Floats) -> tuple[Integers, Floats]:
        pixels = plate.pixels(directions)
        stars = np.flatnonzero(((pixels > 2.0) & (pixels < np.array(plate.size) - 3.0)).all(axis=1))
        columns, rows = np.rint(pixels[stars]).astype(int).T
        stars = stars[~self._blind[rows, columns]][:MOST_STARS]
        return stars, pixels[stars]
