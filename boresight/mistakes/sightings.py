"""Mistakes that the stars cannot show: a camera's time scale, and its own position in TEME.

An orbit is fitted to one object's sightings under each reading. Another sensor or a cue has to be the witness, since a
short arc from one camera fits some orbit under any.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from boresight.arrays import Floats, Records
from boresight.astro.environment import Environment
from boresight.astro.frames import teme_to_gcrf
from boresight.astro.propagation import ORBIT, POSITION_XYZ, propagate
from boresight.astro.time import tai_minus_utc_s
from boresight.estimation.arcs import arcs_of
from boresight.estimation.first_orbit import crossing_guess, is_possible
from boresight.estimation.orbit_fit import Fit, fit_orbit, fit_orbit_robustly
from boresight.findings import Mistake
from boresight.mistakes.own_orbit import frame_verdicts
from boresight.records import MOST_STAR_STATES, SECOND_NS
from boresight.sensors.camera import true_rays
from boresight.sensors.states import AZIMUTH, ROLL, is_ranging
from boresight.wording import counted

Verdicts = dict[tuple[int, str], Mistake | None]
"""By sensor and witness, "sensors" or "cue". None clears the sensor."""

_FEWEST, _MOST = 5, 16  # of one sensor's sightings
_MOST_SENSORS = 4
_LOCKED_SIGMA_RAD = 3e-4
_FITTING_SHARE, _OUTLIER_SQUARE = 0.75, 16.0
_CLEAR_MISFIT, _WORST_MISFIT = 2.0, 4.0
_LEAD, _LEAD_OVER_RIVALS = 5.0, 2.0
_NEAR_CUE, _FAR_FROM_CUE = 5.0, 10.0  # sigmas, over six states
_OLDEST_CUE_NS = 6 * 3600 * SECOND_NS
_UNMODELLED = np.diag(np.repeat([100.0**2, 0.1**2], 3))


@dataclass(frozen=True)
class _Reading:
    code: str
    scale: str = ""
    ahead_s: float = 0.0

    def of(self, sightings: Records, sensors: tuple[int, ...]) -> Records:
        changed, rows = sightings.copy(), np.isin(sightings["sensor"], sensors)
        if self.scale:
            changed["time_ns"][rows] -= round(self.ahead_s * SECOND_NS)
            return changed.take(np.argsort(changed["time_ns"], kind="stable"))
        states = np.hstack([changed["position"][rows], changed["velocity"][rows]])
        changed["position"][rows], changed["velocity"][rows] = np.hsplit(
            teme_to_gcrf(states, changed["time_ns"][rows]), 2
        )
        return changed

    def mistake(self, evidence: str, others: int) -> Mistake:
        whose = f" (and {counted(others, 'other sensor')} likewise)" if others else ""
        if self.scale:
            change = f"its stamps read as {self.scale}, which is {self.ahead_s:g} s ahead of UTC"
            advice = f"Give `time` in UTC: take {self.ahead_s:g} s off each stamp."
        else:
            change = "its own position read as TEME, the frame of SGP4"
            advice = "Give `position_m` and `velocity_mps` in GCRF."
        return Mistake(self.code, f"{evidence} with {change}{whose}. {advice}")


def sighting_verdicts(sightings: Records, cues: Records, name: str, environment: Environment) -> Verdicts:
    """What a few minutes of one object's sightings, in time order, say of the cameras that made them."""
    sample = _sample(sightings)
    verdicts = _verdicts(sample, cues, name, environment)
    # Rays from states that are thousands of km off can meet by chance under some reading.
    return {} if any(verdicts.values()) and _has_earth_fixed_camera(sample, environment) else verdicts


def _has_earth_fixed_camera(sample: Records, environment: Environment) -> bool:
    sensors = np.unique(sample["sensor"][sample["on_ground"] == 0])
    ends = sample.take(np.array([np.flatnonzero(sample["sensor"] == sensor)[[0, -1]] for sensor in sensors]))
    states = np.concatenate([ends["position"], ends["velocity"]], axis=-1)
    return any(frame_verdicts(ends["time_ns"], states, environment).values())


