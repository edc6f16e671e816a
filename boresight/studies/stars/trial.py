"""One run of the `stars` study: the same frames, processed by the dissertation's methods and by ours."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from boresight.analysis.consistency import nees
from boresight.arrays import Floats, Integers
from boresight.astro.constants import SPEED_OF_LIGHT_MPS
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.baselines.bias import corrected_directions, no_correction, sample_and_hold, three_state_ekf
from boresight.baselines.crossing import cross_rays
from boresight.baselines.trackers import fused_filters, linear_filter
from boresight.records import SECOND_NS, key_of
from boresight.reports.contents import Values
from boresight.settings import Settings
from boresight.simulation.builtin import built_in
from boresight.simulation.scenario import Scenario
from boresight.simulation.scoring import TrueStates
from boresight.simulation.sky import STAR
from boresight.studies.flight import Flight, camera_axes, draw_seed, run_stages
from boresight.studies.flight_bound import flight_bound
from boresight.studies.trials import Trials

SCORED_FROM_S = 300.0
METHODS = ("No correction", "Sample and hold", "Bias EKF", "Bias EKF, linear filter", "Bias EKF, EKF", "Bias EKF, UKF")
"""The dissertation's. The first three take the crossing of the rays as it is."""

_GEOMETRIES: dict[str, tuple[str, dict[str, Any]]] = {
    "arc": ("arc-0", {"seed": 120, "sensors": {"altitude_m": 1111e3, "inclination_deg": 60.0, "spacing_deg": 24.0}}),
    "orbit": ("leo-200", {"seed": 364, "sensors.spacing_deg": 46.0}),
}
_SQUARE_OF_EQUAL_AREA = math.sqrt(math.pi) / 2
_THERMAL_PERIOD_S = 6000.0


@dataclass(frozen=True)
class Case:
    geometry: str = "arc"
    """Either "arc", a free flight that falls back, or "orbit", a satellite at 780 km."""
    any_sky: bool = False
    """Draw the orbits afresh for each run, in place of the one matched geometry."""
    bias_case: int = 1
    """1 is a sinusoid of `bias_rad`. 2 is a constant of `bias_rad` in azimuth, with a sinusoid of a tenth of it."""
    bias_rad: float = 2e-4
    field_deg: float = 1.0
    """The diameter of a round field. Ours is the square of the same area."""
    noise_rad: float = 1e-5
    frame_period_s: float = 1.0
    clock_error_s: float = 0.0
    stars_from_s: float = 0.0

    def scenario(self) -> Scenario:
        if self.geometry not in _GEOMETRIES:
            raise ValueError(f"geometry must be arc or orbit, not {self.geometry!r}")
        if self.bias_case not in (1, 2):
            raise ValueError(f"bias_case must be 1 or 2, not {self.bias_case}")
        if self.frame_period_s > SCORED_FROM_S / 10:
            raise ValueError(f"frame_period_s must be at most {SCORED_FROM_S / 10:g}")
        name, geometry = _GEOMETRIES[self.geometry]
        constant, amplitude = (0.0, self.bias_rad) if self.bias_case == 1 else (self.bias_rad, self.bias_rad / 10)
        bias = {"constant_rad": [constant, 0.0, 0.0], "amplitude_rad": amplitude, "phase_rad": [math.pi / 2, 0.0]}
        sensors = {
            "bias": bias | {"period_s": _THERMAL_PERIOD_S},
            "field_deg": self.field_deg * _SQUARE_OF_EQUAL_AREA,
            "aim_wander_share": 0.0,
            "only.2": {"bias.clock_s": self.clock_error_s, "clock_sigma_s": 2 * abs(self.clock_error_s)},
            **{name: getattr(self, name) for name in ("noise_rad", "frame_period_s", "stars_from_s")},
        }
        return built_in(name).changed(geometry).changed({"groups": 1, "sensors": sensors})


