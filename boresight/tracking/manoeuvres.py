"""The time and size of a burn or a bias step.

A burn is declared as soon as it is sure, when its size is still rough. A few minutes later the new orbit is well known,
and the burn is measured: it lies where the old and new orbits meet, and is the difference of their velocities there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats
from boresight.astro.environment import Environment
from boresight.astro.propagation import STATES, propagate
from boresight.records import NO_KEY
from boresight.tracking.estimate import BURN, Estimate

MILLISECOND_NS = 1_000_000


@dataclass(frozen=True)
class Change:
    """A burn (`sensor` is NO_KEY; `size` is GCRF, in m/s) or a bias step (azimuth, elevation and roll)."""

    sensor: int
    declared_ns: int
    onset_ns: int
    onset_sigma_s: float
    size: Floats
    size_sigma: float
    measured: bool = False
    """Whether this is the second, better look at a burn."""


class Orbit(NamedTuple):
    time_ns: int
    state: Floats
    covariance: Floats


def describe_changes(estimate: Estimate) -> list[Change]:
    """The likeliest kind of change, and any steps that came with it."""
    shares = np.bincount(estimate.changes["slot"] - BURN, estimate.changes["probability"])
    return [_describe(estimate, int(index) + BURN) for index in np.flatnonzero(shares >= min(shares.max(), 0.75))]


def _describe(estimate: Estimate, slot: int) -> Change:
    kin = estimate.changes[estimate.changes["slot"] == slot]
    weights, ages_s = kin["probability"] / kin["probability"].sum(), (estimate.time_ns - kin["onset_ns"]) * 1e-9
    size, age_s = weights @ kin["size"], weights @ ages_s
    size_variances = np.einsum("nii->n", kin["covariance"]) + ((kin["size"] - size) ** 2).sum(axis=1)
    return Change(
        sensor=NO_KEY if slot == BURN else int(estimate.slots["sensor"][slot]),
        declared_ns=estimate.time_ns,
        onset_ns=estimate.time_ns - round(age_s * 1000) * MILLISECOND_NS,
        onset_sigma_s=float(np.sqrt(weights @ ((ages_s - age_s) ** 2 + kin["span_s"] ** 2 / 12))),
        size=size,
        size_sigma=float(np.sqrt(weights @ size_variances)),
    )


def orbit_before_burn(estimate: Estimate, onset_ns: int, environment: Environment) -> Orbit:
    """The orbit with the burn left out, from an estimate whose hypotheses have not yet been worked in."""
    state = estimate.mean[:STATES].copy()
    for index, change in enumerate(estimate.changes):
        if change["slot"] == BURN and change["probability"] > 0.0:
            back = propagate(estimate.mean, estimate.time_ns, change["onset_ns"], environment)[1]
            # What the filter has already followed of the burn is the whole effect, less the error that remains.
            followed = np.linalg.inv(back)[:, 3:6] - estimate.effects[:STATES, 3 * index : 3 * index + 3]
            state -= change["probability"] * followed @ change["size"]
    return _moved(Orbit(estimate.time_ns, state, estimate.covariance[:STATES, :STATES]), onset_ns, environment)


def measure_burn(before: Orbit, estimate: Estimate, environment: Environment) -> Change:
    now = Orbit(estimate.time_ns, estimate.mean[:STATES], estimate.covariance[:STATES, :STATES])
    onset_ns, reach_s = before.time_ns, (estimate.time_ns - before.time_ns) * 1e-9
    for _ in range(3):
        old, new = _moved(before, onset_ns, environment), _moved(now, onset_ns, environment)
        apart, covariance = new.state - old.state, new.covariance + old.covariance
        pull = np.linalg.solve(covariance[:3, :3], apart[3:6])
        sharpness = pull @ apart[3:6] + reach_s**-2  # the last term keeps a doubtful burn near its first onset
        onset_ns -= (
            round(float(np.clip(pull @ apart[:3] / sharpness, -reach_s / 4, reach_s / 4)) * 1000) * MILLISECOND_NS
        )
    size_sigma = float(np.sqrt(np.trace(covariance[3:6, 3:6])))
    return Change(NO_KEY, estimate.time_ns, onset_ns, float(sharpness**-0.5), apart[3:6], size_sigma, measured=True)


def _moved(orbit: Orbit, time_ns: int, environment: Environment) -> Orbit:
    state, transition = propagate(orbit.state, orbit.time_ns, time_ns, environment)
    return Orbit(time_ns, state, transition @ orbit.covariance @ transition.T)
