"""A first orbit from sightings alone: from two sensors' crossing rays, or from the bend in one sensor's arc."""

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M
from boresight.astro.environment import Environment
from boresight.astro.propagation import propagate
from boresight.records import SECOND_NS
from boresight.tracking.settling import Settled, settle

FEWEST_SIGHTINGS, FEWEST_OF_A_SENSOR = 6, 3
RETRY_GROWTH = 1.5
CROSSING_WINDOW_S = 120.0
SHORTEST_ARC_S, RECENT_ARC_S, LONGEST_ARC_S = 30.0, 600.0, 6 * 3600.0
ARC_SAMPLES = 24
TRIAL_RANGES_M = np.geomspace(2e5, 5e7, 9)

# An orbit is offered only when its error is small enough to be Gaussian, and no other orbit fits nearly as well.
CROSSING_RANGE_SHARE, ARC_RANGE_SHARE, LARGEST_SPEED_SIGMA_MPS = 0.05, 0.01, 100.0
CLEAR_MISFIT_LEAD = 25.0


def next_attempt(sensors: Integers, tried: int) -> int:
    """How many of the waiting sightings the next attempt should have, when the last had `tried`.

    Attempts thin out as they fail, but a new sensor is worth one as soon as it has a few sightings.
    """
    count = max(FEWEST_SIGHTINGS, int(tried * RETRY_GROWTH))
    if tried:
        for sensor in set(sensors[tried:count].tolist()):
            places = np.flatnonzero(sensors[:count] == sensor)
            if len(places) >= FEWEST_OF_A_SENSOR and places[FEWEST_OF_A_SENSOR - 1] >= tried:
                count = int(places[FEWEST_OF_A_SENSOR - 1]) + 1
    return count


