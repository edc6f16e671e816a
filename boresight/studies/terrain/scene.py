"""One design for locating a point on the ground, and its errors by Monte Carlo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from boresight.analysis.consistency import nees
from boresight.arrays import Floats
from boresight.checks import positive
from boresight.ground.filters import Method, locate
from boresight.ground.model import BIAS, NO_PLATFORM, POSITION, STATE_SIZE, VELOCITY, GroundModel, Platform, merge_times
from boresight.ground.planning import Circuit, ground_bound
from boresight.radar.sites import enu_to_look
from boresight.reports.contents import Values
from boresight.studies.trials import Trials

_MOST_READINGS = 100_000


@dataclass(frozen=True)
class Scene:
    """The study's settings. Biases and terrain errors are drawn afresh in each run, with these sigmas."""

    method: Method = "joint"
    separation_deg: float = 0.0
    azimuth_bias_deg: float = 5.0
    elevation_bias_deg: float = 1.0
    terrain_sigma_m: float = 30.0
    azimuth_noise_deg: float = 0.4
    elevation_noise_deg: float = 0.2
    range_noise_m: float = 5.0
    radius_m: float = 3000.0
    height_m: float = 700.0
    speed_m_s: float = 50.0
    duration_s: float = 100.0
    angle_period_s: float = 1.0
    range_period_s: float = 5.0
    use_ranges: bool = True
    trust_terrain: bool = False
    moving: bool = False
    point_speed_m_s: float = 2.0
    point_acceleration_m2_s3: float = 0.001

    def __post_init__(self) -> None:
        for name in ("azimuth_noise_deg", "elevation_noise_deg"):
            positive(name, getattr(self, name))
        for name in ("azimuth_bias_deg", "elevation_bias_deg", "point_speed_m_s", "point_acceleration_m2_s3"):
            positive(name, getattr(self, name), or_zero=True)
        if self.circuit.duration_s > _MOST_READINGS * min(self.angle_period_s, self.range_period_s):
            raise ValueError(f"duration_s and the periods give more than {_MOST_READINGS} readings a run")

    @property
    def circuit(self) -> Circuit:
        return Circuit(
            self.radius_m, self.height_m, self.speed_m_s, self.duration_s, self.angle_period_s, self.range_period_s
        )

    @property
    def model(self) -> GroundModel:
        """What the filter and the bound are told."""
        return GroundModel(
            terrain_height_m=0.0,
            terrain_sigma_m=0.0 if self.trust_terrain else self.terrain_sigma_m,
            angle_noise_rad=(math.radians(self.azimuth_noise_deg), math.radians(self.elevation_noise_deg)),
            bias_sigma_rad=(math.radians(self.azimuth_bias_deg), math.radians(self.elevation_bias_deg)),
            range_noise_m=self.range_noise_m,
            speed_sigma_m_s=self.point_speed_m_s * self.moving,
            acceleration_noise_m2_s3=self.point_acceleration_m2_s3 * self.moving,
        )

    def platforms(self) -> tuple[Platform, Platform]:
        angle_platform, range_platform = self.circuit.platforms(math.radians(self.separation_deg))
        return angle_platform, range_platform if self.use_ranges else NO_PLATFORM


@dataclass(frozen=True)
class Squares:
    """The squared errors of one quantity (runs, times), and their bound (times,)."""

    errors: Floats
    bounds: Floats

    def during(self, chosen: slice) -> "Squares":
        return Squares(self.errors[:, chosen], self.bounds[chosen])

    @property
    def rms(self) -> float:
        return math.sqrt(self.errors.mean())

    @property
    def bound(self) -> float:
        return math.sqrt(self.bounds.mean())


