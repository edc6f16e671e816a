"""Which reference orbits a sensor saw, when its bias and its clock are not yet known.

Each pairing of a sighting with a nearby orbit implies a bias. The bias that brings most other sightings onto an orbit
wins; it is then refined, and the sightings are paired again, until nothing changes.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.environment import Environment
from boresight.astro.reference_orbit import ReferenceOrbit
from boresight.bias.batch_fit import ObjectBlock, Problem
from boresight.bias.batch_model import CLOCK, FREQUENCY, SensorModel, true_times
from boresight.records import NO_KEY

# A sensor is calibrated because its declared figures are in doubt, so the search allows for much more than they do.
_WIDER = 5.0
_LEAST_ANGLE_SIGMA_RAD, _LEAST_CLOCK_SIGMA_S = 1e-4, 1.0
_WRONG_TIME_SCALE_SIGMA_S = 15.0  # reaches past the 69 s between TT and UTC
_FIRST_NOISE, _MOST_NOISE = 5.0, 50.0  # as multiples of the declared noise
_GATE = 5.0
_BELOW_HORIZON_M = -20e3  # room for the ellipsoid's approximation and for refraction
_SEED_ORBITS, _SEED_FRAMES, _SEEDS_A_FRAME, _JUDGING_FRAMES = 12, 7, 32, 100
_FEWEST_UNLABELLED, _CLEAR_OF_CHANCE = 5, 5.0
_LEAST_SHARE = 0.3
_AGREEMENT_WEIGHT, _NAME_BONUS, _CLEAR_LEAD = 20.0, 10.0, 3.0  # log odds


@dataclass(frozen=True)
class Identity:
    orbits: Integers
    """For each sighting, the key of the reference orbit that it belongs to, or NO_KEY."""
    rival: int = NO_KEY
    """Another orbit that explains a labelled object nearly as well."""


@dataclass(frozen=True)
class _Pairs:
    """Sightings, each with an orbit that it may belong to, in sigmas of the noise and of the priors."""

    rows: Integers
    orbits: Integers
    residual: Floats
    slopes: Floats

    def misfit(self, shift: Floats, covariance: Floats, noise: float) -> tuple[Floats, Floats]:
        """Each pair's squared Mahalanobis distance, and the logarithm of its covariance's determinant."""
        residual = self.residual - self.slopes @ shift
        spread = self.slopes @ covariance @ self.slopes.swapaxes(1, 2) + noise**2 * np.eye(residual.shape[1])
        distances, volumes = np.zeros((2, len(residual)))
        for value in range(residual.shape[1]):  # each given those before it
            variance, miss = np.maximum(spread[:, value, value], noise**2), residual[:, value]
            distances, volumes = distances + miss * miss / variance, volumes + np.log(variance)
            gain = spread[:, value] / variance[:, None]
            residual, spread = residual - gain * miss[:, None], spread - gain[:, :, None] * spread[:, None, value]
        return distances, volumes

    def take(self, chosen: np.ndarray) -> "_Pairs":
        return _Pairs(self.rows[chosen], self.orbits[chosen], self.residual[chosen], self.slopes[chosen])

    def nearest(self, distances: Floats) -> "_Pairs":
        """Each sighting's best pair within the gate."""
        order = np.argsort(distances)[: np.count_nonzero(distances < _GATE**2)]
        return self.take(order[np.unique(self.rows[order], return_index=True)[1]])


def identify(
    sightings: Records, model: SensorModel, references: Mapping[int, ReferenceOrbit], environment: Environment
) -> Identity:
    """Match one sensor's sightings: either all of one label, or all with none. Positions decide; names break ties."""
    identity = _search(sightings, model, references, environment, _LEAST_CLOCK_SIGMA_S)
    if model.sigma[CLOCK] > 0 and (identity.orbits == NO_KEY).all():
        return _search(sightings, model, references, environment, _WRONG_TIME_SCALE_SIGMA_S)
    return identity


