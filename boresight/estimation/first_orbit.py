"""First orbits from sightings alone. Each method only makes guesses; `boresight.estimation.orbit_fit` refines them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ, coast, follow
from boresight.estimation.arcs import ERRORS, Arc
from boresight.estimation.orbit_fit import Fit
from boresight.estimation.two_ranges import ATTRIBUTABLE, admit, search_ranges
from boresight.records import SECOND_NS
from boresight.sensors.camera import true_rays
from boresight.sensors.radar import echo_lines
from boresight.sensors.states import is_ranging

CLEAR_MISFIT_LEAD = 25.0
ATTRIBUTABLE_NS = 60 * SECOND_NS
_LAPLACE_RANGES_M = np.geomspace(1e4, 4e8, 120)
CIRCULAR_RANGES_M = np.geomspace(2e5, 5e7, 9)


@dataclass(frozen=True)
class Rays:
    """Lines of sight in GCRF, with the sensor's bias roughly taken out."""

    seconds: Floats
    """From the epoch."""
    origins: Floats
    directions: Floats
    ranges: Floats
    """NaN where it was not measured."""

    @staticmethod
    def of(arc: Arc, epoch_ns: int) -> "Rays":
        """Of an arc whose every point has a direction."""
        points = arc.points.take(arc.rows)
        frames = points["frame"]
        if is_ranging(arc.reference["layout"]["kind"][0]):
            directions, ranges = echo_lines(frames)
        else:
            rays, ranges = true_rays(points["ray"], arc.errors[:, :3, ERRORS]), np.full(len(frames), np.nan)
            directions = np.einsum("nij,nj->ni", frames["camera_to_gcrf"], rays)
        return Rays((arc.times_ns - epoch_ns) * 1e-9 - frames["clock"], frames["position"], directions, ranges)

    def polynomial(self, degree: int) -> tuple[float, Floats, Floats]:
        """The middle time, and about it the first three terms of the direction and of the sensor's place."""
        middle = 0.5 * (self.seconds[0] + self.seconds[-1])
        scale = max(self.seconds[-1] - middle, 1e-3)
        powers = ((self.seconds - middle) / scale)[:, None] ** np.arange(max(degree, 2) + 1)
        powers[:, degree + 1 :] = 0.0
        paths, weights = np.hstack([self.directions, self.origins]), np.ones(len(powers))
        for _ in range(
            3 if len(powers) > degree + 2 else 1
        ):  # towards the least distance, which a wild point hardly moves
            terms = np.linalg.lstsq(powers * weights[:, None], paths * weights[:, None], rcond=None)[0]
            misses = np.linalg.norm(self.directions - powers @ terms[:, :3], axis=1)
            weights = 1.0 / (1.0 + (misses / (4.0 * np.median(misses) + 1e-12)) ** 2)
        terms = terms[:3] / scale ** np.arange(3)[:, None]
        return middle, terms[:, :3], terms[:, 3:]


def crossing_guess(arcs: list[Arc], epoch_ns: int) -> Floats:
    """From two sensors, or one that ranges: the state whose short arc passes closest to all the rays and places."""
    parts = [Rays.of(arc, epoch_ns) for arc in arcs]
    seconds, origins, directions, ranges = (
        np.concatenate(column) for column in zip(*(vars(p).values() for p in parts), strict=True)
    )
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    across = np.eye(3) - directions[:, :, None] * directions[:, None, :] * np.isnan(ranges)[:, None, None]
    origins = origins + np.nan_to_num(ranges)[:, None] * directions
    middle = float(seconds.mean())
    design = np.concatenate([across, across * (seconds - middle)[:, None, None]], axis=2).reshape(-1, ORBIT)
    solver = np.linalg.solve(design.T @ design + 1e-12 * np.eye(ORBIT), design.T)
    state = solver @ np.einsum("nij,nj->ni", across, origins).ravel()
    radius = max(float(np.linalg.norm(state[POSITION_XYZ])), EARTH_RADIUS_M)
    fall = -0.5 * EARTH_GM / radius**3 * (seconds - middle)[:, None] ** 2 * state[POSITION_XYZ]
    return _at_epoch(np.array([state - solver @ np.einsum("nij,nj->ni", across, fall).ravel()]), middle)[0]


