"""One frame's stars taken into a sensor's estimate, and what that does to the sensor's state."""

import math

from boresight.arrays import Record, Records
from boresight.compiled import compiled
from boresight.estimation.kalman import copy_estimate
from boresight.sensors.states import AZIMUTH, ELEVATION, ROLL
from boresight.stars.bank import restart_bank, take_frame, update_bank, weigh_jump
from boresight.stars.candidates import OWN, compete, is_convincing, step_probability
from boresight.stars.information import VALUE
from boresight.stars.layouts import (
    ACQUIRING,
    BIAS_STEP,
    COASTING,
    HEALTH_MEMORY_S,
    LOCK_ACQUIRED,
    LOCK_LOST,
    LOCKED,
    LOST,
    MAX_CANDIDATES,
    NONE,
)
from boresight.stars.matching import match_frame, measure
from boresight.stars.residuals import learn_residuals
from boresight.stars.scene import in_field

COASTING_AFTER_S = 30.0
LOST_AFTER_STARS, LOST_AFTER_FRAMES = 3.5, 12
"""A lock is lost when so many different stars have been missed, over so many frames that did have detections."""

_CAUTION = 1000.0
_CAUTIOUS_DENSITY = 3000.0  # per steradian: however clean the sky has been, a loose match must beat this many strays
_SURPRISING_NIS = 10.0
_USUAL_DRIFT_RADPS = 2e-7  # of a swing of 0.2 mrad in each low orbit


@compiled
def take_stars(sensor: Record, candidates: Records, frame: Record, scratch: tuple, news: Record) -> tuple[int, int]:
    """Match the frame and update the estimate.

    Returns the place in `fits` of the matches that went into the estimate, and of the likeliest ones.
    """
    scene, stars, spots, fits = scratch
    own = fits[OWN]
    caution = _CAUTION * max(_CAUTIOUS_DENSITY / scene.stray_density, 1.0)
    match_frame(sensor.mean[:], sensor.covariance[:], (NONE, NONE), caution, scene, stars, spots, own)
    for pair in range(own.count):
        stars[own.star[pair]].held_spot = own.spot[pair]
    nis = square = 0.0
    if own.clear_count:
        measure(own, scene, stars, spots)
        copy_estimate(sensor.mean[:], sensor.covariance[:], scene.size, scene.mean[:], scene.covariance[:])
        nis = take_frame(scene.mean[:], scene.covariance[:], own.blurred[: own.rows], scene)[0]
        azimuth, elevation = measured_angles(own, scene.view_size)
        square = 0.5 * ((azimuth - sensor.mean[AZIMUTH]) ** 2 + (elevation - sensor.mean[ELEVATION]) ** 2)

    surprise = square if nis > _SURPRISING_NIS + 2.0 * max(own.rows - 3, 0) else 0.0
    best, odds = compete(sensor, candidates, surprise, scene, stars, spots, fits)
    if best != NONE and is_convincing(sensor, candidates[best], odds, fits[best]):
        _promote(sensor, candidates[best], frame, scene, news)
        for place in range(MAX_CANDIDATES):
            candidates[place].alive = 0
        _note_stars(sensor, scene, stars, fits[best], news)
        return best, best

    if own.clear_count:
        update_bank(sensor, own.blurred[: own.rows], frame, scene)
        learn_residuals(sensor, own, scene, spots)
        sensor.innovations_sum += 1.0
        sensor.nis_sum += nis / own.rows
        sensor.innovation_square_sum += square
    # One match among many misses is chance, and says nothing for the lock.
    if own.count and (own.score > 0.0 or own.expected < 3.0 * own.count):
        _note_stars(sensor, scene, stars, own, news)
    elif scene.spot_count > own.count and own.expected > 0.5:
        _note_misses(sensor, scene, stars, own, news)
    likely = best != NONE and candidates[best].sightings > 1 and candidates[best].frame_odds > 0.0
    return OWN, best if likely else OWN