def _verdicts(sample: Records, cues: Records, name: str, environment: Environment) -> Verdicts:
    cameras = tuple(np.unique(sample["sensor"][sample["on_ground"] == 0]).tolist())
    if not cameras:
        return {}
    ages_ns = sample["time_ns"][-1] - cues["time_ns"]
    cues = cues[(ages_ns >= 0) & (ages_ns < _OLDEST_CUE_NS)]
    if (sample["sensor"] == sample["sensor"][0]).all():
        return _alone_with_cue(sample, cues[-1], name, environment) if len(cues) else {}
    declared = _crossing(sample)
    misfit = _misfit(declared)
    if misfit >= _LEAD and (verdicts := _blame(sample, cameras, misfit, name)):
        return verdicts
    verdicts = {(camera, "sensors"): None for camera in cameras if misfit < _CLEAR_MISFIT}
    if declared and misfit < _WORST_MISFIT and len(cues) and (sample["on_ground"] == 0).all():
        verdicts |= _together_with_cue(declared, cameras, cues[-1], name, environment)
    return verdicts


def are_unlocked(frames: Records) -> np.ndarray:
    """Which FRAMEs or SIGHTINGs are of a camera that should have found its stars, and has not."""
    return (frames["sees_stars"] != 0) & (frames["bias_root"][:, AZIMUTH] > _LOCKED_SIGMA_RAD)


def _sample(sightings: Records) -> Records:
    """A few of each sensor's directions. Those of a camera that has not found its stars could be anywhere."""
    usable, parts = ~are_unlocked(sightings) & ~is_ranging(sightings["layout"]["kind"]), []
    for sensor in np.unique(sightings["sensor"][usable]).tolist():
        rows = np.flatnonzero(usable & (sightings["sensor"] == sensor))
        if len(rows) >= _FEWEST:
            parts.append(rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST)).round().astype(int)])
    return _star_corrected(sightings.take(np.sort(np.concatenate([np.empty(0, np.int64), *parts[:_MOST_SENSORS]]))))


def _star_corrected(sample: Records) -> Records:
    """Each ray less its own frame's bias. An arc would use its last frame's, and allow for milliradians of drift."""
    rows = np.flatnonzero(sample["sees_stars"])
    sample["ray"][rows] = true_rays(sample["ray"][rows], sample["bias"][rows, : ROLL + 1])
    states = np.arange(MOST_STAR_STATES)
    sample["bias"][rows] *= (states > ROLL) & (states < sample["layout"]["view_size"][rows, None])  # the lens stays
    sample["jitter"][rows] = np.hypot(sample["jitter"][rows], sample["bias_root"][rows, AZIMUTH])
    sample["drift"][rows] = sample["wander"][rows] = 0.0
    return sample


def _time_readings(time_ns: int) -> list[_Reading]:
    leap_s = float(tai_minus_utc_s(time_ns))
    aheads_s = {"GPS time": leap_s - 19.0, "TAI": leap_s, "TT": leap_s + 32.184}
    return [_Reading("time_scale", scale, ahead_s) for scale, ahead_s in aheads_s.items()]


def _readings(sample: Records) -> list[_Reading]:
    # TEME is a few milliradians from GCRF, which the bias of a camera with no stars would hide or mimic.
    sharp = (sample["sees_stars"] | sample["on_ground"]).all()
    return _time_readings(int(sample["time_ns"][0])) + [_Reading("position_frame")] * bool(sharp)


