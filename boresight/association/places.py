"""Roughly where every known object is, and the sieve that finds the few which lie along a line of sight.

A place is a fiftieth the size of a filter, so a whole catalog of them stays in the processor's cache.
"""

import math
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.association.gaps import position_sigmas, speed_sigmas
from boresight.association.screening import SIGMAS
from boresight.association.tables import PLACE, RETIRE_NS, Tables
from boresight.astro.constants import EARTH_GM
from boresight.astro.propagation import COASTING, ORBIT, POSITION_XYZ, VELOCITY_XYZ, advance, coast, glide, radian_time
from boresight.astro.vectors import Vector, add_scaled, cross, dot, norm, row_of, scaled, unit, vector_of, velocity_of
from boresight.compiled import compiled
from boresight.records import SECOND_NS

RECOAST_NS = 240 * SECOND_NS
LARGE_BURN_WITHIN_S = 900.0
NEAREST = 24
_LONGEST_GLIDE_S, _FURTHEST_DRIFT_M, _SPEED_ALLOWANCE_MPS = 310.0, 1e6, 400.0
_NO_TRANSITION = np.empty((ORBIT, 0))


class Allowance(NamedTuple):
    """How far from its place an object may be."""

    sigmas: float
    """Of the place's own errors."""
    base_m: float = 0.0
    drift_mps: float = 0.0
    """Since it was seen."""
    burn_mps: float = 0.0
    """The same, for up to LARGE_BURN_WITHIN_S."""
    angle_rad: float = 0.0


def places_of(filters: Records, rows: Integers | list[int]) -> Records:
    """At the filters' own times."""
    places, covariances = np.empty(len(rows), PLACE), filters["covariance"][rows, :ORBIT, :ORBIT]
    places["time_ns"] = places["filter_ns"] = filters["time_ns"][rows]
    places["seen_ns"], places["state"] = filters["seen_ns"][rows], filters["mean"][rows, :ORBIT]
    # Being late on the right path turns the velocity too, but that error neither grows nor leaves the path.
    positions, velocities = places["state"][:, POSITION_XYZ], places["state"][:, VELOCITY_XYZ]
    radii_square, speeds_square = (np.vecdot(part, part)[:, None] + 1e-9 for part in (positions, velocities))
    late = np.hstack([velocities, -EARTH_GM / radii_square**1.5 * positions]) / speeds_square
    on_time = np.eye(ORBIT) - late[:, :, None] * (places["state"] @ np.eye(ORBIT, k=-3))[:, None, :]
    rest = on_time @ covariances @ on_time.mT
    places["along_m"], places["across_m"] = position_sigmas(covariances), position_sigmas(rest)
    places["speed_mps"] = speed_sigmas(rest)
    return places


def bring_up_to_date(tables: Tables, rows: Integers, now_ns: int) -> None:
    """Follow the filters that have moved on, and coast the places that have fallen behind."""
    filters, places = tables.filters, tables.places
    moved = rows[filters["time_ns"][rows] != places["filter_ns"][rows]]
    places[moved], places["seen_ns"][rows] = places_of(filters, moved), filters["seen_ns"][rows]
    behind = rows[np.abs(now_ns - places["time_ns"][rows]) >= RECOAST_NS]
    places["state"][behind], places["time_ns"][behind] = coasted_to(tables, behind, now_ns), now_ns


def coasted_to(tables: Tables, rows: Integers, time_ns: int) -> Floats:
    """The rough states of some filters at a time."""
    states = tables.places["state"][rows]
    coast(states, (time_ns - tables.places["time_ns"][rows]) * 1e-9)
    return states


def near_places(
    views: Records, places: Records, time_ns: int, allowance: Allowance, but: Integers | None = None
) -> tuple[Integers, Integers]:
    """The indices of one sensor's VIEWs, in order, each beside those of the PLACEs that it may be, closest first."""
    found, excluded = np.empty((64 * len(views), 3)), np.zeros(len(places), bool)
    if but is not None:
        excluded[but] = True
    given = views, places, excluded, time_ns, allowance[:], np.empty(ORBIT), COASTING, _NO_TRANSITION
    while (count := _near(*given, found)) > len(found):
        found = np.empty((count, 3))
    ends = found[np.lexsort((found[:count, 2], found[:count, 0])), :2].astype(np.int64)
    return ends[:, 0], ends[:, 1]


def nearest_few(views: Integers, places: Integers) -> list[tuple[int, int]]:
    """Of the result of `near_places`, or of a part of it."""
    few = np.arange(len(views)) - views.searchsorted(views) < NEAREST
    return list(zip(views[few].tolist(), places[few].tolist(), strict=True))


