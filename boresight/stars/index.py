"""The star catalogs sorted into cells of one degree, for finding the stars around a direction.

A star is named by its entry: for Hipparcos its row in `entries`, and for Tycho-2 its cell and its row in `packed`.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.star_catalog import StarCatalog
from boresight.astro.vectors import Vector, add_scaled, cross, dot, scaled, vector_of
from boresight.compiled import compiled
from boresight.data.stars import load_stars
from boresight.data.tycho import BRIGHTEST, MAGNITUDE_STEP, MOTION_STEP_RAD, PLACE_STEP_RAD, load_tycho

ENTRY = np.dtype([
    ("direction", "f8", 3),
    ("magnitude", "f8"),
    ("motion", "f8", 3),
    ("parallax", "f8"),
    ("number", "i8"),
])  # fmt: skip
BANDS, COLUMNS = 180, 360
CELL_RAD = math.pi / BANDS
HIPPARCOS_DEPTH = 8.0
"""Down to this magnitude Hipparcos holds nine stars in ten. A camera that sees deeper is given Tycho-2 as well."""
FIRST_TYCHO_NUMBER = 1_000_000
_ROWS = 2**22  # more than either catalog has


class StarIndex(NamedTuple):
    entries: Records
    """Hipparcos as `ENTRY`, by band of declination and then by right ascension."""
    cell_starts: Integers
    packed: Records
    """Tycho-2 as `PACKED_STAR`, in the same order."""
    packed_starts: Integers


def cells_of(directions: Floats) -> Integers:
    x, y, z = directions.T
    bands = np.minimum((np.arcsin(z) + 0.5 * math.pi) / CELL_RAD, BANDS - 1).astype(np.int64)
    return bands * COLUMNS + ((np.arctan2(y, x) + math.pi) / CELL_RAD).astype(np.int64) % COLUMNS


def build_index(catalog: StarCatalog) -> StarIndex:
    cells, entries = cells_of(catalog.direction), np.empty(len(catalog), ENTRY)
    for name in ENTRY.names or ():
        entries[name] = getattr(catalog, name)
    starts = np.concatenate([[0], np.cumsum(np.bincount(cells, minlength=BANDS * COLUMNS))])
    return StarIndex(entries.take(np.argsort(cells.astype(np.uint16), kind="stable")), starts, *load_tycho())


@cache
def load_index() -> StarIndex:
    return build_index(load_stars())


def stars_around(
    centre: Floats | Vector, radius: float, faintest: float = math.inf, most: int | None = None
) -> StarCatalog:
    """The brightest stars of both catalogs within `radius` of a direction."""
    index, found = load_index(), np.empty(_ROWS, np.int64)  # memory that is never touched costs nothing
    x, y, z = map(float, centre)
    count = _gather(index, (x, y, z), float(radius), float(faintest), True, found)
    magnitudes = np.empty(count)
    _read_magnitudes(index, found, magnitudes)
    chosen = found[np.argsort(magnitudes, kind="stable")[:most]]
    stars = np.empty(len(chosen), ENTRY)
    _read_entries(index, chosen, stars)
    return StarCatalog(**{name: stars[name].copy() for name in ENTRY.names or ()})


@compiled
def number_of(index: StarIndex, entry: int) -> int:
    """The Hipparcos number, or `FIRST_TYCHO_NUMBER` and the star's row in the Tycho-2 file."""
    return index.entries[entry].number if entry < _ROWS else FIRST_TYCHO_NUMBER + entry % _ROWS


@compiled
def magnitude_of(index: StarIndex, entry: int) -> float:
    if entry < _ROWS:
        return index.entries[entry].magnitude
    return BRIGHTEST + MAGNITUDE_STEP * index.packed[entry % _ROWS].magnitude


@compiled
def astrometry_of(index: StarIndex, entry: int) -> tuple[Vector, Vector, float]:
    """Direction, motion and parallax, as in `StarCatalog`."""
    if entry < _ROWS:
        known = index.entries[entry]
        return vector_of(known.direction), vector_of(known.motion), known.parallax
    star, cell = index.packed[entry % _ROWS], entry // _ROWS - 1
    ra = cell % COLUMNS * CELL_RAD + (star.ra + 0.5) * PLACE_STEP_RAD - math.pi
    dec = cell // COLUMNS * CELL_RAD + (star.dec + 0.5) * PLACE_STEP_RAD - 0.5 * math.pi
    east = (-math.sin(ra), math.cos(ra), 0.0)
    direction = (math.cos(dec) * east[1], -math.cos(dec) * east[0], math.sin(dec))
    eastward = scaled(east, MOTION_STEP_RAD * star.ra_motion)
    return direction, add_scaled(eastward, cross(direction, east), MOTION_STEP_RAD * star.dec_motion), 0.0


@compiled
def find_stars(index: StarIndex, centre: Vector, radius: float, faintest: float, deep: bool, found: Integers) -> int:
    """Fill `found` with the entries within `radius` of `centre`, brightest first, and return how many there are.

    Only with `deep` is Tycho-2 read.
    """
    gap = count = _gather(index, centre, radius, faintest, deep, found)
    while gap > 1:  # Shell's sort
        gap = gap // 3 + 1 if gap > 2 else 1
        for last in range(gap, count):
            entry, place = found[last], last
            while place >= gap and magnitude_of(index, found[place - gap]) > magnitude_of(index, entry):
                found[place] = found[place - gap]
                place -= gap
            found[place] = entry
    return count


@compiled
def _gather(index: StarIndex, centre: Vector, radius: float, faintest: float, deep: bool, found: Integers) -> int:
    declination = math.asin(min(max(centre[2], -1.0), 1.0))
    first_column, columns = 0, COLUMNS
    if abs(declination) + radius < 0.5 * math.pi:
        middle = math.atan2(centre[1], centre[0]) + math.pi
        reach = math.asin(min(math.sin(radius) / math.cos(declination), 1.0))
        first_column = math.floor((middle - reach) / CELL_RAD)
        columns = math.floor((middle + reach) / CELL_RAD) - first_column + 1
    lowest = max(math.floor((declination + 0.5 * math.pi - radius) / CELL_RAD), 0)
    highest = min(math.floor((declination + 0.5 * math.pi + radius) / CELL_RAD), BANDS - 1)
    nearest, count = math.cos(radius) if radius < math.pi else -2.0, 0
    for is_tycho in range(2 if deep else 1):
        starts = index.packed_starts if is_tycho else index.cell_starts
        for band in range(lowest, highest + 1):
            for column in range(first_column, first_column + columns):
                cell = band * COLUMNS + column % COLUMNS
                for row in range(starts[cell], starts[cell + 1]):
                    entry = row + is_tycho * (cell + 1) * _ROWS
                    if magnitude_of(index, entry) > faintest:
                        break  # each cell is brightest first
                    if count < len(found) and dot(astrometry_of(index, entry)[0], centre) >= nearest:
                        found[count] = entry
                        count += 1
    return count


@compiled
def _read_magnitudes(index: StarIndex, entries: Integers, magnitudes: Floats) -> None:
    for row in range(len(magnitudes)):
        magnitudes[row] = magnitude_of(index, entries[row])


@compiled
def _read_entries(index: StarIndex, entries: Integers, stars: Records) -> None:
    for row in range(len(entries)):
        star = stars[row]
        direction, motion, star.parallax = astrometry_of(index, entries[row])
        star.magnitude, star.number = magnitude_of(index, entries[row]), number_of(index, entries[row])
        for axis in range(3):
            star.direction[axis], star.motion[axis] = direction[axis], motion[axis]
