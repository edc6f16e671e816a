"""Accounts of the sky that compete with a sensor's own estimate: a first lock, a step of the bias, a wrong lock.

A candidate is a copy of the filter that took some detection for some star. Its log-odds are the lesser of two sums.
`frame_odds` treats frames as independent, which is right against false detections. `source_odds` counts each star
once, which is right against something that stays put: a star that the catalog lacks, or a staring camera's hot pixel.

Candidate k is matched in `fits[k]`, and the sensor's own estimate in `fits[OWN]`.
"""

import math

from boresight.arrays import Record, Records
from boresight.compiled import compiled
from boresight.estimation.kalman import copy_estimate
from boresight.sensors.states import AZIMUTH, ELEVATION, ROLL, SCALE
from boresight.stars.bank import MEMBERS, take_frame
from boresight.stars.layouts import ACQUIRING, MAX_CANDIDATES, NONE, RECENT
from boresight.stars.matching import magnitude_ratio, match_frame, measure

OWN = MAX_CANDIDATES
PROMOTION_ODDS = math.log(0.995 / 0.005)
STEP_INTERVAL_S = 5000.0
"""The expected time between steps."""
STEP_SIGMAS_RAD = (4e-5, 2e-4, 1e-3, 6e-3)
BLIND_ODDS = math.log(0.01)
"""However many stars are missed, the camera may just be covered, or not pointing where it says."""

_SEED_ODDS, _DEATH_ODDS = -8.0, -14.0
_CAUTION = 10.0
_SEEDS_PER_FRAME, _PAIRS_PER_FRAME = 24, 2_000_000  # the most effort that a search may take
_NO_STEP, _AFRESH = len(STEP_SIGMAS_RAD), len(STEP_SIGMAS_RAD) + 1
_ODDS, _STEP_VARIANCE, _PEAK, _NARROWNESS = range(4)  # the columns of `scene.origins`


@compiled
def step_probability(sensor: Record, time_ns: int) -> float:
    """That the bias has taken a step of one of the sizes since the last star, or lies that far outside its prior."""
    unwatched_s = max((time_ns - sensor.last_star_ns) * 1e-9, 1.0)
    return (0.01 if sensor.state == ACQUIRING else min(unwatched_s / STEP_INTERVAL_S, 0.3)) / len(STEP_SIGMAS_RAD)


@compiled
def is_convincing(sensor: Record, candidate: Record, odds: float, fit: Record) -> bool:
    """Whether a candidate with these log-odds and this frame's `fit` should become the sensor's estimate.

    A sensor that keeps missing its stars, as with a wrong attitude, offers chance a new try in every frame. So each
    star missed raises the bar.
    """
    doubt = min(max(sensor.missed_stars - 2.0, 0.0), 8.0)
    # Two detections that each fit once are more easily chance than one that fits twice.
    sightings = min(candidate.sources + 1, 3) + 0.5 * doubt
    enough = candidate.sightings >= max(sightings, 2.0) and fit.count > min(0.3 * fit.expected, 4.0)
    return enough and odds > PROMOTION_ODDS + doubt


@compiled
def start_candidate(sensor: Record, candidates: Records, scene: Record, odds: float, step_variance: float) -> int:
    """Put a copy of the sensor's estimate, after a step, in a free place or the weakest one's. Returns the place."""
    place = 0
    for other in range(MAX_CANDIDATES):
        if not candidates[other].alive:
            place = other
            break
        if candidates[other].odds < candidates[place].odds:
            place = other
    candidate = candidates[place]
    copy_estimate(sensor.mean[:], sensor.covariance[:], scene.size, candidate.mean[:], candidate.covariance[:])
    for axis in range(3):  # a knock may turn the camera about its boresight too
        candidate.covariance[axis, axis] += step_variance
    for member in range(MEMBERS):
        candidate.weights[member] = sensor.weights[member]
    candidate.alive, candidate.step_variance, candidate.lead_star = 1, step_variance, NONE
    candidate.born_ns = candidate.seen_ns = scene.time_ns
    candidate.odds = candidate.frame_odds = candidate.source_odds = odds
    candidate.miss_odds = candidate.misses = 0.0
    candidate.afresh = candidate.sightings = candidate.sources = candidate.agreements = 0
    return place


