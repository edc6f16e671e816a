"""One run of a scenario's cameras: from true paths to frames, with the pointing errors behind them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.visibility import sun_directions, sunlit
from boresight.records import NO_KEY, RAW_DETECTION, RAW_FRAME, key_of
from boresight.simulation.biases import Biases
from boresight.simulation.cameras import Cameras, Exposures
from boresight.simulation.detector import Centroids, Detector
from boresight.simulation.mislabelling import mislabelled
from boresight.simulation.motion import Paths
from boresight.simulation.orbits import unit
from boresight.simulation.randomness import GaussMarkov, stream
from boresight.simulation.scenario import Scenario
from boresight.simulation.sky import Light, StarField, object_light
from boresight.simulation.truth import TRUE_BIAS
from boresight.simulation.truth_rows import even_times, with_jumps


class Schedule(NamedTuple):
    """Each frame's sensor, true instant and target, in time order. A target of -1 is none."""

    sensors: Integers
    times_ns: Integers
    targets: Integers
    aims: Floats | None = None
    """The state that each frame with no target points at, or NaN."""


@dataclass(frozen=True)
class CameraFrames:
    """Frames in the order of their true instants, and what lies behind them."""

    frames: Records
    """`RAW_FRAME`."""
    sensors: Integers
    """Each frame's index in `Simulation.sensor_ids`."""
    biases: Floats
    """Each frame's true azimuth, elevation, roll and clock bias."""
    targets: Floats
    """The true state of the object that each frame follows; NaN if its group has none."""
    detections: Records
    """`RAW_DETECTION`."""
    sources: Integers
    """Each detection's index in `Simulation.object_ids`, or a negative constant of `boresight.simulation.sky`."""
    directions: Floats
    """Each detection's GCRF direction with no correction."""
    drifts: Floats
    """How fast each detection moves across the image, in pixels a second; 0 unless the scenario has `images`."""


class Images(NamedTuple):
    taken: CameraFrames
    detected_ns: Integers
    """Each detection's true instant."""
    bias_rows: Records