def _search(
    sightings: Records,
    model: SensorModel,
    references: Mapping[int, ReferenceOrbit],
    environment: Environment,
    least_clock_sigma_s: float,
) -> Identity:
    label, found = int(sightings["object"][0]), np.full(len(sightings), NO_KEY)
    wide = copy.copy(model)
    wide.sigma = np.r_[_WIDER * model.sigma[:FREQUENCY], 0.0, model.sigma[FREQUENCY + 1 :]]
    wide.sigma[:2] = np.maximum(wide.sigma[:2], _LEAST_ANGLE_SIGMA_RAD)
    wide.sigma[CLOCK] = max(wide.sigma[CLOCK], least_clock_sigma_s)
    values = wide.mean
    pairs = _pair(sightings, wide, values, np.eye(len(values)), _FIRST_NOISE, references)
    if not (ranked := _rank_seeds(pairs, sightings["time_ns"], label)):
        return Identity(found)
    score, winner, matched = ranked[0]
    nearby = {key: references[key] for key in (np.unique(pairs.orbits).tolist() if label == NO_KEY else [winner])}

    for _ in range(8):
        groups = {key: matched.rows[matched.orbits == key] for key in np.unique(matched.orbits).tolist()}
        blocks = [ObjectBlock(0, rows, sightings[rows], references[key]) for key, rows in groups.items()]
        fit = Problem([wide], blocks, environment).fit(values[None])
        values, noise, before = fit.point.sensors[0], min(fit.scales[0], _MOST_NOISE), matched.rows
        pairs = _pair(sightings, wide, values, fit.step.covariance, noise, nearby)
        matched = pairs.nearest(pairs.misfit(np.zeros(len(values)), fit.step.covariance, noise)[0])
        if not len(matched.rows) or np.array_equal(before, matched.rows):
            break

    if label != NO_KEY:
        covered = np.isfinite(references[winner].states(true_times(values, sightings))[:, 0])
        if len(matched.rows) < max(_LEAST_SHARE * covered.sum(), min(3, len(sightings))):
            return Identity(found)
        rival = next((key for other, key, _ in ranked if key != winner and other > score - _CLEAR_LEAD), NO_KEY)
        return Identity(np.where(covered, winner, NO_KEY), rival)
    for key in np.unique(matched.orbits):
        # Stars and noise fall as thickly beside an orbit as on it. The ring out to twice the gate has thrice its area.
        rows = matched.rows[matched.orbits == key]
        by_chance = (np.count_nonzero(pairs.orbits == key) - len(rows)) / 3
        if len(rows) >= _FEWEST_UNLABELLED + _CLEAR_OF_CHANCE * by_chance:
            found[rows] = key
    return Identity(found)


def _pair(
    sightings: Records,
    model: SensorModel,
    values: Floats,
    covariance: Floats,
    noise: float,
    references: Mapping[int, ReferenceOrbit],
) -> _Pairs:
    """Every pair within twice the gate."""
    found = []
    times_ns, frame = np.unique(true_times(values, sightings), return_inverse=True)
    for key, orbit in references.items():
        view = model.view(values, sightings, orbit.states(times_ns)[frame])
        # Far off the axis the image plane stretches without limit, and so would the gate.
        near = (np.abs(view.residual[:, :2]).max(axis=1) < 0.5) & ~np.isnan(view.residual).any(axis=1)
        rows, declared = np.flatnonzero(near & (view.clearance_m > _BELOW_HORIZON_M)), view.noise
        slopes = view.by_sensor[rows] * model.sigma / declared[rows, :, None]
        pairs = _Pairs(rows, np.full(len(rows), key), view.residual[rows] / declared[rows], slopes)
        found.append(pairs.take(pairs.misfit(np.zeros(len(values)), covariance, noise)[0] < (2 * _GATE) ** 2))
    return _Pairs(*(np.concatenate(parts) for parts in zip(*(vars(pairs).values() for pairs in found), strict=True)))


def _rank_seeds(pairs: _Pairs, times_ns: Integers, label: int) -> list[tuple[float, int, _Pairs]]:
    """For the likeliest orbits, best first: the score of its best seed, its key, and the pairs that then agree."""
    size = pairs.slopes.shape[2]
    distances, volumes = pairs.misfit(np.zeros(size), np.eye(size), _FIRST_NOISE)

    def support(seed: int, judges: _Pairs) -> tuple[float, Floats]:
        slopes = pairs.slopes[seed]
        gain = slopes.T @ np.linalg.inv(slopes @ slopes.T + _FIRST_NOISE**2 * np.eye(len(slopes)))
        misfits, spreads = judges.misfit(gain @ pairs.residual[seed], np.eye(size) - gain @ slopes, _FIRST_NOISE)
        return np.logaddexp(0, (volumes[seed] - spreads - misfits) / 2).sum(), misfits

    keys, members = np.unique(pairs.orbits, return_inverse=True)
    ranked = []
    for key in keys[np.argsort(-np.bincount(members, np.exp(-distances / 2)))[:_SEED_ORBITS]].tolist():
        own = np.flatnonzero((pairs.orbits == key) & (distances < _GATE**2))
        if not len(own):
            continue
        own = own[np.argsort(distances[own])]
        stamps = times_ns[pairs.rows[own]]
        frames = _spread_over(np.unique(stamps), _SEED_FRAMES)
        seeds = np.concatenate([own[stamps == frame][:_SEEDS_A_FRAME] for frame in frames])
        sample = pairs.take(own[np.isin(stamps, _spread_over(np.unique(stamps), _JUDGING_FRAMES))])
        seed = seeds[np.argmax([support(seed, sample)[0] for seed in seeds])]
        judges = pairs if label == NO_KEY else pairs.take(own)
        score, misfits = support(seed, judges)
        agreeing = judges.nearest(misfits)
        if label != NO_KEY:
            # Neighbours in a cluster fit a label alike, so the declared prior decides, with heavy tails.
            score = _AGREEMENT_WEIGHT * np.log(max(len(agreeing.rows), 1)) + _NAME_BONUS * (key == label)
        if len(agreeing.rows):
            ranked.append((float(score - 2 * np.log1p(distances[seed] * _WIDER**2 / 2)), key, agreeing))
    return sorted(ranked, key=lambda entry: -entry[0])


def _spread_over(values: Integers, count: int) -> Integers:
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))]
