"""Guesses at an orbit from two short arcs, minutes to days apart.

A short arc gives a direction and its rate. Two trial ranges make two places, and the ellipses through both differ only
in the part of their eccentricity that lies across the chord (Avanzini, 2008). So three unknowns must explain four rates
and the time of flight, and no Lambert problem is solved on the way.
"""

import math

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.astro.constants import EARTH_GM, EARTH_J2, EARTH_RADIUS_M
from boresight.astro.vectors import Vector, add_scaled, cross, dot, norm, scaled, unit, vector_of
from boresight.compiled import compiled
from boresight.estimation.kalman import update

TRIAL_RANGES = 24
MOST_ECCENTRIC = 0.85
LOWEST_PERIGEE_M = EARTH_RADIUS_M + 80e3
LARGEST_COST = 25.0
_RANGES_M = np.geomspace(1e5, 2e8, 400)
_OLDER_RANGE, _NEWER_RANGE, _ACROSS, _UNKNOWNS = range(4)  # the ranges as logarithms
_FLIGHT, _RESIDUALS = 6, 7  # three for each arc's rate, then the time of flight
_ANY_TURNS = -1

ATTRIBUTABLE = np.dtype([
    ("time_ns", "i8"),
    ("direction", "f8", 3),
    ("rate", "f8", 3),
    ("origin", "f8", 3),  # the sensor's position and velocity
    ("motion", "f8", 3),
    ("rate_sigma", "f8"),
    ("ranges", "f8", TRIAL_RANGES),  # spread over those that allow an orbit round the Earth; zeros if none does
    ("momentum", "f8", 3),  # angular, of the roundest of those orbits
])  # fmt: skip
"""What a short arc tells."""

GUESS = np.dtype([
    ("partner", "i8"),
    ("cost", "f8"),  # a chi-square with two degrees of freedom
    ("older", "f8", 3),  # the place at the older time
    ("state", "f8", 6),  # at the newer
])  # fmt: skip


@compiled
def _at_range(arc: Record, range_m: float) -> tuple[Vector, Vector]:
    """The place, and the part of the velocity that lies across the line of sight."""
    direction = vector_of(arc["direction"])
    velocity = add_scaled(vector_of(arc["motion"]), vector_of(arc["rate"]), range_m)
    return add_scaled(vector_of(arc["origin"]), direction, range_m), add_scaled(
        velocity, direction, -dot(velocity, direction)
    )