@compiled
def measured_angles(fit: Record, view_size: int) -> tuple[float, float]:
    """Azimuth and elevation from the frame's stars alone, given the roll and the lens."""
    root, first, second = fit.root, fit.root[0, VALUE], fit.root[1, VALUE]
    for term in range(ROLL, view_size):
        first, second = first - root[0, term] * fit.errors[term], second - root[1, term] * fit.errors[term]
    elevation = second / root[1, ELEVATION]
    return (first - root[0, ELEVATION] * elevation) / root[0, AZIMUTH], elevation


@compiled
def age_sensor(sensor: Record, time_ns: int, duration_s: float) -> None:
    """Let the health figures fade, and call a sensor coasting once it has gone without stars for a while."""
    kept = math.exp(-duration_s / HEALTH_MEMORY_S)
    sensor.seconds_sum = kept * sensor.seconds_sum + (1.0 - kept) * HEALTH_MEMORY_S
    sensor.frames_sum = kept * sensor.frames_sum + 1.0
    sensor.stars_sum *= kept
    sensor.innovations_sum *= kept
    sensor.nis_sum *= kept
    sensor.innovation_square_sum *= kept
    if sensor.state == LOCKED and (time_ns - sensor.last_star_ns) * 1e-9 > COASTING_AFTER_S:
        sensor.state = COASTING


@compiled
def _promote(sensor: Record, candidate: Record, frame: Record, scene: Record, news: Record) -> None:
    if sensor.state != ACQUIRING and candidate.step_variance > 0.0:
        news.step[0], news.step[1] = (
            candidate.mean[AZIMUTH] - sensor.mean[AZIMUTH],
            candidate.mean[ELEVATION] - sensor.mean[ELEVATION],
        )
        news.step_ns = candidate.born_ns
        if not candidate.afresh:
            # The estimate follows either way, but a small change that took long to show may as well be a drift.
            least = scene.noise + _USUAL_DRIFT_RADPS * (scene.time_ns - candidate.born_ns) * 1e-9
            news.kinds |= BIAS_STEP if math.hypot(news.step[0], news.step[1]) > least else 0
            weigh_jump(sensor, candidate, step_probability(sensor, candidate.born_ns), frame, scene)
        elif sensor.state != LOST:
            news.kinds |= LOCK_LOST
            sensor.state = LOST
    sensor.step_variance += candidate.step_variance
    if candidate.sources:
        sensor.stars_since_lock, sensor.last_star = candidate.sources - 1, NONE
    restart_bank(sensor, scene.size, candidate.mean[:], candidate.covariance[:], candidate.weights[:])


@compiled
def _note_stars(sensor: Record, scene: Record, stars: Records, fit: Record, news: Record) -> None:
    if sensor.state in (ACQUIRING, LOST):
        news.kinds |= LOCK_ACQUIRED
    brightest = stars[fit.star[0]].entry
    sensor.stars_since_lock = max(sensor.stars_since_lock + (brightest != sensor.last_star), fit.count)
    sensor.watched_s += min((scene.time_ns - sensor.last_star_ns) * 1e-9, 2.0 * COASTING_AFTER_S)
    sensor.state, sensor.last_star, sensor.last_star_ns = LOCKED, brightest, scene.time_ns
    sensor.stars_sum += fit.count
    sensor.missed_frames, sensor.missed_stars, sensor.missed_star, sensor.earth_frames = 0, 0.0, NONE, 0


@compiled
def _note_misses(sensor: Record, scene: Record, stars: Records, own: Record, news: Record) -> None:
    sensor.missed_frames += 1
    sensor.missed_stars = max(sensor.missed_stars, own.expected - 1.0)
    for index in range(scene.star_count):
        star = stars[index]
        if in_field(star, scene):
            if star.entry != sensor.missed_star and star.usual_chance > 0.7:
                sensor.missed_star = star.entry
                sensor.missed_stars += star.usual_chance
            break
    lost = sensor.missed_frames >= LOST_AFTER_FRAMES and sensor.missed_stars >= LOST_AFTER_STARS
    if lost and sensor.state in (LOCKED, COASTING):
        sensor.state = LOST
        news.kinds |= LOCK_LOST