def laplace_guesses(arc: Arc, epoch_ns: int) -> Floats:
    """From one sensor, by Laplace's method: the ranges at which gravity would bend the arc as it is bent."""
    rays = Rays.of(arc, epoch_ns)
    middle, (u, u_rate, u_bend), (sensor, sensor_velocity, sensor_bend) = rays.polynomial(
        min(5, len(arc.rows) // 3 + 1)
    )
    ranges = _LAPLACE_RANGES_M[:, None]
    positions = sensor + ranges * u
    pulls = -EARTH_GM * positions / np.linalg.norm(positions, axis=1, keepdims=True) ** 3
    unexplained = pulls - 2.0 * (sensor_bend + ranges * u_bend)
    range_rates = np.clip(0.5 * unexplained @ u_rate / (u_rate @ u_rate + 1e-30), -2e4, 2e4)
    misses = np.abs(unexplained @ np.cross(u, u_rate)) / _LAPLACE_RANGES_M
    dips = 1 + np.flatnonzero((misses[1:-1] < misses[:-2]) & (misses[1:-1] <= misses[2:]))
    return _at_epoch(np.hstack([positions, sensor_velocity + ranges * u_rate + range_rates[:, None] * u])[dips], middle)


def level_guesses(arc: Arc, epoch_ns: int, ranges_m: Floats = CIRCULAR_RANGES_M) -> Floats:
    """From one sensor: for each trial range, the state that moves as the ray does and neither climbs nor falls."""
    middle, (u, u_rate, _), (sensor, sensor_velocity, _) = Rays.of(arc, epoch_ns).polynomial(min(2, len(arc.rows) - 1))
    positions, sideways = sensor + ranges_m[:, None] * u, sensor_velocity + ranges_m[:, None] * u_rate
    outward = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    tilts = outward @ u
    # Damped, because along a level ray no range rate changes the climb.
    range_rates = -np.einsum("ni,ni->n", outward, sideways) * tilts / (tilts**2 + 0.01)
    states = np.hstack([positions, sideways + range_rates[:, None] * u])
    return _at_epoch(states[[is_possible(state) for state in states]], middle)


def attributable(arc: Arc) -> Records | None:
    """One ATTRIBUTABLE, from the arc's last minute or so. None if no orbit round the Earth can move so."""
    first = min(int(arc.times_ns.searchsorted(arc.times_ns[-1] - ATTRIBUTABLE_NS)), max(len(arc.rows) - 4, 0))
    arc, epoch_ns, frame = part_of(arc, arc.rows[first:]), int(arc.times_ns[-1]), arc.reference[0]
    rays, found = Rays.of(arc, epoch_ns), np.zeros(1, ATTRIBUTABLE)
    middle, (u, u_rate, _), (sensor, sensor_velocity, _) = rays.polynomial(min(2, len(arc.rows) - 1))
    spread_s, rate = math.sqrt(np.sum((rays.seconds - rays.seconds.mean()) ** 2)), math.hypot(*u_rate)
    unbent = 0.1 * rate * ((rate + 1e-3) * (rays.seconds[-1] - rays.seconds[0])) ** 2
    noise = 1.3 * math.hypot(frame["noise"], frame["jitter"]) / max(spread_s, 1e-3)
    found["time_ns"], found["rate_sigma"] = epoch_ns + round(middle * SECOND_NS), math.hypot(noise, unbent)
    found["direction"], found["rate"] = u / math.hypot(*u), u_rate
    found["origin"], found["motion"] = sensor, sensor_velocity
    return found if admit(found) else None


def two_range_guesses(attributables: Records, own: int, partners: Integers) -> Iterator[tuple[int, int, Floats]]:
    """From two short arcs far apart in time: a partner's index, the newer time and the state then. The best first."""
    given: list[tuple[int, Floats]] = []
    for guess in search_ranges(attributables, own, partners):
        partner, state = int(guess["partner"]), guess["state"].copy()
        older_ns, newer_ns = sorted(attributables["time_ns"][[own, partner]].tolist())
        for _ in range(3):  # The search knew only ellipses. Trim the speed until the real orbit is on time.
            (then,), (slopes,) = follow(state, newer_ns, np.array([older_ns]), None)
            lever = then[VELOCITY_XYZ] @ slopes[POSITION_XYZ, VELOCITY_XYZ] @ state[VELOCITY_XYZ]
            state[VELOCITY_XYZ] *= 1.0 + np.clip(
                then[VELOCITY_XYZ] @ (guess["older"] - then[POSITION_XYZ]) / lever, -2e-3, 2e-3
            )
        if not any(partner == other and _are_alike(state, known) for other, known in given):
            given.append((partner, state))
            yield partner, newer_ns, state


def _are_alike(state: Floats, other: Floats) -> bool:
    return all(
        math.dist(state[part], other[part]) < 0.01 * math.hypot(*state[part]) for part in (POSITION_XYZ, VELOCITY_XYZ)
    )


def _at_epoch(states: Floats, seconds: float) -> Floats:
    coast(states, np.full(len(states), -seconds))
    return states


def is_possible(state: Floats) -> bool:
    """Above the ground, and not far past the speed of escape."""
    radius, speed = math.hypot(*state[POSITION_XYZ]), math.hypot(*state[VELOCITY_XYZ])
    return radius > 0.995 * EARTH_RADIUS_M and speed * speed < 4.0 * EARTH_GM / radius


def clear_best(fits: list[Fit]) -> Fit | None:
    """The best of the fits to the same points, unless one that lies elsewhere is nearly as good."""
    if not fits:
        return None
    noise = min(float(fit.scales.mean()) for fit in fits)
    costs = [(fit.misfit * fit.scales.mean() ** 2) / noise**2 + 16.0 * np.count_nonzero(~fit.kept) for fit in fits]
    best = fits[int(np.argmin(costs))]
    reach_m = 5.0 * best.position_sigma_m + 1e-3 * best.range_m
    near = (fit for fit, cost in zip(fits, costs, strict=True) if cost < min(costs) + CLEAR_MISFIT_LEAD)
    return None if any(fit.distance_to(best) > reach_m for fit in near) else best


def part_of(arc: Arc, rows: Integers) -> Arc:
    return replace(arc, rows=rows)


def thinned(arc: Arc, count: int) -> Arc:
    return part_of(arc, arc.rows[np.unique(np.linspace(0, len(arc.rows) - 1, count).round().astype(int))])