class Imaging:
    """`labels` holds each object's key, or `NO_KEY`. The cameras' bodies follow all the objects'."""

    def __init__(
        self, scenario: Scenario, cameras: Cameras, stars: StarField, labels: Integers, magnitudes: Floats
    ) -> None:
        self._scenario, self._cameras, self._stars = scenario, cameras, stars
        self._labels, self._magnitudes, seed = labels, magnitudes, scenario.seed
        self._keys = np.array([key_of(name) for name in cameras.ids], np.int64)
        self._biases = Biases([sensor.bias for sensor in cameras.settings], cameras.start_ns, seed)
        self._detector = Detector(cameras, seed)
        self._jitter, self._labelling = stream(seed, "jitter"), stream(seed, "labels")
        self._attitude_errors, self._position_errors = (
            GaussMarkov(cameras.column(sigma), cameras.column(f"errors.{name}_correlation_s"), 3, stream(seed, name))
            for name, sigma in (("attitude", "errors.attitude_rad"), ("position", "errors.position_m"))
        )

    def steady_schedule(self, first_ns: int, end_ns: int) -> Schedule:
        """Without visits, cameras never stop, and take their group's objects in turn."""
        (sensors, times_ns), objects = self._cameras.schedule(first_ns, end_ns), self._scenario.objects
        if not objects.count:
            return Schedule(sensors, times_ns, np.full(len(sensors), -1))
        dwells_ns = np.rint(self._cameras.column("dwell_s") * 1e9).astype(np.int64)
        turns = (times_ns - self._cameras.start_ns) // dwells_ns[sensors]
        cycle = 1 if objects.layout == "crowd" else objects.count
        return Schedule(sensors, times_ns, self._first_objects(sensors) + turns % cycle)

    def take(self, paths: Paths, schedule: Schedule, origin: int) -> Images:
        cameras, (first_ns, end_ns) = self._cameras, paths.times_ns[[0, -1]].tolist()
        self._biases.walk_on_to(end_ns)
        flying = paths.holds(len(self._labels) + schedule.sensors, schedule.times_ns)
        sensors, times_ns, bodies = (
            column[flying] for column in (schedule.sensors, schedule.times_ns, schedule.targets)
        )
        biases = self._biases.at(sensors, times_ns)
        aims = np.nan if schedule.aims is None else schedule.aims[flying]
        targets = np.where(bodies[:, None] < 0, aims, paths.at(bodies, times_ns))
        jitter = cameras.column("jitter_rad")[sensors, None] * self._jitter.normal(size=(len(sensors), 2))
        states = paths.at(len(self._labels) + sensors, times_ns)
        turns = self._attitude_errors.on_through(sensors, times_ns)
        exposures = cameras.point(sensors, times_ns, states, targets, biases[:, :3], jitter, turns)
        biases[:, :3] = exposures.biases
        centroids = self._detector.read_out(
            exposures, self._object_light(exposures, paths), self._starlight(exposures, paths)
        )
        frames = self._frames(exposures, centroids, origin)
        detections = self._detections(centroids, sensors)
        directions = cameras.directions(exposures, centroids.frames, centroids.pixels)
        drifts = np.zeros_like(centroids.pixels)
        if self._scenario.images:
            objects = centroids.sources >= 0
            own_states = paths.at(centroids.sources[objects], times_ns[centroids.frames[objects]])
            drifts[objects] = self._drifts(exposures, centroids.frames[objects], own_states)
            if self._scenario.images.steady == "object":
                drifts -= self._drifts(exposures, centroids.frames, targets[centroids.frames])
        taken = CameraFrames(frames, sensors, biases, targets, detections, centroids.sources, directions, drifts)
        return Images(taken, times_ns[centroids.frames], self._bias_rows(frames, sensors, biases, first_ns, end_ns))

    def _drifts(self, exposures: Exposures, frames: Integers, states: Floats) -> Floats:
        """Pixels a second, in a camera that is held still against the stars; 0 for what is not in front of it."""
        offsets, step_s = states - exposures.states[frames], 1e-3
        before, after = (
            self._cameras.pixels(exposures, frames, unit(offsets[:, POSITION_XYZ] + later_s * offsets[:, VELOCITY_XYZ]))
            for later_s in (-step_s, step_s)
        )
        return np.nan_to_num((after - before) / (2.0 * step_s))

    def _first_objects(self, sensors: Integers) -> Integers:
        return sensors // max(self._scenario.sensors.count, 1) * self._scenario.objects.count

    def _object_light(self, exposures: Exposures, paths: Paths) -> Light:
        fields, firsts = self._cameras.half_diagonal[exposures.sensors], self._first_objects(exposures.sensors)
        light = object_light(exposures, fields, firsts, self._scenario.objects.count, paths, self._magnitudes)
        if not (self._scenario.visits and self._scenario.visits.needs_sunlight):
            return light
        times_ns = exposures.times_ns[light.frames]
        shining = sunlit(paths.at(light.sources, times_ns)[:, POSITION_XYZ], sun_directions(times_ns))
        return Light._make(column[shining] for column in light)

    def _starlight(self, exposures: Exposures, paths: Paths) -> Light:
        cameras, sensors = self._cameras, exposures.sensors
        elapsed_s = (exposures.times_ns - cameras.start_ns) / 1e9
        starry = cameras.column("sees_stars")[sensors] & (elapsed_s >= cameras.column("stars_from_s")[sensors])
        for index, member in enumerate(cameras.members):
            for first_s, end_s in member.star_gaps_s:
                starry &= (sensors % len(cameras.members) != index) | (elapsed_s < first_s) | (elapsed_s >= end_s)
        fields = cameras.half_diagonal[sensors[starry]]
        return self._stars.light(exposures, np.flatnonzero(starry), fields, paths.times_ns[[0, -1]])

    def _frames(self, exposures: Exposures, centroids: Centroids, origin: int) -> Records:
        frames = np.zeros(len(exposures.sensors), RAW_FRAME)
        frames["time_ns"] = exposures.times_ns + self._biases.clock_ns[exposures.sensors]
        frames["sensor"], frames["origin"] = self._keys[exposures.sensors], origin + np.arange(len(frames))
        misplaced_m = self._position_errors.on_through(exposures.sensors, exposures.times_ns)
        frames["position"] = np.round(exposures.states[:, POSITION_XYZ] + misplaced_m, 3)
        frames["velocity"] = np.round(exposures.states[:, VELOCITY_XYZ], 5)
        frames["attitude"], frames["gimbal"] = exposures.attitudes, exposures.gimbals
        frames["detection_count"] = np.bincount(centroids.frames, minlength=len(frames))
        frames["first_detection"] = np.cumsum(frames["detection_count"]) - frames["detection_count"]
        return frames

    def _detections(self, centroids: Centroids, sensors: Integers) -> Records:
        detections = np.zeros(len(centroids.frames), RAW_DETECTION)
        detections["x_px"], detections["y_px"] = centroids.pixels.T
        detections["magnitude"] = centroids.magnitudes
        objects = centroids.sources >= 0
        detections["object"][objects] = self._labels[centroids.sources[objects]]
        shares = self._cameras.column("errors.wrong_label_share")[sensors[centroids.frames]]
        names = self._labels[self._labels != NO_KEY]
        detections["object"] = mislabelled(detections["object"], centroids.frames, shares, names, self._labelling)
        return detections

    def _bias_rows(self, frames: Records, sensors: Integers, biases: Floats, first_ns: int, end_ns: int) -> Records:
        """Evenly spaced, or one for each frame where the error is not smooth or the frames are few."""
        by_frame = self._cameras.unsteady | bool(self._scenario.visits)
        steady, steps_ns = np.flatnonzero(~by_frame), self._biases.step_times_ns[~by_frame]
        times_ns, owners = (grid.ravel() for grid in np.meshgrid(even_times(first_ns, end_ns), steady))
        stepping = np.repeat(steady, steps_ns.shape[1])
        owners, times_ns = with_jumps(owners, times_ns, stepping, steps_ns.ravel(), first_ns, end_ns)
        keep, each = (times_ns > first_ns) | (first_ns == self._cameras.start_ns), by_frame[sensors]
        values = np.vstack([self._biases.at(owners[keep], times_ns[keep]), biases[each]])
        rows = np.zeros(len(values), TRUE_BIAS)
        rows["sensor"] = self._keys[np.append(owners[keep], sensors[each])]
        rows["time_ns"] = np.append(times_ns[keep], frames["time_ns"][each])
        rows["angles"], rows["clock"] = values[:, :3], values[:, 3]
        return rows
