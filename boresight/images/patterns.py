"""Guesses which sources are which stars, from the shapes of triangles.

A star's neighbours are complex numbers in the plane that touches the sky at that star. The ratio of two of them is a
triangle's shape, which no turn or change of scale alters, and which a mirror conjugates. Each triangle of sources that
has the shape of a triangle of stars is tried on that star's other neighbours.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from boresight.arrays import Floats, Integers
from boresight.images.plate import Plate

_STAR_NEIGHBOURS, _SOURCE_NEIGHBOURS = 10, 14
_STARS_A_CELL = 4
_SHIFT_SLACK = 0.002  # for an error in roll or scale
_WITNESSES = 3  # times as many sources as make triangles may confirm one


class Guess(NamedTuple):
    plate: Plate
    sources: Integers
    directions: Floats


class _Triangles(NamedTuple):
    axes: np.ndarray
    """(n, 3) complex: each point's plane, as its x axis plus i times its y axis."""
    neighbours: Integers
    """(n, k), nearest first."""
    places: np.ndarray
    """(n, k) complex: where they lie in the plane."""
    near: Integers
    far: Integers
    """The pairs of columns that make triangles."""
    shapes: np.ndarray
    """(n, pairs) complex, inside the unit circle."""


@dataclass(frozen=True)
class Patterns:
    directions: Floats
    triangles: _Triangles
    tolerance: float
    order: Integers
    """Triangles, by the cell of their shape."""
    starts: Integers


def build_patterns(directions: Floats, field_sr: float, stars_a_field: float, tolerance: float) -> Patterns:
    """From stars, brightest first. They are thinned evenly, as a field shows its own brightest wherever it lies."""
    side = math.sqrt(field_sr * _STARS_A_CELL / stars_a_field)
    bands = np.floor(np.arcsin(directions[:, 2].clip(-1, 1)) / side)
    columns = np.maximum(np.rint(math.tau * np.cos((bands + 0.5) * side) / side), 1.0)
    cells = bands * 1e7 + np.floor((np.arctan2(directions[:, 1], directions[:, 0]) / math.tau % 1.0) * columns)
    by_cell = np.argsort(cells, kind="stable")
    ranks = np.arange(len(cells)) - np.searchsorted(cells[by_cell], cells[by_cell])
    chosen = directions[by_cell[ranks < _STARS_A_CELL]]
    triangles = _triangles(chosen, _STAR_NEIGHBOURS)
    keys = _keys(triangles.shapes.ravel(), tolerance)
    starts = np.append(0, np.cumsum(np.bincount(keys, minlength=2**16)))
    return Patterns(chosen, triangles, tolerance, np.argsort(keys, kind="stable"), starts)


def guesses(patterns: Patterns, places: Floats, count: int, camera: Plate, scale_range: float) -> Iterator[Guess]:
    """The likeliest first. Triangles are made of the first `count` places.

    `camera` is an unturned pinhole whose focal length is right to within a factor of `scale_range`.
    """
    if min(len(places), len(patterns.directions)) < 4:
        return
    rays, known = camera.directions(places[:count]), patterns.triangles
    seen = _triangles(rays, _SOURCE_NEIGHBOURS)
    ours, theirs = _alike(patterns, np.append(seen.shapes, seen.shapes.conj()))
    mirrored, ours = np.divmod(ours, seen.shapes.size)
    (source, pair), (star, star_pair) = np.divmod(ours, len(seen.far)), np.divmod(theirs, len(known.far))
    side, star_side = seen.places[source, seen.far[pair]], known.places[star, known.far[star_pair]]
    fits = np.abs(np.log(np.abs(side / star_side))) < math.log(scale_range)
    mirrored, source, star, side, star_side = (column[fits] for column in (mirrored, source, star, side, star_side))

    relative = known.places[star] / star_side[:, None]
    expected = np.where(mirrored[:, None], relative.conj(), relative) * side[:, None]
    x, y, z = (rays[source, axis, None] + (expected * seen.axes[source, axis, None].conj()).real for axis in range(3))
    reach_px = max(2.0, 0.5 * patterns.tolerance * math.hypot(*camera.size))
    scale = camera.focal_length_px / np.maximum(z, 1e-3)
    hits = _sources_at(places[: _WITNESSES * count], x * scale, y * scale, camera.size, reach_px)
    ordered = np.sort(hits, axis=1)
    scores = (np.diff(ordered, prepend=-1) > 0).sum(axis=1)
    tried = set()
    for best in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores >= 3)]:
        sources, first = np.unique(np.append(source[best], hits[best]), return_index=True)
        stars = np.append(star[best], known.neighbours[star[best]])[first][sources >= 0]
        sources = sources[sources >= 0]
        if len(sources) >= 4 and (key := (sources.tobytes(), stars.tobytes())) not in tried:
            tried.add(key)
            focal_length_px = camera.focal_length_px * abs(side[best] / star_side[best])
            plate = Plate.pinhole(np.eye(3), focal_length_px, camera.size, bool(mirrored[best]))
            yield Guess(plate.aimed(places[sources], patterns.directions[stars]), sources, patterns.directions[stars])