@dataclass(frozen=True)
class Outcome:
    """Each array has a value for every scored frame."""

    seconds: Floats
    baselines_m: Floats
    """(METHODS, frames)."""
    default_m: Floats
    nees: Floats
    bound_m: Floats
    stars: tuple[int, ...]


@dataclass(frozen=True)
class _Setup:
    flight: Flight
    times_ns: Integers
    """The true instants at which both sensors saw the object."""
    frames: Integers
    """(times, 2)."""
    detections: Integers
    bound_m: Floats


@lru_cache(maxsize=2)
def _set_up(case: Case, seed: int | None) -> _Setup:
    scenario = case.scenario()
    flight = Flight.of(scenario if seed is None else scenario.changed({"seed": seed}), silent=True)
    stamps = flight.column("frames")["time_ns"].reshape(-1, 2)
    detections = np.full(stamps.size, -1)
    seen = np.flatnonzero(flight.column("sources") == 0)
    detections[flight.detection_frames()[seen]] = seen
    both = detections.reshape(-1, 2).min(axis=1) >= 0
    if not both[stamps[:, 0] >= stamps[0, 0] + SCORED_FROM_S * SECOND_NS].any():
        raise ValueError("the two sensors never see the object together: the bias takes it out of the field")
    times_ns, frames = stamps[both, 0], np.arange(stamps.size).reshape(-1, 2)[both]
    bound_m = np.sqrt(np.trace(flight_bound(flight, times_ns)[:, POSITION_XYZ, POSITION_XYZ], axis1=1, axis2=2))
    return _Setup(flight, times_ns, frames, detections[frames], bound_m)


def trial(case: Case, random: np.random.Generator) -> Outcome:
    seed = draw_seed(random)
    setup = _set_up(case, seed if case.any_sky else None)
    flight, seconds = setup.flight, (setup.times_ns - setup.flight.simulation.start_ns) / SECOND_NS
    messages, noise = flight.with_noise(random)
    truth = flight.column("targets")[setup.frames[:, 0]]
    baselines = np.linalg.norm(_baseline_positions(case, setup, noise, seconds) - truth[:, POSITION_XYZ], axis=2)

    tracks, _ = run_stages(messages, Settings())
    tracks = tracks[np.argsort(tracks["time_ns"], kind="stable")]
    scored = seconds >= SCORED_FROM_S
    # With a clock error each sensor has rows of its own; the later holds both sensors' frames.
    latest_ns = setup.times_ns[scored] + round(max(case.clock_error_s, 0.0) * SECOND_NS)
    rows = np.searchsorted(tracks["time_ns"], latest_ns, "right") - 1
    if rows[0] < 0:
        raise ValueError(f"no track had started by {SCORED_FROM_S:g} s")
    keys = np.full(len(rows), key_of(flight.simulation.object_ids[0]))
    errors = tracks["state"][rows] - TrueStates(flight.truth).at(keys, tracks["time_ns"][rows])
    star_owners = flight.column("sensors")[flight.detection_frames()[flight.column("sources") == STAR]]
    return Outcome(
        seconds[scored],
        baselines[:, scored],
        np.linalg.norm(errors[:, POSITION_XYZ], axis=1),
        nees(errors, tracks["covariance"][rows]),
        setup.bound_m[scored],
        tuple(np.bincount(star_owners, minlength=2).tolist()),
    )


