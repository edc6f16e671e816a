"""Match one frame's detections to stars under one estimate of the bias.

Stars are tried brightest first, and each match tightens the pointing and the lens for the next. A pair's evidence is
its likelihood against that of a stray detection and a missed star.
"""

import math

from boresight.arrays import Floats, Record, Records
from boresight.astro.vectors import Vector, vector_of
from boresight.compiled import compiled
from boresight.estimation.kalman import add_row, copy_estimate, update
from boresight.sensors.camera import DECLARED_LENS, project
from boresight.sensors.measurement import innovation_covariance, list_terms, read_errors
from boresight.sensors.states import SCALE
from boresight.stars.information import VALUE, blur
from boresight.stars.layouts import NONE

GATE = 21.0  # chi-square of two degrees: passes all but 3 in 100,000
TIGHT = 5.0
"""A prediction whose variance is under this many times a detection's is tight: a wrong match would do little harm."""
CLEAR_LEAD = 50.0
"""How much likelier a pair must be than a rival pair to be told from it."""
SCALE_CAUTION, FEWEST_TO_CHECK_SCALE = 1e6, 5.0
MAGNITUDE_SIGMA, MAGNITUDE_OUTLIERS = 0.35, 0.05
STRAY_MAGNITUDE_SPAN = 4.0
RIGHT_SCALE_SIGMA = 1e-4
"""A focal length with no sigma is as likely to be right to this share as to be anywhere within the default sigma."""

Bell = tuple[float, float, float, float, float]
"""A star's x and y, and the xx, xy and yy of the covariance of its detection."""


@compiled
def magnitude_ratio(measured: float, catalog: float) -> float:
    """How much likelier this magnitude is for the star than for a stray."""
    if math.isnan(measured):
        return 1.0
    peak = STRAY_MAGNITUDE_SPAN / (math.sqrt(math.tau) * MAGNITUDE_SIGMA)
    bell = math.exp(-0.5 * ((measured - catalog) / MAGNITUDE_SIGMA) ** 2)
    return MAGNITUDE_OUTLIERS + (1.0 - MAGNITUDE_OUTLIERS) * peak * bell


@compiled
def _linearise(ray: Vector, view: Floats, scene: Record) -> None:
    read_errors(view, 0, scene.view_size, scene.layout, scene.model)
    project(ray, DECLARED_LENS, scene.model)
    list_terms(0, 0, scene.view_size, scene.layout, scene.model)


@compiled
def _predict(fit: Record, ray: Vector, scene: Record) -> Bell:
    model = scene.model
    _linearise(ray, fit.errors[:], scene)
    model.variance[0] = model.variance[1] = scene.noise * scene.noise
    innovation_covariance(fit.spread[:], model)
    return model.value[0], model.value[1], model.spread[0, 0], model.spread[0, 1], model.spread[1, 1]


@compiled
def _mark_near_stars(fit: Record, scene: Record, stars: Records) -> None:
    """Most listed stars lie so far outside the field that no match under this estimate can involve them."""
    reach_x, reach_y = scene.half_field[0] + abs(scene.middle[0]), scene.half_field[1] + abs(scene.middle[1])
    slack = 0.0
    _linearise((reach_x, reach_y, 1.0), fit.errors[:], scene)
    for term in range(scene.view_size):
        lever = abs(scene.model.weights[0, term]) + abs(scene.model.weights[1, term])
        slack += lever * (6.0 * math.sqrt(fit.spread[term, term]) + abs(fit.errors[term] - scene.expected_view[term]))
    slack = 1.5 * slack + 10.0 * scene.noise
    for index in range(scene.star_count):
        star = stars[index]
        star.taken, star.inside, star.near = 0, 0.0, abs(star.x) < reach_x + slack and abs(star.y) < reach_y + slack


@compiled
def _scale_is_open(fit: Record, scene: Record) -> bool:
    """Whether one wrong pair could set the focal length, with too few other stars in view to contradict it."""
    scale = scene.layout.first[SCALE]
    vague = scene.layout.count[SCALE] and fit.spread[scale, scale] * scene.half_field[0] ** 2 > 9.0 * scene.noise**2
    return bool(vague) and scene.expected < FEWEST_TO_CHECK_SCALE


