"""Starting a track from sightings alone: from a radar's pass, two sensors' crossing rays, or the bend in one arc."""

import math
from typing import NamedTuple

import numpy as np

from boresight.arrays import Integers, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, POSITION, POSITION_XYZ, VELOCITY, propagate
from boresight.estimation.arcs import Arc, arcs_of
from boresight.estimation.first_orbit import (
    clear_best,
    crossing_guess,
    is_possible,
    laplace_guesses,
    level_guesses,
    part_of,
    thinned,
)
from boresight.estimation.orbit_fit import Fit, fit_orbit_robustly
from boresight.records import SECOND_NS
from boresight.sensors.radar import RANGE
from boresight.tracking.estimate import with_forces
from boresight.tracking.settling import Settled, settle
from boresight.tracking.sighting import NOTABLE_SCATTER

FEWEST_SIGHTINGS, FEWEST_OF_A_SENSOR = 6, 3
FEWEST_FIXES = 4  # echoes with both angles and a range
RETRY_GROWTH = 1.5
CROSSING_WINDOW_S = 120.0
SHORTEST_ARC_S, RECENT_ARC_S, LONGEST_ARC_S = 30.0, 600.0, 6 * 3600.0
ARC_SAMPLES = 32

# An orbit is offered only when its error is small enough to be Gaussian, and no other orbit fits nearly as well.
CROSSING_RANGE_SHARE, ARC_RANGE_SHARE, LARGEST_SPEED_SIGMA_MPS = 0.05, 0.01, 100.0
# Noise beyond what is declared is believed only of many sightings, since a few fit a wrong orbit just as well.
FEWEST_TO_LEARN_NOISE, MOST_NOISE_SCALE, MOST_OUTLIERS = 20, 10.0, 0.25

TOO_FEW = f"a first orbit needs {FEWEST_SIGHTINGS} sightings within {LONGEST_ARC_S / 3600:g} hours"
_TOO_SHORT = f"{TOO_FEW}, and over {SHORTEST_ARC_S:g} s or more if they are from one sensor"
_NO_FIT = "no orbit passes through its sightings, so a sensor's description or the label may be wrong"
_NO_DIRECTION = "ranges alone give no first orbit"
_RIVALS = "orbits at different ranges fit its sightings equally well, so the arc is too short"


class Start(NamedTuple):
    settled: Settled
    used: Records
    """The sightings that it rests on."""


def next_attempt(pool: Records, tried: int) -> int:
    """How many of the waiting sightings the next attempt should have, when the last had `tried`.

    Attempts thin out as they fail, but a new sensor is worth one as soon as it has a few sightings. They start afresh
    with each night.
    """
    sensors, times_ns = pool["sensor"], pool["time_ns"]
    stale = int(times_ns.searchsorted(times_ns[min(tried, len(pool) - 1)] - int(LONGEST_ARC_S * SECOND_NS)))
    count = stale + max(FEWEST_SIGHTINGS, int((tried - stale) * RETRY_GROWTH))
    if pool["echo"][tried:count, RANGE].any():  # a radar's pass is soon over, and each is a fresh chance
        fixes = np.flatnonzero(_are_fixes(pool[:count]))
        for visit in np.split(fixes, np.flatnonzero(np.diff(times_ns[fixes]) > RECENT_ARC_S * SECOND_NS) + 1):
            places = visit[FEWEST_FIXES - 1 :: FEWEST_FIXES]
            count = min([count, *(places[places >= tried] + 1).tolist()])
    if tried:
        for sensor in set(sensors[tried:count].tolist()):
            places = np.flatnonzero(sensors[:count] == sensor)
            if len(places) >= FEWEST_OF_A_SENSOR and places[FEWEST_OF_A_SENSOR - 1] >= tried:
                count = int(places[FEWEST_OF_A_SENSOR - 1]) + 1
    return count


def initiate(sightings: Records, environment: Environment) -> Start | str:
    """A consistent estimate from the newest of `sightings`, or else why they cannot bear one yet."""
    whole = _within(sightings, RECENT_ARC_S)
    fixes, by_radar = whole.compress(_are_fixes(whole)), None
    if len(fixes) >= FEWEST_FIXES:
        newest = fixes[-max(FEWEST_FIXES, len(_within(fixes, CROSSING_WINDOW_S))) :]
        guess = crossing_guess(arcs_of(newest), int(whole["time_ns"][-1]))
        by_radar = _start_from(whole, guess, CROSSING_RANGE_SHARE, environment)
    if isinstance(by_radar, Start):
        return by_radar
    aimed = ~np.isnan(sightings["echo"][:, :RANGE]).any(axis=1)
    if not aimed[-1] or (by_radar and len(fixes) == len(whole)):
        return by_radar or _NO_DIRECTION
    return _from_directions(sightings if aimed.all() else sightings.compress(aimed), environment)


def _are_fixes(sightings: Records) -> np.ndarray:
    echoes = sightings["echo"]
    return (echoes[:, RANGE] > 0.0) & ~np.isnan(echoes[:, :RANGE]).any(axis=1)


def _fewest(sightings: Records) -> int:
    return FEWEST_FIXES if np.count_nonzero(_are_fixes(sightings)) >= FEWEST_FIXES else FEWEST_SIGHTINGS