def _crossing(sample: Records) -> Fit | None:
    arcs, epoch_ns = arcs_of(sample), int(sample["time_ns"][len(sample) // 2])
    guess = crossing_guess(arcs, epoch_ns)
    return fit_orbit_robustly(arcs, epoch_ns, guess, None) if is_possible(guess) else None


def _misfit(fit: Fit | None) -> float:
    """The mean square residual at the frames' own noise, which is about 1 for a right reading."""
    if fit is None or not is_possible(fit.mean):
        return np.inf
    kept = np.split(fit.kept, np.cumsum([len(arc.rows) for arc in fit.arcs])[:-1])
    if min(map(np.mean, kept)) < _FITTING_SHARE:
        return np.inf
    square = fit.misfit * np.mean(fit.scales**2) + _OUTLIER_SQUARE * np.count_nonzero(~fit.kept)
    # Far off the axis the lens is so vague that a fit can all but give up one arc, which only its scale then shows.
    return float(max(square / (2 * len(fit.kept) - ORBIT), 0.25 * fit.scales.max() ** 2))


def _suspects(cameras: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for count in range(1, len(cameras) + 1):
        yield from combinations(cameras, count)


def _blame(sample: Records, cameras: tuple[int, ...], declared: float, name: str) -> Verdicts:
    """The sightings share no orbit. If under just one reading they do, that is the mistake."""
    everyone = len(np.unique(sample["sensor"]))
    trials = [
        (_misfit(_crossing(reading.of(sample, suspects))), reading, suspects)
        for reading in _readings(sample)
        for suspects in _suspects(cameras)
        if not (reading.scale and len(suspects) == everyone)  # which only a cue could tell from none
    ]
    (misfit, reading, suspects), (rival, *_) = sorted(trials, key=lambda trial: trial[0])[:2]
    if misfit > _WORST_MISFIT or declared < _LEAD * max(misfit, 1.0) or rival < _LEAD_OVER_RIVALS * max(misfit, 1.0):
        return {}
    given = f"misses them by {declared**0.5:.1f} times their noise" if declared < np.inf else "fits none"
    evidence = (
        f"Its sightings of {name!r} disagree with another sensor's. As they are given the best orbit {given}; it "
        f"misses by {misfit**0.5:.1f} times the noise"
    )
    mistake = reading.mistake(evidence, len(suspects) - 1)
    return {(camera, "sensors"): mistake if camera in suspects else None for camera in cameras}


def _cued(cue: np.void, time_ns: int, environment: Environment) -> tuple[Floats, Floats]:
    state, transition = propagate(cue["state"], int(cue["time_ns"]), time_ns, environment)
    return state, transition @ (cue["covariance"] + _UNMODELLED) @ transition.T


def _from_cue(fit: Fit, cued: tuple[Floats, Floats]) -> tuple[float, float]:
    """In sigmas, and in metres."""
    apart = fit.mean[:ORBIT] - cued[0]
    square = apart @ np.linalg.solve(cued[1] + fit.covariance[:ORBIT, :ORBIT], apart)
    return float(np.sqrt(square)), float(np.linalg.norm(apart[POSITION_XYZ]))


def _together_with_cue(
    fit: Fit, cameras: tuple[int, ...], cue: np.void, name: str, environment: Environment
) -> Verdicts:
    """Cameras that share a wrong time scale agree on the right orbit, and have the object late on it."""
    readings = _time_readings(fit.epoch_ns)
    (sigmas, miss_m), *shifted = (
        _from_cue(fit, _cued(cue, fit.epoch_ns - round(ahead_s * SECOND_NS), environment))
        for ahead_s in (0.0, *(reading.ahead_s for reading in readings))
    )
    if sigmas < _NEAR_CUE and min(shifted)[0] > _FAR_FROM_CUE:
        return {(camera, "cue"): None for camera in cameras}
    if sigmas < _FAR_FROM_CUE or not min(shifted)[0] < _NEAR_CUE:
        return {}
    evidence = (
        f"Its sightings put {name!r} {miss_m / 1e3:,.1f} km from where its cue or the catalog has it, and only "
        f"{min(shifted)[1] / 1e3:,.1f} km"
    )
    mistake = readings[shifted.index(min(shifted))].mistake(evidence, len(cameras) - 1)
    return {(camera, "cue"): mistake for camera in cameras}


def _alone_with_cue(sample: Records, cue: np.void, name: str, environment: Environment) -> Verdicts:
    camera, readings = int(sample["sensor"][0]), _readings(sample)
    epoch_ns = int(sample["time_ns"][len(sample) // 2])
    state, covariance = _cued(cue, epoch_ns, environment)

    def sigmas_off(sightings: Records) -> float:
        if not (fit := fit_orbit(arcs_of(sightings), epoch_ns, state, covariance)):
            return np.inf
        apart = fit.mean[:ORBIT] - state
        return float(np.sqrt(apart @ np.linalg.solve(covariance, apart)))

    declared, sigmas = sigmas_off(sample), [sigmas_off(reading.of(sample, (camera,))) for reading in readings]
    near = [index for index, off in enumerate(sigmas) if off < _NEAR_CUE]
    if declared < _NEAR_CUE and not near:
        return {(camera, "cue"): None}
    if declared < _FAR_FROM_CUE or len(near) != 1:
        return {}
    evidence = (
        f"Its sightings of {name!r} fit no orbit near the cue or the catalog's entry. They fit one "
        f"{sigmas[near[0]]:.1f} sigmas from it"
    )
    return {(camera, "cue"): readings[near[0]].mistake(evidence, 0)}