def _baseline_positions(case: Case, setup: _Setup, noise: Floats, seconds: Floats) -> Floats:
    """(METHODS, times, 3). The methods get the world they were made for: stars are named, and light takes no time."""
    flight, owners = setup.flight, setup.flight.detection_frames()
    frames, biases, detections = flight.column("frames"), flight.column("biases"), flight.column("detections")
    stars, cameras = flight.column("sources") == STAR, flight.simulation.cameras
    counts = np.bincount(owners[stars], minlength=len(frames)).astype(float)
    counts[counts == 0] = np.nan
    shown = (
        biases[:, :2]
        + np.column_stack([np.bincount(owners[stars], axis[stars], len(frames)) for axis in noise.T]) / counts[:, None]
    )

    own, targets = frames[setup.frames], flight.column("targets")[setup.frames]
    offsets = targets[..., POSITION_XYZ] - own["position"]
    ranges = np.linalg.norm(offsets, axis=2, keepdims=True)
    # A late clock pairs a frame with the other sensor's of a later instant, when the object has moved on.
    velocities, clocks_s = targets[..., VELOCITY_XYZ], biases[setup.frames, 3:]
    shift = (velocities - own["velocity"]) / SPEED_OF_LIGHT_MPS - velocities * clocks_s / ranges
    pixels = np.stack([detections[name][setup.detections] for name in ("x_px", "y_px")], axis=2)
    points = (pixels - (cameras.size_px[0] - 1) / 2) / cameras.focal_px[0] + noise[setup.detections]
    rays = np.concatenate([points, np.ones_like(ranges)], axis=2)
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    axes = [camera_axes(flight, sensor, own[:, sensor]) for sensor in range(2)]

    def filtered(measured: Floats) -> Floats:
        return three_state_ekf(seconds, measured, case.noise_rad, 0.001 if case.bias_case == 1 else 0.0)

    positions = []
    for correction in (no_correction, sample_and_hold, filtered):
        each = [corrected_directions(axes[k], rays[:, k], correction(shown[setup.frames[:, k]])) for k in range(2)]
        directions = np.stack(each, axis=1) + shift
        positions.append(cross_rays(own["position"], directions, case.noise_rad)[0])
    given = (seconds, own["position"], directions, case.noise_rad)
    tracks = (linear_filter(*given), fused_filters(*given), fused_filters(*given, unscented=True))
    return np.array([*positions, *(track.states[:, POSITION_XYZ] for track in tracks)])


@dataclass(frozen=True)
class Summary:
    """A case over its runs. Each figure is a mean over the scored frames."""

    baselines_m: Floats
    mean_m: float
    rms_m: float
    """The RMS over the runs, which is what the bound bounds."""
    bound_m: float
    nees: float
    curves: dict[str, Floats]
    stars: Floats

    @classmethod
    def of(cls, outcomes: list[Outcome]) -> "Summary":
        seconds, frames = np.unique(np.concatenate([outcome.seconds for outcome in outcomes]), return_inverse=True)

        def over_runs(values: list[Floats]) -> Floats:
            return np.bincount(frames, np.concatenate(values)) / np.bincount(frames)

        curves = {
            "seconds": seconds,
            "default": np.sqrt(over_runs([outcome.default_m**2 for outcome in outcomes])),
            "bound": np.sqrt(over_runs([outcome.bound_m**2 for outcome in outcomes])),
            "nees": over_runs([outcome.nees for outcome in outcomes]),
            **{
                method: np.sqrt(over_runs([outcome.baselines_m[index] ** 2 for outcome in outcomes]))
                for index, method in enumerate(METHODS)
            },
        }
        return cls(
            np.mean([outcome.baselines_m.mean(axis=1) for outcome in outcomes], axis=0),
            float(np.mean([outcome.default_m.mean() for outcome in outcomes])),
            float(curves["default"].mean()),
            float(curves["bound"].mean()),
            float(curves["nees"].mean()),
            curves,
            np.mean([outcome.stars for outcome in outcomes], axis=0),
        )


def measure(settings: Values, trials: Trials) -> dict[str, float]:
    case = Case(**settings)
    case.scenario()
    found = Summary.of(trials.run("stars", trial, [case])[0])
    return {
        **{f"{method} (m)": float(error) for method, error in zip(METHODS, found.baselines_m, strict=True)},
        "Default, mean (m)": found.mean_m,
        "Default, RMS (m)": found.rms_m,
        "PCRLB (m)": found.bound_m,
        "NEES": found.nees,
    }