@compiled
def odds_of_right_scale(scale: float, variance: float, layout: Record) -> float:
    """That a focal length with no sigma was right: the densities at 0 after and before the stars (Savage, Dickey)."""
    variance += RIGHT_SCALE_SIGMA**2
    return layout.sigma[SCALE] / math.sqrt(variance) * math.exp(-0.5 * scale * scale / variance)


@compiled
def _with_right_scale(fit: Record, bell: Bell, scene: Record) -> tuple[float, Bell]:
    """After `_predict`: the probability that the declared focal length is right, and the prediction if it is."""
    scale, along_x, along_y = scene.layout.first[SCALE], 0.0, 0.0
    for term in range(scene.view_size):
        along_x += scene.model.weights[0, term] * fit.spread[term, scale]
        along_y += scene.model.weights[1, term] * fit.spread[term, scale]
    error, variance = fit.errors[scale], fit.spread[scale, scale]
    odds, gain = odds_of_right_scale(error, variance, scene.layout), 1.0 / (variance + RIGHT_SCALE_SIGMA**2)
    x, y, xx, xy, yy = bell
    xx, xy, yy = xx - gain * along_x**2, xy - gain * along_x * along_y, yy - gain * along_y**2
    return odds / (1.0 + odds), (x - gain * along_x * error, y - gain * along_y * error, xx, xy, yy)


@compiled
def _likelihood(bell: Bell, dx: float, dy: float, gate: float) -> float:
    """The density of a miss by `dx` and `dy` under what `_predict` gave, or zero outside the gate."""
    _, _, xx, xy, yy = bell
    determinant = xx * yy - xy * xy
    square = yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy
    if not square < gate * determinant:
        return 0.0
    return math.exp(-0.5 * square / determinant) / (math.tau * math.sqrt(determinant))


@compiled
def _whitened_row(axis: int, place: float, view: Floats, scene: Record) -> None:
    """Put one axis of the last linearisation, which was about `view`, in `scene.row` as [a | z]."""
    row, model = scene.row, scene.model
    row[VALUE] = (place - model.value[axis]) / scene.noise
    for term in range(scene.view_size):
        row[term] = model.weights[axis, term] / scene.noise
        row[VALUE] += row[term] * view[term]