@compiled
def try_candidate(
    candidates: Records, place: int, seed: tuple[int, int], scene: Record, stars: Records, spots: Records, fits: Records
) -> None:
    """Match the frame under one candidate, and bring its odds and its estimate up to date."""
    candidate, fit, own = candidates[place], fits[place], fits[OWN]
    match_frame(candidate.mean[:], candidate.covariance[:], seed, _CAUTION, scene, stars, spots, fit)

    log_strays, own_misses = math.log(scene.stray_density), max(own.misses, BLIND_ODDS)
    own_matches, shared = own.score - own.misses, 0
    candidate.frame_odds += fit.score - own_matches - own_misses
    candidate.source_odds -= own_matches
    for pair in range(fit.count):
        star, followed = stars[fit.star[pair]], False
        for source in range(min(candidate.sources, RECENT)):
            followed |= candidate.followed[source] == star.entry
        if star.held_spot == fit.spot[pair]:  # both call it this star, so each sighting does say who is nearer
            candidate.source_odds += fit.density[pair] - log_strays
            shared += 1
        elif not followed:
            candidate.source_odds += fit.density[pair]
            candidate.followed[candidate.sources % RECENT] = star.entry
            candidate.sources += 1
    if fit.count:
        candidate.miss_odds = fit.misses - own_misses
        candidate.lead_star, candidate.misses = stars[fit.star[0]].entry, 0.0
        candidate.seen_ns = scene.time_ns
        candidate.sightings += fit.count
        candidate.agreements += shared == fit.count
    else:
        for star in range(scene.star_count):
            # A star that it has never seen may just be invisible, so missing that counts for less.
            weight = 1.0 if stars[star].entry == candidate.lead_star else 0.2 * stars[star].usual_chance
            candidate.misses += weight * stars[star].inside
    by_source = candidate.source_odds + candidate.miss_odds - candidate.sources * math.log(scene.fixed_density)
    candidate.frame_odds = min(candidate.frame_odds, by_source + 10.0)
    candidate.odds = min(candidate.frame_odds, by_source)

    unseen_s = (scene.time_ns - candidate.seen_ns) * 1e-9
    if (
        not candidate.odds > _DEATH_ODDS
        or candidate.sightings == 0
        or candidate.misses > min(2 * candidate.sightings - 1, 10)
        or candidate.agreements > 30
        or unseen_s > (900.0 if candidate.sightings > 1 or candidate.odds > 0.0 else 30.0)
    ):
        candidate.alive = 0
    elif fit.count:
        measure(fit, scene, stars, spots)
        take_frame(candidate.mean[:], candidate.covariance[:], fit.blurred[: fit.rows], scene)


@compiled
def drop_twins(candidates: Records, place: int, fits: Records) -> None:
    """Two candidates with the same pair have become one account, and must not split its odds."""
    fit = fits[place]
    for other in range(MAX_CANDIDATES if fit.count else 0):
        if other != place and candidates[other].alive and candidates[place].alive:
            shared = 0
            for pair in range(fits[other].count):
                for mine in range(min(fit.count, 4)):
                    shared += fits[other].star[pair] == fit.star[mine] and fits[other].spot[pair] == fit.spot[mine]
            if 2 * shared > min(fit.count, fits[other].count, 4):
                candidates[other if candidates[other].odds < candidates[place].odds else place].alive = 0


@compiled
def list_origins(sensor: Record, scene: Record) -> None:
    """Fill `scene.origins` with the ways in which a star could be somewhere else, each as a round bell curve."""
    lever = 0.5 * (scene.half_field[0] ** 2 + scene.half_field[1] ** 2)
    stepped, scale = step_probability(sensor, scene.time_ns), scene.layout.first[SCALE]
    for origin in range(_AFRESH + 1):
        covariance, chance, step_variance = sensor.covariance, 1.0, 0.0
        if origin < _NO_STEP:
            chance, step_variance = stepped, STEP_SIGMAS_RAD[origin] ** 2
        elif origin == _AFRESH:
            covariance = sensor.prior_covariance
            chance = 0.0 if sensor.state == ACQUIRING else 0.02 * 0.01 ** min(sensor.stars_since_lock - 1, 3)
        variance = 0.5 * (covariance[AZIMUTH, AZIMUTH] + covariance[ELEVATION, ELEVATION]) + step_variance
        variance += lever * (covariance[ROLL, ROLL] + covariance[scale, scale] * scene.layout.count[SCALE])
        variance += scene.noise**2 + scene.jitter**2
        row = scene.origins[origin]
        row[_ODDS], row[_STEP_VARIANCE] = math.log(chance + 1e-300), step_variance
        row[_PEAK], row[_NARROWNESS] = row[_ODDS] - math.log(math.tau * variance), 0.5 / variance