@dataclass(frozen=True)
class Outcome:
    times_s: Floats
    fused: slice
    """The times from the first range on."""
    position: Squares
    azimuth_bias: Squares
    elevation_bias: Squares
    nees: Floats
    """Of east and north, averaged over the runs, at each time."""

    @property
    def overall(self) -> Squares:
        return self.position.during(self.fused)

    @property
    def final(self) -> Squares:
        return self.position.during(slice(-1, None))

    def figures(self) -> dict[str, float]:
        return {
            "Overall error (m)": self.overall.rms,
            "Overall bound (m)": self.overall.bound,
            "Final error (m)": self.final.rms,
            "Final bound (m)": self.final.bound,
            "Azimuth bias error (deg)": self.azimuth_bias.during(self.fused).rms,
            "Elevation bias error (deg)": self.elevation_bias.during(self.fused).rms,
            "Final NEES": float(self.nees[-1]),
        }


def simulate(scenes: Sequence[Scene], trials: Trials) -> list[Outcome]:
    # The bounds come first, so that a bad setting is refused before any run.
    bounds = [ground_bound(scene.model, np.zeros(3), *scene.platforms()) for scene in scenes]
    outcomes = []
    for scene, (times, bound), runs in zip(scenes, bounds, trials.run("Locating", _trial, scenes), strict=True):
        found = np.array(runs)
        least = _figures(np.diagonal(bound, axis1=1, axis2=2))
        position, azimuth, elevation = (Squares(found[:, index], least[index]) for index in range(3))
        fused = slice(int(np.searchsorted(times, round(scene.range_period_s, 9))), None)
        outcomes.append(Outcome(times, fused, position, azimuth, elevation, found[:, 3].mean(axis=0)))
    return outcomes


def measure(settings: Values, trials: Trials) -> dict[str, float]:
    (outcome,) = simulate([Scene(**settings)], trials)
    return outcome.figures()


def _trial(scene: Scene, random: np.random.Generator) -> Floats:
    """Rows of squared errors in position and the two biases, and of NEES, with a column for each time."""
    model, platforms = scene.model, scene.platforms()
    # Separate streams, so that scenes with different numbers of readings still share their other draws.
    for_angles, for_ranges, for_motion = random.spawn(3)
    times, angle_steps, range_steps = merge_times(*platforms)
    truth = _true_states(replace(model, terrain_sigma_m=scene.terrain_sigma_m), times, for_motion)
    angles = enu_to_look(truth[angle_steps, 2:3] * (0, 0, 1) - platforms[0].positions_m)[:, 1:] + truth[0, BIAS]
    ranges = np.linalg.norm(truth[range_steps, 2:3] * (0, 0, 1) - platforms[1].positions_m, axis=1)
    # The circle follows the point over the level, as in the paper, and keeps its height above the map.
    angle_platform, range_platform = (
        Platform(platform.times_s, platform.positions_m + truth[steps, POSITION] * (1, 1, 0))
        for platform, steps in zip(platforms, (angle_steps, range_steps), strict=True)
    )
    angles += for_angles.normal(size=angles.shape) * model.angle_noise_rad
    ranges += for_ranges.normal(size=ranges.shape) * model.range_noise_m
    track = locate(model, angle_platform, angles, range_platform, ranges, scene.method)
    errors = track.states - truth
    return np.array([*_figures(errors**2), nees(errors[:, :2], track.covariances[:, :2, :2])])


def _true_states(model: GroundModel, times_s: Floats, random: np.random.Generator) -> Floats:
    state = np.zeros(STATE_SIZE)
    state[2] = model.terrain_sigma_m * random.normal()
    state[VELOCITY] = model.speed_sigma_m_s * random.normal(size=2)
    state[BIAS] = random.normal(size=2) * model.bias_sigma_rad
    transitions, noises = model.motion(times_s)
    variances, axes = np.linalg.eigh(noises)
    kicks = axes @ (np.sqrt(variances.clip(0)) * random.normal(size=variances.shape))[..., None]
    states = np.empty((len(times_s), STATE_SIZE))
    for step, transition in enumerate(transitions):
        states[step] = state = transition @ state + kicks[step, :, 0]
    return states


def _figures(squares: Floats) -> Floats:
    """From squares of each state (times, 7): those of the position in m, and of each bias in degrees."""
    return np.array([squares[:, POSITION].sum(axis=1), *(squares[:, BIAS].T * math.degrees(1) ** 2)])