def initiate(sightings: Records, environment: Environment) -> tuple[Settled, int] | None:
    """An honest estimate from the last so many of `sightings`, and their number; None if they cannot bear one yet."""
    recent = _within(sightings, CROSSING_WINDOW_S)
    found = None
    if len(set(recent["sensor"].tolist())) > 1:
        # The newer half alone gets past an outlier or a burn among the older ones.
        for used in (recent, recent[len(recent) // 2 :]):
            if found is None and len(used) >= FEWEST_SIGHTINGS:
                found = settle(used, _cross_rays(used), environment)
                found = found if found and _is_honest(found, used, CROSSING_RANGE_SHARE) else None
                count = len(used)
    if found is None:
        return _from_arc(_within(sightings, LONGEST_ARC_S), environment)
    if count < len(sightings):
        whole = _within(sightings, RECENT_ARC_S)
        better = settle(whole, found.estimate.mean, environment)
        if better and _is_honest(better, whole, CROSSING_RANGE_SHARE):
            return better, len(whole)
    return found, count


def _within(sightings: Records, span_s: float) -> Records:
    times_ns = sightings["time_ns"]
    return sightings[np.searchsorted(times_ns, times_ns[-1] - int(span_s * SECOND_NS)) :]


def _directions(sightings: Records) -> tuple[Floats, Floats]:
    """Each sighting's seconds from the last, and its GCRF direction with the sensor's bias roughly taken out."""
    rays = sightings["ray"].copy()
    rays[:, :2] -= sightings["bias"][:, :2]
    seconds = (sightings["time_ns"] - sightings["time_ns"][-1]) * 1e-9
    return seconds, np.einsum("nij,nj->ni", sightings["camera_to_gcrf"], rays)


def _cross_rays(sightings: Records) -> Floats:
    """The state at the last sighting whose short arc passes closest to all the rays."""
    seconds, directions = _directions(sightings)
    lengths = np.einsum("ni,ni->n", directions, directions)
    across = np.eye(3) - directions[:, :, None] * (directions / lengths[:, None])[:, None, :]
    design = np.concatenate([across, across * seconds[:, None, None]], axis=2).reshape(-1, 6)
    solver = np.linalg.solve(design.T @ design + 1e-12 * np.eye(6), design.T)
    state = solver @ np.einsum("nij,nj->ni", across, sightings["position"]).ravel()
    radius = max(float(np.linalg.norm(state[:3])), EARTH_RADIUS_M)
    fall = -0.5 * EARTH_GM / radius**3 * seconds[:, None] ** 2 * state[:3]
    return state - solver @ np.einsum("nij,nj->ni", across, fall).ravel()


def _from_arc(sightings: Records, environment: Environment) -> tuple[Settled, int] | None:
    if sightings["time_ns"][-1] - sightings["time_ns"][0] < SHORTEST_ARC_S * SECOND_NS:
        return None
    recent, sample = _thinned(_within(sightings, RECENT_ARC_S)), _thinned(sightings)
    fits = []
    for guess in _circular_guesses(sightings, environment):
        # A short arc has the wider basin, so it brings the guess near before the whole arc is tried.
        near = settle(recent, guess, environment, iterations=12)
        fit = settle(sample, near.estimate.mean if near else guess, environment, iterations=12)
        if fit and _is_possible(fit.estimate.mean, sightings):
            fits.append(fit)
    if not fits:
        return None
    best = min(fits, key=_misfit)
    weights = np.linalg.inv(best.estimate.covariance[:3, :3])
    for rival in fits:
        apart = rival.estimate.mean[:3] - best.estimate.mean[:3]
        if apart @ weights @ apart > CLEAR_MISFIT_LEAD > _misfit(rival) - _misfit(best):
            return None
    found = settle(sightings, best.estimate.mean, environment)
    return (found, len(sightings)) if found and _is_honest(found, sightings, ARC_RANGE_SHARE) else None


def _thinned(sightings: Records) -> Records:
    return sightings.take(np.unique(np.linspace(0, len(sightings) - 1, ARC_SAMPLES).round().astype(int)))


def _circular_guesses(sightings: Records, environment: Environment) -> list[Floats]:
    """For each trial range, the state at the last sighting that moves as the ray does and neither climbs nor falls."""
    own = sightings.take(np.flatnonzero(sightings["sensor"] == sightings["sensor"][-1]))
    own = own[-max(FEWEST_OF_A_SENSOR, len(_within(own, SHORTEST_ARC_S))) :]
    if len(own) < FEWEST_OF_A_SENSOR:
        return []
    seconds, directions = _directions(own)
    middle = own[len(own) // 2]
    direction, rate, _ = np.polynomial.polynomial.polyfit(seconds - seconds[len(own) // 2], directions, 2)
    guesses = []
    for range_m in TRIAL_RANGES_M:
        position, sideways = middle["position"] + range_m * direction, middle["velocity"] + range_m * rate
        radius = float(np.linalg.norm(position))
        if radius > EARTH_RADIUS_M:
            # Damped, because along a level ray no range rate changes the climb.
            tilt = position @ direction / radius
            range_rate = -(position @ sideways / radius) * tilt / (tilt**2 + 0.01)
            state = np.concatenate([position, sideways + range_rate * direction])
            if _is_possible(state, own):
                guesses.append(propagate(state, middle["time_ns"], own["time_ns"][-1], environment)[0])
    return guesses


def _is_possible(state: Floats, sightings: Records) -> bool:
    """Above the ground, not far past the speed of escape, and not the sensor itself, which fits any arc."""
    radius, range_m = np.linalg.norm(state[:3]), np.linalg.norm(state[:3] - sightings["position"][-1])
    return bool(radius > 0.99 * EARTH_RADIUS_M and state[3:6] @ state[3:6] < 8 * EARTH_GM / radius and range_m > 1e3)


def _misfit(fit: Settled) -> float:
    return float(fit.estimate.book["misfit"][0])


def _is_honest(fit: Settled, sightings: Records, range_share: float) -> bool:
    variances, offset = fit.estimate.covariance.diagonal(), fit.estimate.mean[:3] - sightings["position"][-1]
    freedom = 2 * len(sightings) - 6
    return bool(
        fit.estimate.book["taken"][0] >= FEWEST_SIGHTINGS
        and _misfit(fit) < 1.5 * freedom + 5 * np.sqrt(2 * freedom)
        and variances[:3].sum() < range_share**2 * (offset @ offset)
        and variances[3:6].sum() < LARGEST_SPEED_SIGMA_MPS**2
        and fit.estimate.mean[:3] @ fit.estimate.mean[:3] > (0.99 * EARTH_RADIUS_M) ** 2
    )