@compiled
def next_seed(
    sensor: Record, candidates: Records, after: int, scene: Record, stars: Records, spots: Records, fits: Records
) -> tuple[int, int]:
    """Start a candidate for the next plausible pair that none holds yet.

    Pairs are numbered `star * spot_count + spot`. Returns the pair's number and the candidate's place, or `NONE` twice.
    """
    origins = scene.origins
    shift_x, shift_y = (
        sensor.mean[AZIMUTH] - sensor.prior_mean[AZIMUTH],
        sensor.mean[ELEVATION] - sensor.prior_mean[ELEVATION],
    )
    needed = _SEED_ODDS + max(fits[OWN].misses, BLIND_ODDS)
    needed_stray, needed_fixed = needed + math.log(scene.stray_density), needed + math.log(scene.fixed_density)
    first_star, first_spot = divmod(after + 1, scene.spot_count)
    for index in range(first_star, scene.star_count):
        star = stars[index]
        for spot in range(first_spot if index == first_star else 0, scene.spot_count):
            dx, dy = spots[spot].x - star.x, spots[spot].y - star.y
            chosen = _AFRESH
            best = origins[chosen, _PEAK] - origins[chosen, _NARROWNESS] * ((dx + shift_x) ** 2 + (dy + shift_y) ** 2)
            for origin in range(_AFRESH):
                density = origins[origin, _PEAK] - origins[origin, _NARROWNESS] * (dx * dx + dy * dy)
                if density > best:
                    chosen, best = origin, density
            spare = best - (needed_fixed if spots[spot].fixed else needed_stray)
            if spare < -2.0 or star.held_spot == spot:
                continue
            if spare + math.log(star.chance * magnitude_ratio(spots[spot].magnitude, star.magnitude)) < 0.0:
                continue
            held = False
            for other in range(MAX_CANDIDATES):
                for pair in range(fits[other].count if candidates[other].alive else 0):
                    held |= fits[other].star[pair] == index and fits[other].spot[pair] == spot
            if held:
                continue
            odds, step_variance = origins[chosen, _ODDS], origins[chosen, _STEP_VARIANCE]
            place = start_candidate(sensor, candidates, scene, odds, step_variance)
            if chosen == _AFRESH:
                candidate = candidates[place]
                copy_estimate(
                    sensor.prior_mean[:],
                    sensor.prior_covariance[:],
                    scene.size,
                    candidate.mean[:],
                    candidate.covariance[:],
                )
                candidate.afresh, candidate.step_variance = 1, sensor.prior_covariance[AZIMUTH, AZIMUTH]
            return index * scene.spot_count + spot, place
    return NONE, NONE


@compiled
def strongest(candidates: Records) -> tuple[int, float]:
    """The best candidate's place, or `NONE`, and its log-odds against all other accounts together."""
    best = NONE
    for place in range(MAX_CANDIDATES):
        if candidates[place].alive and (best == NONE or candidates[place].odds > candidates[best].odds):
            best = place
    if best == NONE:
        return NONE, -math.inf
    others = math.exp(-candidates[best].odds)
    for place in range(MAX_CANDIDATES):
        if candidates[place].alive and place != best:
            others += math.exp(candidates[place].odds - candidates[best].odds)
    return best, -math.log(others + 1e-300)


@compiled
def compete(
    sensor: Record, candidates: Records, surprise: float, scene: Record, stars: Records, spots: Records, fits: Records
) -> tuple[int, float]:
    """Give the frame to every candidate, and start new ones if the sensor's own estimate explains it badly.

    `surprise` is the variance of the step that the stars matched by that estimate suggest, or zero. Returns what
    `strongest` does.
    """
    own = fits[OWN]
    stepping = False
    for place in range(MAX_CANDIDATES):
        fits[place].count = 0
        stepping |= candidates[place].alive and candidates[place].agreements > 0 and candidates[place].odds > -7.0
    if surprise > 0.0 and not stepping:
        odds = math.log(step_probability(sensor, scene.time_ns))
        start_candidate(sensor, candidates, scene, odds, surprise)
    seeds = 0
    if scene.spot_count > own.count and (own.count == 0 or own.score < 0.0):
        seeds = min(_SEEDS_PER_FRAME, 4 + _PAIRS_PER_FRAME // (1 + scene.star_count * scene.spot_count))
        seeds = int(scene.effort * seeds)
        list_origins(sensor, scene)
    pair = sensor.seed_star * scene.spot_count - 1
    for turn in range(MAX_CANDIDATES + seeds):
        place, seed = turn, (NONE, NONE)
        if turn >= MAX_CANDIDATES:
            pair, place = next_seed(sensor, candidates, pair, scene, stars, spots, fits)
            if pair == NONE:
                break
            seed = divmod(pair, scene.spot_count)
        if candidates[place].alive:
            try_candidate(candidates, place, seed, scene, stars, spots, fits)
            drop_twins(candidates, place, fits)
            if candidates[place].alive and candidates[place].odds > 50.0:
                seeds = 0
        if turn >= MAX_CANDIDATES - 1 and seeds == 0:
            break
    sensor.seed_star = pair // scene.spot_count + 1 if seeds and pair != NONE else 0
    return strongest(candidates)