@compiled
def find_admissible_ranges(arcs: Records, scratch: Floats) -> None:
    """Fill in the `ranges` and `momentum` of one ATTRIBUTABLE."""
    arc, count, roundest = arcs[0], 0, math.inf
    for range_m in _RANGES_M:
        place, sideways = _at_range(arc, range_m)
        spare, admitted = 2.0 * EARTH_GM / norm(place) - dot(sideways, sideways), False
        for step in range(-15, 16 if spare > 0.0 else -15):
            velocity = add_scaled(sideways, vector_of(arc["direction"]), math.sqrt(spare) * step / 16.0)
            momentum = cross(place, velocity)
            eccentricity = norm(add_scaled(scaled(cross(velocity, momentum), 1.0 / EARTH_GM), unit(place), -1.0))
            perigee_m = dot(momentum, momentum) / EARTH_GM / (1.0 + eccentricity)
            # The steps are coarse, so the perigee is given the benefit of the doubt.
            if eccentricity < MOST_ECCENTRIC and perigee_m > 0.85 * LOWEST_PERIGEE_M and norm(place) > LOWEST_PERIGEE_M:
                admitted = True
                if eccentricity < roundest:
                    roundest = eccentricity
                    arc["momentum"][0], arc["momentum"][1], arc["momentum"][2] = momentum
        if admitted:
            scratch[count], count = range_m, count + 1
    for trial in range(TRIAL_RANGES if count else 0):
        arc["ranges"][trial] = scratch[(2 * trial + 1) * count // (2 * TRIAL_RANGES)]


@compiled
def _about_pole(vector: Vector, cosine: float, sine: float) -> Vector:
    return cosine * vector[0] - sine * vector[1], sine * vector[0] + cosine * vector[1], vector[2]


@compiled
def _mean_anomaly(place: Vector, apse: Vector, pole: Vector, eccentricity: float) -> float:
    along, across = dot(place, apse), dot(cross(apse, place), pole)
    angle = math.atan2(math.sqrt(1.0 - eccentricity * eccentricity) * across, eccentricity * norm(place) + along)
    return angle - eccentricity * math.sin(angle)


@compiled
def _compare(older: Record, newer: Record, trial: Vector, turns: int, residuals: Floats, state: Floats) -> float:
    """The cost of a trial; infinite if it is no orbit. With `_ANY_TURNS` the time of flight costs nothing."""
    ranges_m, span_s = (math.exp(trial[_OLDER_RANGE]), math.exp(trial[_NEWER_RANGE])), 1e-9
    span_s *= newer["time_ns"] - older["time_ns"]
    first, first_sideways = _at_range(older, ranges_m[0])
    last, last_sideways = _at_range(newer, ranges_m[1])
    # The Earth's bulge turns the plane meanwhile, so the older arc is turned with it.
    radius, sight, up = 0.5 * (norm(first) + norm(last)), vector_of(newer["direction"]), unit(last)
    tilt = dot(up, sight)
    level = add_scaled(last_sideways, sight, -dot(up, last_sideways) * tilt / (tilt * tilt + 0.01))
    bulge = 1.5 * EARTH_J2 * (EARTH_RADIUS_M / radius) ** 2
    drift = bulge * math.sqrt(EARTH_GM / radius**3) * span_s
    node = -drift * unit(cross(last, level))[2]
    cosine, sine = math.cos(node), math.sin(node)
    first, first_sideways = _about_pole(first, cosine, sine), _about_pole(first_sideways, cosine, sine)

    pole, chord = unit(cross(first, last)), add_scaled(last, first, -1.0)
    if dot(pole, add_scaled(cross(first, first_sideways), cross(last, last_sideways), 1.0)) < 0.0:
        pole = scaled(pole, -1.0)
    shape = scaled(unit(chord), (norm(first) - norm(last)) / norm(chord))
    shape = add_scaled(shape, cross(pole, unit(chord)), trial[_ACROSS] + 1e-12)
    eccentricity, semi_latus = norm(shape), norm(first) + dot(shape, first)
    if not (eccentricity < MOST_ECCENTRIC and semi_latus > 0.97 * LOWEST_PERIGEE_M * (1.0 + eccentricity)):
        return math.inf
    speed, cost = math.sqrt(EARTH_GM / semi_latus), 0.0
    allowance = speed * (5e-4 + bulge + drift * (0.05 + eccentricity))
    passing = max(ranges_m[0] * norm(vector_of(older["rate"])), ranges_m[1] * norm(vector_of(newer["rate"])))
    if passing < 8.0 * allowance:  # the sensor's own orbit fits any two arcs
        return math.inf
    for side in range(2):
        arc, place, sideways = (newer, last, last_sideways) if side else (older, first, first_sideways)
        direction = sight if side else _about_pole(vector_of(older["direction"]), cosine, sine)
        velocity = scaled(cross(pole, add_scaled(shape, unit(place), 1.0)), speed)
        miss = add_scaled(add_scaled(sideways, velocity, -1.0), direction, dot(velocity, direction))
        weight = 1.0 / math.hypot(ranges_m[side] * arc["rate_sigma"], allowance)
        for axis in range(3):
            residuals[3 * side + axis], state[axis], state[3 + axis] = weight * miss[axis], place[axis], velocity[axis]
        cost += weight * weight * dot(miss, miss)
    residuals[_FLIGHT] = 0.0
    if turns == _ANY_TURNS:
        return cost
    apse, flown = unit(shape), speed / semi_latus * (1.0 - eccentricity * eccentricity) ** 1.5 * span_s
    swept = _mean_anomaly(last, apse, pole, eccentricity) - _mean_anomaly(first, apse, pole, eccentricity)
    residuals[_RESIDUALS] = (flown - swept % math.tau) / math.tau  # the turns that would fit
    residuals[_FLIGHT] = math.tau * (residuals[_RESIDUALS] - turns) / (flown * (3e-4 + 3.0 * bulge) + 1e-4)
    return cost + residuals[_FLIGHT] ** 2


@compiled
def _refine(older: Record, newer: Record, trial: Vector, turns: int) -> tuple[Vector, float]:
    """An iterated Kalman update, whose prior keeps each step short."""
    lines, state, states = np.zeros((_UNKNOWNS + 1, _RESIDUALS + 1)), np.zeros(6), np.arange(_UNKNOWNS)
    step, weights, spread = np.zeros(_UNKNOWNS), np.zeros(_UNKNOWNS), np.zeros(_UNKNOWNS)
    covariance, residuals, nudge = np.zeros((_UNKNOWNS, _UNKNOWNS)), lines[_UNKNOWNS], 1e-7
    cost = _compare(older, newer, trial, turns, residuals, state)
    for _ in range(20 if cost < math.inf else 0):
        for unknown in range(_UNKNOWNS):
            moved = add_scaled(trial, (1.0 * (unknown == 0), 1.0 * (unknown == 1), 1.0 * (unknown == 2)), nudge)
            if _compare(older, newer, moved, turns, lines[unknown], state) == math.inf:
                return trial, cost
            step[unknown] = 0.0
            for other in range(_UNKNOWNS):
                covariance[unknown, other] = 0.05 * (unknown == other)
        for row in range(_RESIDUALS):
            for unknown in range(_UNKNOWNS):
                weights[unknown] = (residuals[row] - lines[unknown, row]) / nudge
            innovation = residuals[row] - dot(vector_of(weights), vector_of(step))
            update(step, covariance, _UNKNOWNS, states, weights, innovation, spread)
        before, start, share = cost, trial, 1.0
        while cost == before and share > 0.01:
            moved, share = add_scaled(start, vector_of(step), share), 0.4 * share
            found = _compare(older, newer, moved, turns, residuals, state)
            if found < cost:
                trial, cost = moved, found
        if before - cost < 0.02 + 0.003 * cost:
            break
    return trial, cost


@compiled
def _best_at(older: Record, newer: Record, range_m: float, residuals: Floats, state: Floats) -> tuple[Vector, float]:
    """For one older range: the best of the newer's trial ranges, and of the two that keep the height."""
    place, _ = _at_range(older, range_m)
    origin, best, least = vector_of(newer["origin"]), (0.0, 0.0, 0.0), math.inf
    ahead = -dot(origin, vector_of(newer["direction"]))
    half_chord = math.sqrt(max(ahead * ahead + dot(place, place) - dot(origin, origin), 0.0))
    for index in range(-2, TRIAL_RANGES):
        other_m = newer["ranges"][index] if index >= 0 else ahead + (2 * index + 3) * half_chord
        for across in range(-1, 2 if other_m > 0.0 else -1):
            trial = (math.log(range_m), math.log(other_m), 0.4 * across)
            cost = _compare(older, newer, trial, _ANY_TURNS, residuals, state)
            if cost < least:
                best, least = trial, cost
    return best, least


@compiled
def _search(arcs: Records, own: int, partners: Integers, guesses: Records) -> int:
    count, residuals, state = 0, np.zeros(_RESIDUALS + 1), np.zeros(6)
    trials, costs = np.zeros((TRIAL_RANGES, _UNKNOWNS)), np.zeros(TRIAL_RANGES + 1)
    costs[TRIAL_RANGES] = math.inf  # beyond either end
    for partner in partners:
        older, newer = arcs[partner], arcs[own]
        if older["time_ns"] > newer["time_ns"]:
            older, newer = newer, older
        for index in range(TRIAL_RANGES):
            trial, costs[index] = _best_at(older, newer, older["ranges"][index], residuals, state)
            trials[index, 0], trials[index, 1], trials[index, 2] = trial
        for index in range(TRIAL_RANGES):
            if not costs[index - 1] > costs[index] <= costs[index + 1]:
                continue
            start, cost = _refine(older, newer, vector_of(trials[index]), _ANY_TURNS)
            if cost > 4.0 * LARGEST_COST:
                continue
            _compare(older, newer, start, 0, residuals, state)
            fewest = math.floor(residuals[_RESIDUALS])
            for turns in range(max(fewest, 0), fewest + 2):
                trial, cost = _refine(older, newer, start, turns)
                if cost < LARGEST_COST and count < len(guesses):
                    guess, count = guesses[count], count + 1
                    guess["partner"], guess["cost"] = partner, _compare(older, newer, trial, turns, residuals, state)
                    place, _ = _at_range(older, math.exp(trial[_OLDER_RANGE]))
                    for axis in range(3):
                        guess["older"][axis], guess["state"][axis] = place[axis], state[axis]
                        guess["state"][3 + axis] = state[3 + axis]
    return count


def search_ranges(arcs: Records, own: int, partners: Integers) -> Records:
    """GUESSes that join one of the ATTRIBUTABLEs to each of some others, the best first."""
    guesses = np.zeros(8 * len(partners), GUESS)
    guesses = guesses[: _search(arcs, own, partners, guesses)]
    return guesses[np.argsort(guesses["cost"], kind="stable")]


def admit(arcs: Records) -> bool:
    """Complete one ATTRIBUTABLE. False if no orbit round the Earth can move so."""
    find_admissible_ranges(arcs, np.empty(len(_RANGES_M)))
    return bool(arcs["ranges"][0, 0])
