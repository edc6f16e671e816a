"""An orbit and its error, carried across hours or days.

Association does not estimate drag or light pressure. It takes them as typical, and counts what they may be as an error.
"""

from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Record
from boresight.association.filter import advance_filter, new_work
from boresight.astro.constants import EARTH_GM
from boresight.astro.environment import BRIEF_DEGREE, Environment
from boresight.astro.propagation import (
    COASTING,
    ORBIT,
    POSITION_XYZ,
    VELOCITY_XYZ,
    acceleration_noise,
    follow,
)
from boresight.data.environment import load_environment
from boresight.records import SECOND_NS
from boresight.tracking.estimate import FORCE_SIGMAS, with_forces

NODES = 24
"""Noise is summed over this many pieces of the way, at least."""
NOISE_MARGIN = 4.0
LONGEST_COAST_NS = 1200 * SECOND_NS


def forces() -> Environment:
    return load_environment(BRIEF_DEGREE)


class Crossing(NamedTuple):
    """For each of some times."""

    states: Floats
    transitions: Floats
    unmodelled: Floats
    """The covariance that the way adds."""

    def covariances(self, start: Floats) -> Floats:
        carried = self.transitions @ start @ self.transitions.mT + self.unmodelled
        return carried + _bend(self.states, carried)


def cross_gap(
    state: Floats, time_ns: int, times_ns: Integers, environment: Environment | None, burn_noise: float = 0.0
) -> Crossing:
    """To times in any order, either way. With no `environment` the object coasts, which is quicker and less sure."""
    count, start = len(times_ns), with_forces(state)
    found = Crossing(np.empty((count, ORBIT)), np.empty((count, ORBIT, ORBIT)), np.empty((count, ORBIT, ORBIT)))
    gravity = environment.gravity if environment else COASTING
    for side in (times_ns < time_ns, times_ns >= time_ns):
        if not side.any():
            continue
        spans_ns = times_ns[side] - time_ns
        longest_ns = spans_ns[np.abs(spans_ns).argmax()]
        nodes_ns = np.concatenate([spans_ns, np.arange(NODES) * (longest_ns // NODES)])
        order = np.argsort(np.abs(nodes_ns), kind="stable")
        path, slopes = follow(start, time_ns, time_ns + nodes_ns[order], environment)
        # A transition is symplectic, so what a kick on the way is worth at the start needs no inverse.
        kicks = np.concatenate([-slopes[:, POSITION_XYZ, VELOCITY_XYZ], slopes[:, POSITION_XYZ, POSITION_XYZ]], axis=2)
        noise = NOISE_MARGIN * acceleration_noise(path[np.linalg.norm(path[:, POSITION_XYZ], axis=1).argmin()], gravity)
        gained, steps_s = (noise + burn_noise) * kicks.mT @ kicks, np.abs(np.diff(nodes_ns[order])) * 1e-9
        gained[1:] = np.cumsum(0.5 * (gained[1:] + gained[:-1]) * steps_s[:, None, None], axis=0)
        gained[0] = 0.0
        places = np.argsort(order)[: len(spans_ns)]
        transitions, by_forces = slopes[places, :, :ORBIT], slopes[places, :, ORBIT:] * FORCE_SIGMAS
        found.states[side], found.transitions[side] = path[places], transitions
        found.unmodelled[side] = transitions @ gained[places] @ transitions.mT + by_forces @ by_forces.mT
    return found


def predict(track: Record, time_ns: int, burn_noise: float) -> None:
    """Move a FILTER to a time, either way. `burn_noise` (m^2/s^3) is added to the usual acceleration noise."""
    if abs(time_ns - track["time_ns"]) <= LONGEST_COAST_NS:
        advance_filter(track, time_ns, burn_noise, new_work())
        return
    way = cross_gap(track["mean"], int(track["time_ns"]), np.array([time_ns]), forces(), burn_noise)
    covariance, orbit = track["covariance"], way.covariances(track["covariance"][:ORBIT, :ORBIT])[0]
    covariance[:ORBIT] = covariance[:, :ORBIT] = 0.0  # by then the sensors' errors are others
    covariance[:ORBIT, :ORBIT], track["mean"][:ORBIT], track["time_ns"] = (
        0.5 * (orbit + orbit.T),
        way.states[0],
        time_ns,
    )


def position_sigmas(covariances: Floats) -> Floats:
    return np.sqrt(np.abs(np.trace(covariances[..., POSITION_XYZ, POSITION_XYZ], axis1=-2, axis2=-1)))


def speed_sigmas(covariances: Floats) -> Floats:
    return np.sqrt(np.abs(np.trace(covariances[..., VELOCITY_XYZ, VELOCITY_XYZ], axis1=-2, axis2=-1)))


def _bend(states: Floats, covariances: Floats) -> Floats:
    """An error along the track is an arc, and leaves the tangent by about its square over the radius."""
    radii = np.linalg.norm(states[:, POSITION_XYZ], axis=1)
    off_m = position_sigmas(covariances) ** 2 / radii
    sigmas = np.repeat(np.column_stack([off_m, off_m * np.sqrt(EARTH_GM / radii**3)]), 3, axis=1)
    return sigmas[:, :, None] ** 2 * np.eye(ORBIT)