@compiled
def _cone(views: Records, angle_rad: float) -> tuple[Vector, Vector, float]:
    """The apex, the axis and the half angle of a cone that holds every view."""
    apex = total = (0.0, 0.0, 0.0)
    for index in range(len(views)):
        if views[index]["sigma"] < math.inf:
            apex, total = row_of(views[index]["vectors"], 2), add_scaled(total, row_of(views[index]["vectors"], 0), 1.0)
    axis, widest = unit(total), 0.0
    for index in range(len(views)):
        if views[index]["sigma"] < math.inf:
            aside = norm(add_scaled(unit(row_of(views[index]["vectors"], 0)), axis, -1.0))
            widest = max(widest, aside + SIGMAS * views[index]["sigma"] + angle_rad)
    return apex, axis, widest


@compiled
def _miss(view: Record, position: Vector, velocity: Vector, along_m: float, across_m: float, angle_rad: float) -> float:
    """The share of `along_m` by which the line of sight misses; infinite if no error of timing would explain it."""
    direction, rate = unit(row_of(view["vectors"], 0)), row_of(view["vectors"], 1)
    offset = add_scaled(position, row_of(view["vectors"], 2), -1.0)
    aside, passing, range_m = cross(offset, direction), cross(velocity, direction), dot(offset, direction)
    blur_m, radius_m = (SIGMAS * view["sigma"] + angle_rad) * range_m, norm(position)
    miss = norm(aside) / (along_m + blur_m)
    if not (range_m > 0.0 and miss < 1.0):
        return math.inf
    latest_s, width_m = along_m / norm(velocity), min(across_m + along_m * along_m / radius_m, along_m)
    late_s = min(max(-dot(aside, passing) / (dot(passing, passing) + 1e-9), -latest_s), latest_s)
    if not norm(add_scaled(aside, passing, late_s)) < width_m + blur_m:
        return math.inf
    range_m += late_s * dot(velocity, direction)
    relative = add_scaled(velocity, position, -late_s * EARTH_GM / (radius_m * radius_m * radius_m))
    slide = cross(
        add_scaled(add_scaled(relative, row_of(view["vectors"], 3), -1.0), scaled(rate, range_m), -1.0), direction
    )
    unsure_m = min(width_m + (width_m + blur_m) * norm(velocity) / (norm(passing) + 1e-9), along_m)
    allowed = _SPEED_ALLOWANCE_MPS + unsure_m * (norm(rate) + 2e-3) + SIGMAS * view["rate_sigma"] * abs(range_m)
    return miss if norm(slide) < allowed else math.inf


@compiled
def _near(
    views: Records,
    places: Records,
    excluded: np.ndarray,
    time_ns: int,
    allowance: tuple[float, float, float, float, float],
    state: Floats,
    coasting: Floats,
    no_transition: Floats,
    found: Floats,
) -> int:
    sigmas, base_m, drift_mps, burn_mps, angle_rad = allowance
    count, (apex, axis, widest) = 0, _cone(views, angle_rad)
    for row in range(len(places)):
        place = places[row]
        if excluded[row] or abs(time_ns - place["time_ns"]) > RETIRE_NS:
            continue
        elapsed_s, unseen_s = (time_ns - place["time_ns"]) * 1e-9, abs(time_ns - place["seen_ns"]) * 1e-9
        position, velocity = vector_of(place["state"]), velocity_of(place["state"])
        if abs(elapsed_s) > _LONGEST_GLIDE_S:
            for element in range(ORBIT):
                state[element] = place["state"][element]
            advance(state, 0, elapsed_s, coasting, coasting, no_transition)
            position, velocity, elapsed_s = vector_of(state), velocity_of(state), 0.0
        rate_mps, burnt_m = drift_mps + sigmas * place["speed_mps"], burn_mps * min(unseen_s, LARGE_BURN_WITHIN_S)
        along_m = base_m + sigmas * place["along_m"] + min(burnt_m + rate_mps * unseen_s, _FURTHEST_DRIFT_M)
        # First in a straight line, with room for how far it can have fallen.
        offset = add_scaled(add_scaled(position, velocity, elapsed_s), apex, -1.0)
        ahead_m = dot(offset, axis)
        reach_m = (along_m + 6.0 * elapsed_s * elapsed_s) * (1.0 + 2.0 * widest) + 2.0 * widest * abs(ahead_m)
        if not (dot(offset, offset) - ahead_m * ahead_m < reach_m * reach_m and ahead_m > -reach_m) and widest < 0.8:
            continue
        position, velocity = glide(position, velocity, elapsed_s)
        # Only along the track does an error go on growing. Across it, it swings to and fro.
        across_m = base_m + sigmas * place["across_m"] + rate_mps * min(unseen_s, 3.0 * radian_time(place["state"]))
        across_m += burnt_m if unseen_s < LARGE_BURN_WITHIN_S else 0.0
        for index in range(len(views)):
            miss = _miss(views[index], position, velocity, along_m, across_m, angle_rad)
            if miss < 1.0:
                if count < len(found):
                    found[count, 0], found[count, 1], found[count, 2] = index, row, miss
                count += 1
    return count
