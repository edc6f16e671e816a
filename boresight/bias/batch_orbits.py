"""The orbits in a batch calibration: arcs that are estimated, and reference orbits that are known."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from boresight.analysis.checks import finite
from boresight.arrays import Floats, Integers, Records
from boresight.astro.constants import EARTH_GM
from boresight.astro.environment import Environment
from boresight.astro.propagation import STATES, advance
from boresight.compiled import compiled
from boresight.records import SECOND_NS
from boresight.tracking.estimate import FORCE_COEFFICIENTS, FORCE_SIGMAS

FORCE_MEAN = np.array(FORCE_COEFFICIENTS)
ORBIT_SIGMA = np.array([1e7, 1e7, 1e7, 1e4, 1e4, 1e4, *FORCE_SIGMAS])
"""Position and velocity are all but free."""
FEWEST_SIGHTINGS = 4
FEWEST_REFERENCE_STATES = 6

_LONGEST_ARC, _LONGEST_GAP = 0.5, 0.1  # in orbits: the motion has no noise, so it cannot be trusted for long
_SEED_SPAN_NS = 60 * SECOND_NS
_TRIAL_RANGES_M = np.geomspace(1e3, 1e9, 25)
_SAMPLE = 60
_SPLINE_DEGREE = 9


class ReferenceOrbit:
    """An orbit that is known: segments of rising times (n,) and GCRF positions (n, 3).

    Positions are interpolated within a segment, never across a gap, and for one step beyond each end.
    """

    def __init__(self, segments: Sequence[tuple[Integers, Floats]]) -> None:
        from scipy.interpolate import make_interp_spline

        self._pieces = []
        for times_ns, positions in segments:
            times_ns, positions = np.asarray(times_ns, np.int64), finite("positions", positions, len(times_ns), 3)
            steps = np.diff(times_ns)
            if (steps <= 0).any():
                raise ValueError("a reference orbit's times must rise within each segment")
            if len(times_ns) < FEWEST_REFERENCE_STATES:
                continue
            neighbours = np.minimum(np.r_[steps[1], steps[:-1]], np.r_[steps[1:], steps[-2]])
            for run in np.split(np.arange(len(times_ns)), np.flatnonzero(steps > 3.5 * neighbours) + 1):
                if len(run) >= FEWEST_REFERENCE_STATES:
                    seconds = (times_ns[run] - times_ns[run[0]]) * 1e-9
                    spline = make_interp_spline(seconds, positions[run], min(_SPLINE_DEGREE, len(run) - 1))
                    self._pieces.append((times_ns[run], spline))

    def states(self, times_ns: Integers) -> Floats:
        """Position and velocity (n, 6), NaN where the orbit is not known."""
        states = np.full((len(times_ns), 6), np.nan)
        for reach in (1, 0):  # the inside of one piece overrules the margin of another
            for nodes, spline in self._pieces:
                first, last = nodes[0] - reach * (nodes[1] - nodes[0]), nodes[-1] + reach * (nodes[-1] - nodes[-2])
                inside = (times_ns >= first) & (times_ns <= last)
                if reach:
                    inside &= (times_ns < nodes[0]) | (times_ns > nodes[-1])
                if inside.any():
                    seconds = (times_ns[inside] - nodes[0]) * 1e-9
                    states[inside] = np.hstack([spline(seconds), spline(seconds, 1)])
        return states


@dataclass(frozen=True)
class Arc:
    """A stretch of one object's motion, with a first guess at its state."""

    rows: Integers
    """Its sightings, in time order."""
    epoch_ns: int
    state: Floats


def follow(state: Floats, epoch_ns: int, times_ns: Integers, environment: Environment) -> tuple[Floats, Floats]:
    """The states (n, 6) at `times_ns`, and their derivatives (n, 6, 8) by the state at the epoch."""
    ephemeris = environment.ephemeris(min(times_ns.min(), epoch_ns), max(times_ns.max(), epoch_ns))
    path, slopes = np.empty((len(times_ns), 6)), np.empty((len(times_ns), 6, STATES))
    _follow(state.copy(), int(epoch_ns), np.array(times_ns), environment.gravity, ephemeris, path, slopes)
    return path, slopes


@compiled
def _follow(
    state: Floats, time_ns: int, times_ns: Integers, gravity: Floats, ephemeris: Floats, path: Floats, slopes: Floats
) -> None:
    step = np.zeros((6, STATES))
    for index in range(len(times_ns)):
        advance(state, time_ns, (times_ns[index] - time_ns) * 1e-9, gravity, ephemeris, step)
        time_ns = times_ns[index]
        for row in range(6):
            path[index, row] = state[row]
            for column in range(STATES):
                total = step[row, column] if index == 0 or column >= 6 else 0.0
                for inner in range(6 if index else 0):
                    total += step[row, inner] * slopes[index - 1, inner, column]
                slopes[index, row, column] = total


