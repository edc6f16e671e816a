"""The SGP4 elements that best follow a track's own prediction."""

import math
from typing import NamedTuple

import numpy as np
from sgp4.api import Satrec

from boresight.arrays import Floats, Integers, Record
from boresight.astro.environment import Environment
from boresight.astro.frames import gcrf_to_teme
from boresight.astro.kepler import keplerian
from boresight.astro.propagation import POSITION_XYZ, trajectory
from boresight.astro.time import format_time, julian_date
from boresight.estimation.least_squares import Dense, solve
from boresight.formats.tle_writer import MeanElements, satellite_of, tle_lines

# Over a single day the drag term takes up the swings that SGP4 lacks, and the days after are tens of kilometres off.
_SPAN_S, _POINTS, _FEWEST_POINTS = 3 * 86_400.0, 289, 8
_LOWEST_PERIGEE_M, _LOWEST_RADIUS_M, _MOST_ECCENTRIC = 100e3, 6.378e6 + 100e3, 0.95
# The last row was measured, so it counts for more than the prediction: as much more as it takes to keep near it.
_SIGMA_M, _EPOCH_SIGMAS_M, _NEAR_M = 300.0, (30.0, 10.0, 3.0, 1.0), 500.0
_DRAG_TERM_SIGMA, _LARGEST_DRAG_TERM = 0.002, 0.9
_WORST_M = 5e4
_NUDGES = np.array([1e-12, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-6])
_LAST_YEAR = "2056"


class NoElementsError(ValueError):
    """Its text says why."""


class Fit(NamedTuple):
    """The errors are distances from the track's prediction, with the elements rounded as a TLE holds them."""

    elements: MeanElements
    span_s: float
    epoch_error_m: float
    rms_error_m: float
    worst_error_m: float

    def errors(self) -> dict[str, float | str]:
        return {name: value for name, value in self._asdict().items() if name != "elements"} | {"text": str(self)}

    def __str__(self) -> str:
        return (
            f"SGP4 is {self.epoch_error_m:,.0f} m from the track at its last row; over the {self.span_s / 3600:.1f} h "
            f"after it, {self.rms_error_m:,.0f} m RMS and {self.worst_error_m:,.0f} m at most"
        )


