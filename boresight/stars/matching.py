"""Match one frame's detections to stars under one estimate of the bias.

Stars are tried brightest first, and each match tightens the three angles for the next. A pair's evidence is its
likelihood against that of a stray detection and a missed star.
"""

import math

from boresight.arrays import Floats, Record, Records
from boresight.astro.camera import apply_bias
from boresight.astro.vectors import Vector, add_scaled, cross, dot, matrix_of, rotate, scaled, vector_of
from boresight.bias.filter import add_row, blur
from boresight.compiled import compiled
from boresight.stars.layouts import NONE

GATE = 21.0  # chi-square of two degrees: passes all but 3 in 100,000
TIGHT = 5.0
"""A prediction whose variance is under this many times a detection's is tight: a wrong match would do little harm."""
CLEAR_LEAD = 50.0
"""How much likelier a pair must be than a rival pair to be told from it."""
MAGNITUDE_SIGMA, MAGNITUDE_OUTLIERS = 0.35, 0.05
STRAY_MAGNITUDE_SPAN = 4.0


@compiled
def magnitude_ratio(measured: float, catalog: float) -> float:
    """How much likelier this magnitude is for the star than for a stray."""
    if math.isnan(measured):
        return 1.0
    peak = STRAY_MAGNITUDE_SPAN / (math.sqrt(math.tau) * MAGNITUDE_SIGMA)
    bell = math.exp(-0.5 * ((measured - catalog) / MAGNITUDE_SIGMA) ** 2)
    return MAGNITUDE_OUTLIERS + (1.0 - MAGNITUDE_OUTLIERS) * peak * bell


@compiled
def _project(ray: Vector, angles: Vector) -> tuple[float, float, Vector, Vector]:
    """A star's x and y, and the derivatives of each by azimuth, elevation and roll."""
    seen = apply_bias(ray, angles[0], angles[1], angles[2])
    x, y = seen[0] / seen[2], seen[1] / seen[2]
    # By a small turn about the camera's axes; then by the rotation vector, through its left Jacobian.
    axis = (-angles[1], angles[0], angles[2])
    by_x, by_y = (-x * y, 1.0 + x * x, -y), (-1.0 - y * y, x * y, x)
    by_x, by_y = add_scaled(by_x, cross(by_x, axis), 0.5), add_scaled(by_y, cross(by_y, axis), 0.5)
    return x, y, (by_x[1], -by_x[0], by_x[2]), (by_y[1], -by_y[0], by_y[2])


@compiled
def _predict(fit: Record, star: Record, noise: float) -> tuple[float, float, float, float, float]:
    """A star's x and y, and the xx, xy and yy of the covariance of its detection."""
    x, y, by_x, by_y = _project(vector_of(star.ray), vector_of(fit.angles))
    spread = matrix_of(fit.spread)
    along_x, along_y = rotate(spread, by_x), rotate(spread, by_y)
    return x, y, dot(by_x, along_x) + noise * noise, dot(by_x, along_y), dot(by_y, along_y) + noise * noise


@compiled
def _likelihood(bell: tuple[float, float, float, float, float], dx: float, dy: float, gate: float) -> float:
    """The density of a miss by `dx` and `dy` under what `_predict` gave, or zero outside the gate."""
    _, _, xx, xy, yy = bell
    determinant = xx * yy - xy * xy
    square = yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy
    if not square < gate * determinant:
        return 0.0
    return math.exp(-0.5 * square / determinant) / (math.tau * math.sqrt(determinant))


@compiled
def _absorb(fit: Record, star: Record, spot: Record, noise: float) -> None:
    """The Kalman update of the three angles, iterated once because a first match may turn them by milliradians."""
    before, spread, ray = vector_of(fit.angles), matrix_of(fit.spread), vector_of(star.ray)
    x, y, by_x, by_y = _project(ray, before)
    along_x, along_y = rotate(spread, by_x), rotate(spread, by_y)
    xx, xy, yy = dot(by_x, along_x) + noise * noise, dot(by_x, along_y), dot(by_y, along_y) + noise * noise
    scale = 1.0 / (xx * yy - xy * xy)
    gain_x = add_scaled(scaled(along_x, yy * scale), along_y, -xy * scale)
    gain_y = add_scaled(scaled(along_y, xx * scale), along_x, -xy * scale)
    move = add_scaled(scaled(gain_x, spot.x - x), gain_y, spot.y - y)
    x, y, _, _ = _project(ray, add_scaled(before, move, 1.0))
    move = add_scaled(scaled(gain_x, spot.x - x + dot(by_x, move)), gain_y, spot.y - y + dot(by_y, move))
    for row in range(3):
        fit.angles[row] += move[row]
        for column in range(row + 1):
            fit.spread[row, column] -= gain_x[row] * along_x[column] + gain_y[row] * along_y[column]
            fit.spread[column, row] = fit.spread[row, column]