def find_arcs(sightings: Records, rows: Integers, environment: Environment) -> Iterator[Arc]:
    """Cut one object's sightings, `rows` in time order, into arcs that at least two sensors saw.

    One sensor alone cannot tell its bias from the object's orbit, so what it saw far from any other is left out.
    """
    while (seed := _first_shared(sightings, rows)) is not None:
        times_ns = sightings["time_ns"][rows]
        epoch_ns = int(np.median(times_ns[seed]))
        state = _first_orbit(_rays(sightings, rows[seed]), epoch_ns, environment)
        period_ns = 1e9 * math.tau * math.sqrt(np.linalg.norm(state[:3]) ** 3 / EARTH_GM)
        stretch = np.r_[0, np.cumsum(np.diff(times_ns) > _LONGEST_GAP * period_ns)]
        longest_ns = _LONGEST_ARC * period_ns
        inside = np.isin(stretch, stretch[seed]) & (times_ns >= epoch_ns - longest_ns / 2)
        inside &= times_ns <= times_ns[inside].min(initial=epoch_ns) + longest_ns
        inside[seed] = True
        distances, reach = np.abs(times_ns - epoch_ns), float(_SEED_SPAN_NS)
        while reach < distances[inside].max():  # widen by steps, so that each fit starts near its answer
            reach = max(4 * reach, 2.0 * distances[seed].max())
            state, _ = _fit_rays(_rays(sightings, rows[inside & (distances <= reach)]), state, epoch_ns, environment)
        yield Arc(rows[inside], epoch_ns, state)
        rows = rows[np.flatnonzero(inside)[-1] + 1 :]


def _first_shared(sightings: Records, rows: Integers) -> Integers | None:
    """Indices into `rows` of the first short span in which the object passes from one sensor to another."""
    sensors, times_ns = sightings["sensor"][rows], sightings["time_ns"][rows]
    for change in np.flatnonzero(sensors[1:] != sensors[:-1]).tolist():
        before, after = times_ns[change : change + 2]
        near = np.arange(max(change - FEWEST_SIGHTINGS + 1, 0), min(change + FEWEST_SIGHTINGS + 1, len(rows)))
        close = (times_ns >= before - _SEED_SPAN_NS) & (times_ns <= after + _SEED_SPAN_NS)
        seed = np.union1d(np.flatnonzero(close), near[np.abs(times_ns[near] - before) <= 30 * _SEED_SPAN_NS])
        if after - before <= 10 * _SEED_SPAN_NS and len(seed) >= FEWEST_SIGHTINGS:
            return seed
    return None


@dataclass(frozen=True)
class _Rays:
    sensors: Integers
    times_ns: Integers
    origins: Floats
    directions: Floats


def _rays(sightings: Records, rows: Integers) -> _Rays:
    """A sample of each sensor's lines of sight. Bias and light time are left to the fit that follows."""
    sensors = sightings["sensor"][rows]
    each = [np.flatnonzero(sensors == sensor) for sensor in np.unique(sensors)]
    chosen = sightings[rows[np.sort(np.concatenate([own[:: 1 + len(own) // _SAMPLE] for own in each]))]]
    directions = np.einsum("nij,nj->ni", chosen["camera_to_gcrf"], chosen["ray"])
    times_ns = chosen["time_ns"] - np.round(chosen["clock"] * 1e9).astype(np.int64)
    return _Rays(chosen["sensor"], times_ns, chosen["position"], directions)


def _first_orbit(rays: _Rays, epoch_ns: int, environment: Environment) -> Floats:
    """Try straight paths at many ranges along one sensor's rays, and refine the best few."""
    keys, counts = np.unique(rays.sensors, return_counts=True)
    own = np.flatnonzero(rays.sensors == keys[counts.argmax()])
    seconds, half = (rays.times_ns[own] - epoch_ns) * 1e-9, max(len(own) // 2, 1)
    spans = np.maximum(seconds[half:] - seconds[:-half], 1e-3)[:, None]
    starts = []
    for range_m in _TRIAL_RANGES_M:
        points = rays.origins[own] + range_m * rays.directions[own]
        velocity = np.median((points[half:] - points[:-half]) / spans, axis=0) if len(own) > 1 else np.zeros(3)
        state = np.r_[np.median(points - seconds[:, None] * velocity, axis=0), velocity, FORCE_MEAN]
        offsets = state[:3] + np.outer((rays.times_ns - epoch_ns) * 1e-9, velocity) - rays.origins
        misses = offsets / np.linalg.norm(offsets, axis=1, keepdims=True) - rays.directions
        starts.append((np.linalg.norm(misses, axis=1).mean(), state))
    starts.sort(key=lambda start: start[0])
    return min((_fit_rays(rays, state, epoch_ns, environment) for _, state in starts[:3]), key=lambda fit: fit[1])[0]


def _fit_rays(rays: _Rays, state: Floats, epoch_ns: int, environment: Environment) -> tuple[Floats, float]:
    """The orbit with the least mean angle from the rays, which outliers hardly move, and that angle."""

    def compare(state: Floats) -> tuple[Floats, Floats, Floats]:
        path, slopes = follow(state, epoch_ns, rays.times_ns, environment)
        offsets = path[:, :3] - rays.origins
        ranges = np.linalg.norm(offsets, axis=1, keepdims=True)
        units = offsets / ranges
        across = (np.eye(3) - units[:, :, None] * units[:, None, :]) / ranges[:, :, None]
        misses = rays.directions - units
        return misses, np.linalg.norm(misses, axis=1), across @ slopes[:, :3, :6] * ORBIT_SIGMA[:6]

    misses, angles, slopes = compare(state)
    for _ in range(30):
        weights = 1 / np.sqrt(np.maximum(angles, max(np.median(angles), 1e-9)))
        design, wanted = (slopes * weights[:, None, None]).reshape(-1, 6), (misses * weights[:, None]).ravel()
        step = np.r_[np.linalg.lstsq(design, wanted, rcond=1e-9)[0] * ORBIT_SIGMA[:6], 0, 0]
        for share in 0.25 ** np.arange(5):
            tried = compare(state + share * step)
            if tried[1].mean() < angles.mean():
                break
        else:
            break
        settled = share == 1 and tried[1].mean() > 0.98 * angles.mean()
        state, (misses, angles, slopes) = state + share * step, tried
        if settled:
            break
    return state, float(angles.mean())
