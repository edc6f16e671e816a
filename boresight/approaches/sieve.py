"""Finds the few pairs that pass close, in a time that grows with the number of objects and not of pairs.

Between two nodes each path is a cubic. At short steps along them the objects are sorted into cells, so large that only
neighbours can meet within the step.
"""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.vectors import Vector, add_scaled, dot, norm, scaled, vector_of, velocity_of
from boresight.compiled import compiled

NODE_SPACING_S = 180.0
"""A cubic is then within 30 m of a circular low orbit, and 300 m at the perigee of a transfer orbit."""
STEP_S = 20.0
_MARGIN_M = 1500.0
_ROUNDING = 1e-9  # m^2/s: docked objects share one element set, and neither close nor part


def close_pairs(before: Floats, after: Floats, primaries: int, within_m: float) -> Floats:
    """A row (first, second, seconds after `before`) for each least distance that may be `within_m`.

    The states (n, 6) are `NODE_SPACING_S` apart, and NaN for an object to leave out. Each first is below `primaries`.
    """
    found = np.empty((1024, 3))
    while (count := _sieve(before, after, primaries, within_m + _MARGIN_M, found)) > len(found):
        found = np.empty((count, 3))
    return np.unique(found[:count], axis=0)  # two cells may share a bucket


@compiled
def _on_cubic(before: Floats, after: Floats, row: int, time_s: float) -> tuple[Vector, Vector]:
    u, start = time_s / NODE_SPACING_S, vector_of(before[row])
    chord = scaled(add_scaled(vector_of(after[row]), start, -1.0), 1.0 / NODE_SPACING_S)
    leaving, arriving = velocity_of(before[row]), velocity_of(after[row])
    mean = add_scaled(add_scaled(scaled(chord, u * (3.0 - 2.0 * u)), leaving, (1.0 - u) ** 2), arriving, u * (u - 1.0))
    velocity = add_scaled(scaled(chord, 6.0 * u * (1.0 - u)), leaving, (1.0 - u) * (1.0 - 3.0 * u))
    return add_scaled(start, mean, time_s), add_scaled(velocity, arriving, u * (3.0 * u - 2.0))


@compiled
def _relative(before: Floats, after: Floats, first: int, second: int, time_s: float) -> tuple[Vector, Vector]:
    one, other = _on_cubic(before, after, first, time_s), _on_cubic(before, after, second, time_s)
    return add_scaled(other[0], one[0], -1.0), add_scaled(other[1], one[1], -1.0)


@compiled
def _least_at(before: Floats, after: Floats, first: int, second: int, start_s: float, within_m: float) -> float:
    """When, in the step from `start_s`, the two stop closing; -1 if they do not, or are then too far apart."""
    offset, velocity = _relative(before, after, first, second, start_s)
    closing = -dot(offset, velocity)
    if not closing > _ROUNDING:
        return -1.0
    offset, velocity = _relative(before, after, first, second, start_s + STEP_S)
    opening = dot(offset, velocity)
    if not opening >= -_ROUNDING:
        return -1.0
    time_s = start_s + STEP_S * closing / (closing + abs(opening))
    offset, velocity = _relative(before, after, first, second, time_s)
    return time_s if norm(offset) < within_m else -1.0


@compiled
def _bucket(x: float, y: float, z: float, mask: int) -> int:
    return (math.floor(x) * 73_856_093 + math.floor(y) * 19_349_663 + math.floor(z) * 83_492_791) & mask


@compiled
def _sieve(before: Floats, after: Floats, primaries: int, within_m: float, found: Floats) -> int:
    """Returns how many there are, even if `found` has no room for them all."""
    objects, buckets, count = len(before), 16, 0
    while buckets < 8 * primaries:
        buckets *= 2
    newest, earlier, places = np.empty(buckets, np.int64), np.empty(objects, np.int64), np.empty((objects, 3))
    for step in range(round(NODE_SPACING_S / STEP_S)):
        fastest = 0.0
        for row in range(objects):
            position, velocity = _on_cubic(before, after, row, (step + 0.5) * STEP_S)
            places[row, 0], places[row, 1], places[row, 2] = position
            if norm(velocity) > fastest:
                fastest = norm(velocity)
        reach = within_m + 1.02 * fastest * STEP_S  # two objects, for half a step
        newest[:] = -1
        for second in range(objects):
            here = vector_of(places[second])
            if not norm(here) < math.inf:
                continue
            # A cell is twice the reach wide, so the corners of a cube about the object lie in all that it can meet.
            x, y, z = scaled(here, 0.5 / reach)
            for corner in range(8):
                bucket = _bucket(x + corner % 2 - 0.5, y + corner // 2 % 2 - 0.5, z + corner // 4 - 0.5, buckets - 1)
                first = newest[bucket]
                while first >= 0:
                    offset = add_scaled(here, vector_of(places[first]), -1.0)
                    if dot(offset, offset) < reach * reach:
                        time_s = _least_at(before, after, first, second, step * STEP_S, within_m)
                        if time_s >= 0.0:
                            if count < len(found):
                                found[count, 0], found[count, 1], found[count, 2] = first, second, time_s
                            count += 1
                    first = earlier[first]
            if second < primaries:
                bucket = _bucket(x, y, z, buckets - 1)
                earlier[second], newest[bucket] = newest[bucket], second
    return count