def shifted_guesses(plate: Plate, places: Floats, directions: Floats) -> Iterator[Guess]:
    """For a plate that is right but for a shift. Four stars are enough, where triangles may need more."""
    pixels = plate.pixels(directions)
    stars = np.flatnonzero(np.isfinite(pixels).all(axis=1))
    if not len(stars):
        return
    shifts = (places[:, None] - pixels[stars]).reshape(-1, 2)
    alike = KDTree(shifts).query_ball_point(shifts, 2.0 + _SHIFT_SLACK * math.hypot(*plate.size))
    for pairs in sorted({tuple(sorted(pairs)) for pairs in alike if len(pairs) >= 3}, key=len, reverse=True):
        sources, chosen = np.divmod(pairs, len(stars))
        yield Guess(plate.aimed(places[sources], directions[stars[chosen]]), sources, directions[stars[chosen]])


def _triangles(directions: Floats, neighbour_count: int) -> _Triangles:
    count = max(min(neighbour_count, len(directions) - 1), 1)
    neighbours = KDTree(directions).query(directions, range(2, count + 2))[1].clip(max=len(directions) - 1)
    across = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    axes = across + 1j * np.cross(directions, across)
    depths = np.maximum(np.einsum("nki,ni->nk", directions[neighbours], directions), 0.05)
    places = np.einsum("nki,ni->nk", directions[neighbours], axes) / depths
    places[np.abs(places) < 1e-9] = 1e-9
    near, far = np.triu_indices(count, 1)
    return _Triangles(axes, neighbours, places, near, far, (places[:, near] / places[:, far]).astype(np.complex64))


def _keys(shapes: np.ndarray, tolerance: float) -> np.ndarray:
    """Cells twice as wide as the tolerance, which is at least 0.004."""
    x, y = ((part / (2.0 * tolerance) + 128.0).clip(0, 255).astype(np.uint16) for part in (shapes.real, shapes.imag))
    return x * np.uint16(256) + y


def _alike(patterns: Patterns, shapes: np.ndarray) -> tuple[Integers, Integers]:
    """Each pair of one of `shapes` and a triangle of stars that has that shape."""
    tolerance = patterns.tolerance
    corners = tolerance * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    keys = _keys((shapes[:, None] + corners).ravel(), tolerance).astype(np.int64)
    firsts, counts = patterns.starts[keys], patterns.starts[keys + 1] - patterns.starts[keys]
    ours = np.repeat(np.arange(len(keys)) // len(corners), counts)
    theirs = patterns.order[np.arange(len(ours)) + np.repeat(firsts - np.cumsum(counts) + counts, counts)]
    close = np.abs(patterns.triangles.shapes.ravel()[theirs] - shapes[ours]) < tolerance
    return ours[close], theirs[close]


def _sources_at(places: Floats, x: Floats, y: Floats, size: tuple[int, int], reach_px: float) -> Integers:
    """The source within about `reach_px` of each offset from the middle of the image, or -1."""
    margin, middle = 3, 0.5 * (np.array(size) - 1.0)
    chart = np.full((np.array(size) / reach_px).astype(int) + 2 * margin + 1, -1)
    for source, (column, row) in reversed(list(enumerate((places / reach_px).astype(int) + margin))):
        chart[column - 1 : column + 2, row - 1 : row + 2] = source
    columns, rows = (
        ((offset + centre) / reach_px + margin).clip(0, cells - 1).astype(int)
        for offset, centre, cells in zip((x, y), middle, chart.shape, strict=True)
    )
    return chart[columns, rows]