def fit_elements(row: Record, environment: Environment) -> Fit:
    """With their epoch at a TRACK_ROW, over three days, or less if SGP4 cannot keep up. Raises `NoElementsError`."""
    times_ns, path = _path_to_follow(row, environment)
    while len(path) >= _FEWEST_POINTS:
        if (fit := _fit(times_ns, path)).worst_error_m < _WORST_M:
            return fit
        times_ns, path = times_ns[: len(path) // 3 + 1], path[: len(path) // 3 + 1]
    raise NoElementsError(f"SGP4 cannot stay within {_WORST_M / 1e3:.0f} km of it, as under thrust or in re-entry")


def _fit(times_ns: Integers, path: Floats) -> Fit:
    dates, orbit = julian_date(times_ns, "UTC"), keplerian(path[0])
    epoch, sense = float(dates[0][0] + dates[1][0]), 1.0 if orbit.inclination_rad < 2.0 else -1.0
    sigmas = np.full((len(path), 1), _SIGMA_M)

    def model(point: Floats) -> tuple[Floats, Floats]:
        here, *nudged = (
            _positions(satellite_of(_mean_elements(one, epoch, sense)), dates) / sigmas
            for one in (point, *(point + np.diag(_NUDGES)))
        )
        return path[:, POSITION_XYZ] / sigmas - here, (np.stack(nudged, axis=2) - here[..., None]) / _NUDGES

    perigee, node = orbit.perigee_argument_rad + sense * orbit.ascending_node_rad, orbit.ascending_node_rad
    tilt = np.tan(0.5 * orbit.inclination_rad) ** sense
    first = np.array([
        math.tau / np.median(keplerian(path).period_s),
        *(orbit.eccentricity * turn(perigee) for turn in (np.sin, np.cos)),
        *(tilt * turn(node) for turn in (np.sin, np.cos)),
        orbit.mean_anomaly_rad + perigee,
        0.0,
    ])  # fmt: skip
    problem, found = Dense(model, first, np.array([1e-3, 1.0, 1.0, 1.0, 1.0, 1.0, _DRAG_TERM_SIGMA])), first
    for sigma_m in _EPOCH_SIGMAS_M:
        sigmas[0] = sigma_m
        found = solve(problem, found).point
        if problem.compare(found).lengths[0] * sigma_m < _NEAR_M:
            break
    span_s = (times_ns[-1] - times_ns[0]) * 1e-9
    elements = _with_decay(_mean_elements(found, epoch, sense), span_s)
    rounded = Satrec.twoline2rv(*tle_lines(elements, 1))
    errors = np.linalg.norm(_positions(rounded, dates) - path[:, POSITION_XYZ], axis=1)
    return Fit(elements, float(span_s), float(errors[0]), math.sqrt(np.mean(errors**2)), float(errors.max()))


def _path_to_follow(row: Record, environment: Environment) -> tuple[Integers, Floats]:
    """In TEME. Of an orbit that decays meanwhile, only the first half of what is left."""
    orbit, epoch_ns = keplerian(row["state"]), int(row["time_ns"])
    if not (orbit.perigee_height_m > _LOWEST_PERIGEE_M and orbit.eccentricity < _MOST_ECCENTRIC):
        shape = f"a perigee at {orbit.perigee_height_m / 1e3:,.0f} km and an eccentricity of {orbit.eccentricity:.3f}"
        raise NoElementsError(f"it has {shape}, and SGP4 needs a lasting, closed orbit")
    if format_time(epoch_ns)[:4] > _LAST_YEAR:
        raise NoElementsError(f"a TLE cannot hold an epoch after {_LAST_YEAR}")
    times_ns = epoch_ns + np.linspace(0.0, _SPAN_S * 1e9, _POINTS).astype(np.int64)
    path = trajectory(np.concatenate([row["state"], row["forces"]]), epoch_ns, times_ns, environment)
    aloft = (np.linalg.norm(path[:, POSITION_XYZ], axis=1) > _LOWEST_RADIUS_M) & (keplerian(path).eccentricity < 1.0)
    count = _POINTS if aloft.all() else int(aloft.argmin()) // 2
    if count < _FEWEST_POINTS:
        raise NoElementsError("its orbit does not last, and SGP4 needs one that does")
    return times_ns[:count], gcrf_to_teme(path[:count], times_ns[:count])


def _mean_elements(point: Floats, epoch: float, sense: float) -> MeanElements:
    """From equinoctial ones, which a circle and the equator do not trouble. `sense` is -1 for a retrograde orbit."""
    motion_radps, h, k, p, q, longitude, drag_term = point.tolist()
    node, perigee, half_tilt = math.atan2(p, q), math.atan2(h, k), math.atan(math.hypot(p, q))
    return MeanElements(
        epoch_julian_date=epoch,
        eccentricity=math.hypot(h, k),
        perigee=(perigee - sense * node) % math.tau,
        inclination=2.0 * half_tilt if sense > 0 else math.pi - 2.0 * half_tilt,
        anomaly=(longitude - perigee) % math.tau,
        motion_radps=motion_radps,
        node=node % math.tau,
        drag_term=round(min(max(drag_term, -_LARGEST_DRAG_TERM), _LARGEST_DRAG_TERM), 9),
    )


def _with_decay(elements: MeanElements, span_s: float) -> MeanElements:
    satellite, motions = satellite_of(elements), []
    for time_s in (0.0, span_s):
        satellite.sgp4_tsince(time_s / 60.0)
        motions.append(satellite.nm / 60.0)
    largest = 0.9 * math.tau / 86_400.0**2  # that its columns hold
    return elements._replace(half_decay_radps2=min(max(0.5 * (motions[1] - motions[0]) / span_s, -largest), largest))


def _positions(satellite: Satrec, dates: tuple[Floats, Floats]) -> Floats:
    faults, positions_km, _ = satellite.sgp4_array(*dates)
    return np.where(faults[:, None] == 0, 1e3 * positions_km, np.nan)
