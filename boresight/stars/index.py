"""The star catalog sorted into cells of one degree, for finding the stars around a direction."""

import math
from dataclasses import dataclass

import numpy as np

from boresight.arrays import Integers, Records
from boresight.astro.star_catalog import StarCatalog
from boresight.astro.vectors import Vector, dot, vector_of
from boresight.compiled import compiled

ENTRY = np.dtype([
    ("direction", "f8", 3),
    ("magnitude", "f8"),
    ("motion", "f8", 3),
    ("parallax", "f8"),
    ("number", "i8"),
])  # fmt: skip
_BANDS, _COLUMNS = 180, 360
_CELL_RAD = math.pi / _BANDS


@dataclass(frozen=True, eq=False)
class StarIndex:
    entries: Records
    """`ENTRY`, by band of declination and then by right ascension."""
    cell_starts: Integers


def build_index(catalog: StarCatalog) -> StarIndex:
    x, y, z = catalog.direction.T
    bands = np.minimum((np.arcsin(z) + 0.5 * math.pi) / _CELL_RAD, _BANDS - 1).astype(np.int64)
    cells = bands * _COLUMNS + ((np.arctan2(y, x) + math.pi) / _CELL_RAD).astype(np.int64) % _COLUMNS
    entries = np.empty(len(catalog), ENTRY)
    for name in ENTRY.names or ():
        entries[name] = getattr(catalog, name)
    starts = np.concatenate([[0], np.cumsum(np.bincount(cells, minlength=_BANDS * _COLUMNS))])
    return StarIndex(entries.take(np.argsort(cells.astype(np.uint16), kind="stable")), starts)


@compiled
def find_stars(
    entries: Records, cell_starts: Integers, centre: Vector, radius: float, faintest: float, found: Integers
) -> int:
    """Fill `found` with the entries within `radius` of `centre`, brightest first, and return how many there are."""
    declination = math.asin(min(max(centre[2], -1.0), 1.0))
    first_column, columns = 0, _COLUMNS
    if abs(declination) + radius < 0.5 * math.pi:
        middle = math.atan2(centre[1], centre[0]) + math.pi
        reach = math.asin(min(math.sin(radius) / math.cos(declination), 1.0))
        first_column = math.floor((middle - reach) / _CELL_RAD)
        columns = math.floor((middle + reach) / _CELL_RAD) - first_column + 1
    lowest = max(math.floor((declination + 0.5 * math.pi - radius) / _CELL_RAD), 0)
    highest = min(math.floor((declination + 0.5 * math.pi + radius) / _CELL_RAD), _BANDS - 1)
    nearest, count = math.cos(radius), 0
    for band in range(lowest, highest + 1):
        for column in range(first_column, first_column + columns):
            cell = band * _COLUMNS + column % _COLUMNS
            for entry in range(cell_starts[cell], cell_starts[cell + 1]):
                magnitude = entries[entry].magnitude
                if magnitude > faintest:
                    break  # each cell keeps the catalog's order
                if count < len(found) and dot(vector_of(entries[entry].direction), centre) >= nearest:
                    found[count] = entry
                    count += 1
    gap = count
    while gap > 1:  # Shell's sort
        gap = gap // 3 + 1 if gap > 2 else 1
        for last in range(gap, count):
            entry, place = found[last], last
            while place >= gap and entries[found[place - gap]].magnitude > entries[entry].magnitude:
                found[place] = found[place - gap]
                place -= gap
            found[place] = entry
    return count