@compiled
def match_frame(
    mean: Floats,
    covariance: Floats,
    seed: tuple[int, int],
    caution: float,
    scene: Record,
    stars: Records,
    spots: Records,
    fit: Record,
) -> None:
    """Fill `fit`. `seed` is a star and a spot taken as a pair on trust, or `NONE` twice.

    Where a prediction is not tight, a pair needs odds of `caution` and no rival.
    """
    for row in range(3):
        fit.angles[row] = mean[row]
        for column in range(3):
            fit.spread[row, column] = covariance[row, column]
        fit.spread[row, row] += scene.jitter**2
    for star in range(scene.star_count):
        stars[star].taken = 0
    for spot in range(scene.spot_count):
        spots[spot].taken = 0
    fit.count = fit.clear_count = 0
    fit.score = 0.0

    for _ in range(3):  # a star passed over as too uncertain gets another turn once others have matched
        count_before, passed_over = fit.count, False
        for turn in range(-1, scene.star_count):
            index = turn if turn >= 0 else seed[0]
            if index == NONE or stars[index].taken or fit.count == scene.spot_count:
                continue
            star = stars[index]
            bell = _predict(fit, star, scene.noise)
            chosen, best, rival = NONE, 0.0, 0.0
            first, last, gate = (0, scene.spot_count, GATE) if turn >= 0 else (seed[1], seed[1] + 1, 100.0)
            reach = math.sqrt(gate * bell[2])
            for spot in range(first, last):
                if abs(spots[spot].x - bell[0]) < reach and not spots[spot].taken:
                    density = _likelihood(bell, spots[spot].x - bell[0], spots[spot].y - bell[1], gate)
                    if density > 0.0:
                        density *= star.chance * magnitude_ratio(spots[spot].magnitude, star.magnitude)
                        if density > best:
                            chosen, best, rival = spot, density, best
                        else:
                            rival = max(rival, density)
            if chosen == NONE:
                continue

            tight = bell[2] + bell[4] < 2.0 * TIGHT * (scene.noise**2 + scene.jitter**2)
            odds = best / ((1.0 - star.chance) * scene.stray_density)
            if turn >= 0 and odds < (1.0 if tight else caution):
                passed_over |= not tight
                continue

            taken, neighbour = spots[chosen], 0.0
            for other in range(scene.star_count if turn >= 0 else 0):
                dx, dy = stars[other].x - star.x, stars[other].y - star.y
                # A neighbour well within the noise gives the same answer, so it is no rival.
                apart = abs(dx) < 2.0 * reach and dx * dx + dy * dy > 0.1 * scene.noise**2
                if apart and not stars[other].taken:
                    density = _likelihood(bell, taken.x - bell[0] - dx, taken.y - bell[1] - dy, gate)
                    density *= stars[other].chance * magnitude_ratio(taken.magnitude, stars[other].magnitude)
                    neighbour = max(neighbour, density)
            if turn >= 0 and best < (neighbour if tight else CLEAR_LEAD * max(rival, neighbour)):
                passed_over = True
                continue

            pair, clear = fit.count, best > CLEAR_LEAD * neighbour
            fit.star[pair], fit.spot[pair], fit.density[pair], fit.clear[pair] = index, chosen, math.log(best), clear
            fit.count += 1
            fit.score += math.log(best / scene.stray_density)
            star.taken = taken.taken = 1
            if clear:
                fit.clear_count += 1
                _absorb(fit, star, taken, scene.noise)
        if not passed_over or fit.count == count_before:
            break

    unseen, fit.misses, fit.expected = 1.0, 0.0, 0.0
    for index in range(scene.star_count):
        star = stars[index]
        x, y, xx, _, yy = _predict(fit, star, scene.noise)
        # A straight line stands in for the normal distribution function.
        star.inside = min(max(0.5 + 0.3 * (scene.half_field[0] - abs(x)) / math.sqrt(xx), 0.0), 1.0)
        star.inside *= min(max(0.5 + 0.3 * (scene.half_field[1] - abs(y)) / math.sqrt(yy), 0.0), 1.0)
        fit.expected += star.usual_chance * star.inside
        if not star.taken:
            unseen *= 1.0 - star.chance * star.inside
    fit.misses = math.log(unseen + 1e-300)
    fit.score += fit.misses


@compiled
def measure(fit: Record, scene: Record, stars: Records, spots: Records) -> None:
    """Fill `fit.root` and `fit.blurred` from the clear pairs, linearised about the fitted angles."""
    angles, row = vector_of(fit.angles), scene.row
    for axis in range(3):
        for column in range(4):
            fit.root[axis, column] = 0.0
    for pair in range(fit.count):
        if fit.clear[pair]:
            x, y, by_x, by_y = _project(vector_of(stars[fit.star[pair]].ray), angles)
            spot = spots[fit.spot[pair]]
            for slopes, miss in ((by_x, spot.x - x), (by_y, spot.y - y)):
                row[0], row[1], row[2] = scaled(slopes, 1.0 / scene.noise)
                row[3] = (miss + dot(slopes, angles)) / scene.noise
                add_row(fit.root, row)
    blur(fit.root, scene.jitter, fit.blurred, scene.square[:])