def _from_directions(sightings: Records, environment: Environment) -> Start | str:
    recent, found = _within(sightings, CROSSING_WINDOW_S), None
    if len(set(recent["sensor"].tolist())) > 1:
        # The newer half alone gets past a burn among the older ones.
        for used in (recent, recent[len(recent) // 2 :]):
            if not isinstance(found, Start) and len(used) >= FEWEST_SIGHTINGS:
                guess = crossing_guess(arcs_of(used), int(used["time_ns"][-1]))
                found = _start_from(used, guess, CROSSING_RANGE_SHARE, environment)
    if not isinstance(found, Start):
        alone = _from_arc(_within(sightings, LONGEST_ARC_S), environment)
        return alone if isinstance(alone, Start) else found or alone
    whole = _within(sightings, RECENT_ARC_S)
    if len(whole) > len(used) and found.settled.estimate.time_ns == whole["time_ns"][-1]:
        better = _start_from(whole, found.settled.estimate.mean[:ORBIT], CROSSING_RANGE_SHARE, environment)
        return better if isinstance(better, Start) else found
    return found


def _within(sightings: Records, span_s: float) -> Records:
    times_ns = sightings["time_ns"]
    return sightings[np.searchsorted(times_ns, times_ns[-1] - int(span_s * SECOND_NS)) :]


def _newest(arc: Arc, span_s: float) -> Integers:
    first = int(arc.times_ns.searchsorted(arc.times_ns[-1] - int(span_s * SECOND_NS)))
    return arc.rows[max(min(first, len(arc.rows) - 2 * FEWEST_OF_A_SENSOR), 0) :]


def _from_arc(sightings: Records, environment: Environment) -> Start | str:
    arcs, epoch_ns = arcs_of(sightings), int(sightings["time_ns"][-1])
    own = max(arcs, key=lambda arc: (len(arc.rows) >= FEWEST_OF_A_SENSOR, arc.rows[-1]))
    too_short = epoch_ns - sightings["time_ns"][0] < SHORTEST_ARC_S * SECOND_NS
    if too_short or len(sightings) < FEWEST_SIGHTINGS or len(own.rows) < FEWEST_OF_A_SENSOR:
        return _TOO_SHORT
    recent, sample = (
        thinned(part_of(own, _newest(own, RECENT_ARC_S)), ARC_SAMPLES),
        [thinned(arc, ARC_SAMPLES) for arc in arcs],
    )
    guesses = [*laplace_guesses(recent, epoch_ns), *level_guesses(part_of(own, _newest(own, SHORTEST_ARC_S)), epoch_ns)]
    near: list[Fit] = []
    for guess in guesses:
        # A short arc has the wider basin, so it brings the guess near before the whole arc is tried.
        fit = fit_orbit_robustly([recent], epoch_ns, guess, None) if is_possible(guess) else None
        if fit and _is_plausible(fit) and all(fit.distance_to(other) > 0.02 * fit.range_m for other in near):
            near.append(fit)
    refits = (fit_orbit_robustly(sample, epoch_ns, with_forces(fit.mean), environment) for fit in near)
    fits = [fit for fit in refits if fit and _is_plausible(fit)]
    if not (best := clear_best(fits)):
        return _RIVALS if fits else _NO_FIT
    return _start_from(sightings, best.mean[:ORBIT], ARC_RANGE_SHARE, environment)


def _is_plausible(fit: Fit) -> bool:
    """The sensor itself fits any arc."""
    return is_possible(fit.mean) and fit.range_m > 1e3 and fit.scales.max() < 3.0 * MOST_NOISE_SCALE


def _start_from(sightings: Records, guess: np.ndarray, range_share: float, environment: Environment) -> Start | str:
    """Find the outliers with a robust fit, and filter the rest."""
    arcs, epoch_ns = arcs_of(sightings), int(sightings["time_ns"][-1])
    fit = fit_orbit_robustly(arcs, epoch_ns, with_forces(guess), environment)
    if fit is None or np.count_nonzero(~fit.kept) > MOST_OUTLIERS * len(sightings):
        return _NO_FIT
    used = sightings.compress(fit.kept[np.argsort(np.concatenate([arc.rows for arc in arcs]))])
    if len(used) < _fewest(used):
        return TOO_FEW
    state = propagate(with_forces(fit.mean), epoch_ns, int(used["time_ns"][-1]), environment)[0]
    settled = settle(used, state, environment)
    if settled and len(used) >= FEWEST_TO_LEARN_NOISE:
        scatter = max(settled.estimate.slots["scatter"].max(), fit.scales.max() ** 2)
        if NOTABLE_SCATTER < scatter < MOST_NOISE_SCALE**2:
            settled = settle(used, state, environment, scatter=scatter)
    if not settled:
        return _NO_FIT
    settled.anchor.book["outliers"] = len(sightings) - len(used)
    settled.estimate.book["outliers"] = settled.rows["outliers"] = len(sightings) - len(used)
    return _objection(settled, used, range_share) or Start(settled, used)


def _objection(settled: Settled, sightings: Records, range_share: float) -> str:
    book, mean, variances = settled.estimate.book[0], settled.estimate.mean, settled.estimate.covariance.diagonal()
    freedom, range_m = book["values"] - ORBIT, math.dist(mean[POSITION_XYZ], sightings["position"][-1])
    position_m, speed_mps = (math.sqrt(variances[first : first + 3].sum()) for first in (POSITION, VELOCITY))
    allowance = 2.5 if book["first_scatter"] > 1.0 else 1.5  # for long tails
    if book["taken"] < _fewest(sightings) or not book["misfit"] < allowance * freedom + 5 * math.sqrt(
        2 * max(freedom, 0)
    ):
        return _NO_FIT
    if not (position_m < range_share * range_m and speed_mps < LARGEST_SPEED_SIGMA_MPS):
        return (
            f"its sightings fix it only to {position_m / 1e3:,.0f} km and {speed_mps:,.0f} m/s, where a track needs"
            f" {range_share * range_m / 1e3:,.0f} km and {LARGEST_SPEED_SIGMA_MPS:g} m/s, so the arc is too short"
        )
    return "" if is_possible(mean) else _NO_FIT