@compiled
def _absorb(fit: Record, star: Record, spot: Record, scene: Record) -> None:
    """The Kalman update of the view. A first match may turn it by milliradians, and is then linearised again."""
    size, about = scene.view_size, scene.before[:]
    copy_estimate(fit.errors[:], fit.spread[:], size, scene.mean[:], scene.covariance[:])
    for _ in range(2):
        for term in range(size):
            about[term] = fit.errors[term]
        _linearise(vector_of(star.ray), about, scene)
        copy_estimate(scene.mean[:], scene.covariance[:], size, fit.errors[:], fit.spread[:])
        for axis in range(2):
            _whitened_row(axis, spot.x if axis == 0 else spot.y, about, scene)
            residual = scene.row[VALUE]
            for term in range(size):
                residual -= scene.row[term] * fit.errors[term]
            update(fit.errors[:], fit.spread[:], size, scene.view_states[:size], scene.row[:], residual, scene.gain[:])
        if abs(spot.x - scene.model.value[0]) + abs(spot.y - scene.model.value[1]) < 10.0 * scene.noise:
            break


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
    copy_estimate(mean, covariance, scene.view_size, fit.errors[:], fit.spread[:])
    for axis in range(3):
        fit.spread[axis, axis] += scene.jitter**2
    _mark_near_stars(fit, scene, stars)
    for spot in range(scene.spot_count):
        spots[spot].taken = 0
    fit.count = fit.clear_count = 0
    fit.score = 0.0

    for _ in range(3):  # a star passed over as too uncertain gets another turn once others have matched
        count_before, passed_over = fit.count, False
        for turn in range(-1, scene.star_count):
            index = turn if turn >= 0 else seed[0]
            if index == NONE or stars[index].taken or not stars[index].near or fit.count == scene.spot_count:
                continue
            star = stars[index]
            bell = _predict(fit, vector_of(star.ray), scene)
            scale_is_open, trust, trusting = _scale_is_open(fit, scene), 0.0, bell
            if scale_is_open and scene.scale_is_guess:
                trust, trusting = _with_right_scale(fit, bell, scene)
            chosen, best, rival, needs_scale = NONE, 0.0, 0.0, True
            first, last, gate = (0, scene.spot_count, GATE) if turn >= 0 else (seed[1], seed[1] + 1, 100.0)
            reach = math.sqrt(gate * bell[2])
            for spot in range(first, last):
                if abs(spots[spot].x - bell[0]) < reach and not spots[spot].taken:
                    density = _likelihood(bell, spots[spot].x - bell[0], spots[spot].y - bell[1], gate)
                    if density > 0.0:
                        dx, dy = spots[spot].x - trusting[0], spots[spot].y - trusting[1]
                        trusted = trust * _likelihood(trusting, dx, dy, gate) if trust > 0.0 else 0.0
                        density, doubted = (1.0 - trust) * density + trusted, (1.0 - trust) * density > trusted
                        density *= star.chance * magnitude_ratio(spots[spot].magnitude, star.magnitude)
                        if density > best:
                            chosen, best, rival, needs_scale = spot, density, best, doubted
                        else:
                            rival = max(rival, density)
            if chosen == NONE:
                continue

            tight = bell[2] + bell[4] < 2.0 * TIGHT * (scene.noise**2 + scene.jitter**2)
            odds = best / ((1.0 - star.chance) * scene.stray_density)
            stakes_scale = scale_is_open and needs_scale and not (tight or spots[chosen].fixed)
            if turn >= 0 and odds < (1.0 if tight else max(caution, SCALE_CAUTION * stakes_scale)):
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
                _absorb(fit, star, taken, scene)
        if not passed_over or fit.count == count_before:
            break

    unseen, fit.misses, fit.expected = 1.0, 0.0, 0.0
    for index in range(scene.star_count):
        star = stars[index]
        if not star.near:
            continue
        x, y, xx, _, yy = _predict(fit, vector_of(star.ray), scene)
        # A straight line stands in for the normal distribution function.
        star.inside = min(max(0.5 + 0.3 * (scene.half_field[0] - abs(x - scene.middle[0])) / math.sqrt(xx), 0.0), 1.0)
        star.inside *= min(max(0.5 + 0.3 * (scene.half_field[1] - abs(y - scene.middle[1])) / math.sqrt(yy), 0.0), 1.0)
        fit.expected += star.usual_chance * star.inside
        if not star.taken:
            unseen *= 1.0 - star.chance * star.inside
    fit.misses = math.log(unseen + 1e-300)
    fit.score += fit.misses


@compiled
def measure(fit: Record, scene: Record, stars: Records, spots: Records) -> None:
    """Fill the fit's roots and residuals from the clear pairs, linearised about its view."""
    for row in range(len(fit.root)):
        for column in range(VALUE + 1):
            fit.root[row, column] = 0.0
    fit.rows, fit.freedom = min(2 * fit.clear_count, scene.view_size), 0.0
    for pair in range(fit.count):
        if fit.clear[pair]:
            spot = spots[fit.spot[pair]]
            x, y, xx, _, yy = _predict(fit, vector_of(stars[fit.star[pair]].ray), scene)
            fit.residuals[pair, 0], fit.residuals[pair, 1] = spot.x - x, spot.y - y
            fit.freedom += max(4.0 - (xx + yy) / scene.noise**2, 0.0)
            for axis in range(2):
                _whitened_row(axis, spot.x if axis == 0 else spot.y, fit.errors[:], scene)
                add_row(fit.root[:], scene.view_size, scene.row[:])
    blur(fit.root[:], scene.jitter, fit.blurred[:], scene.corner[:])
