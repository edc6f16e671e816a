"""Runs a scenario, a stretch of time at once, so that a run of any length takes little memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.environment import Environment
from boresight.astro.star_catalog import StarCatalog
from boresight.astro.time import format_time, parse_time
from boresight.records import NO_KEY, RAW_DETECTION, RAW_FRAME, SECOND_NS, key_of
from boresight.simulation.biases import Biases
from boresight.simulation.cameras import Cameras, Exposures
from boresight.simulation.chance import GaussMarkov, stream
from boresight.simulation.detector import Centroids, Detector
from boresight.simulation.mislabelling import mislabelled
from boresight.simulation.motion import NODE_NS, Motion, Paths, above_the_air
from boresight.simulation.orbits import catalog_states, object_states, sensor_states
from boresight.simulation.scenario import Objects, Scenario, ScenarioError
from boresight.simulation.sky import StarField, object_light
from boresight.simulation.truth import TRUE_BIAS, TRUE_STATE, Truth

FIRST_CATALOG_NUMBER = 10_001
_LATEST_MEETING_S = 900.0
_ROWS_A_STRETCH, _MOST_ROWS_A_NODE, _MOST_NODES = 100_000, 5_000_000, 30
_MOST_STARS_A_FRAME = 2000
_JUMP_NS = 1_000_000  # truth has a row this long before each burn and step, so that interpolation keeps the edge


@dataclass(frozen=True)
class Stretch:
    """The frames whose true instants lie in one stretch of time, in that order, and what lies behind them."""

    end_ns: int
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
    truth: Truth


class Simulation:
    """One draw of a scenario. `boresight.simulation.satellite.simulate` makes one with the package's catalogs."""

    def __init__(self, scenario: Scenario, stars: StarCatalog, environment: Environment) -> None:
        self.scenario, self._environment = scenario, environment
        self.start_ns = parse_time(scenario.start)
        self.end_ns = self.start_ns + round(scenario.duration_s * 1e3) * 1_000_000
        self.cameras = Cameras(
            scenario.sensors.members(scenario.sensors.count), scenario.groups, self.start_ns, scenario.seed
        )
        self._members = scenario.objects.members(scenario.objects.count)
        self._objects = self._members * scenario.groups
        self._catalogued = scenario.objects.layout == "catalog"

        self.sensor_ids = self.cameras.ids
        self.object_ids = [
            str(FIRST_CATALOG_NUMBER + index) if self._catalogued else f"object-{index + 1}"
            for index in range(len(self._objects))
        ]
        self.names = {key_of(name): name for name in (*self.sensor_ids, *self.object_ids)}
        self._sensor_keys = np.array([key_of(name) for name in self.sensor_ids])
        self._object_keys = np.array([key_of(name) for name in self.object_ids], np.int64)
        self._labelled = np.array([member.labelled for member in self._objects], bool)

        self.catalog = ""
        """Three-line element sets, where the objects' layout is `catalog`."""
        self._states = self._place_bodies()
        self._burns = [
            (body, burn)
            for body, member in enumerate(self._objects)
            for burn in member.burns
            if burn.group in (None, body // len(self._members) + 1)
        ]
        brightest, faintest = np.reshape([member.magnitude for member in self._objects], (-1, 2)).T
        self._magnitudes = brightest + (faintest - brightest) * stream(scenario.seed, "magnitudes").random(
            len(faintest)
        )
        limits = [one.limiting_magnitude + 4.0 * one.magnitude_noise for one in self.cameras.members if one.sees_stars]
        self._stars = StarField(
            stars, max(limits, default=0.0), scenario.uncatalogued_star_share, stream(scenario.seed, "sky")
        )
        self._stretch_ns = self._stretch_length()

    def sensor_messages(self) -> list[dict[str, Any]]:
        return self.cameras.messages()

    def constant_truth(self) -> list[dict[str, Any]]:
        """The rows of the truth file that hold for the whole run."""
        return self.cameras.lenses.truth_rows(self.cameras.ids)

    def cue_messages(self) -> list[dict[str, Any]]:
        """A first guess at the start for each object that has a cue, wrong by as much as it says."""
        random, messages = stream(self.scenario.seed, "cues"), []
        for object_id, member, state in zip(self.object_ids, self._objects, self._states, strict=False):
            if cue := member.cue:
                guess = state[:6] + np.repeat([cue.position_sigma_m, cue.velocity_sigma_mps], 3) * random.normal(size=6)
                place = {"position_m": guess[:3].tolist(), "velocity_mps": guess[3:].tolist()}
                time = format_time(self.start_ns)
                messages.append({"type": "cue", "object_id": object_id, "time": time, **place, **cue.model_dump()})
        return messages

    def stretches(self) -> Iterator[Stretch]:
        """The whole run, from its start: the same each time."""
        seed, cameras = self.scenario.seed, self.cameras
        motion = Motion(self._states, self.start_ns, self._burns, self._environment)
        biases = Biases([sensor.bias for sensor in cameras.settings], self.start_ns, seed)
        detector, jitter = Detector(cameras, seed), stream(seed, "jitter")
        attitude, position = (
            GaussMarkov(cameras.column(sigma), cameras.column(f"errors.{name}_correlation_s"), 3, stream(seed, name))
            for name, sigma in (("attitude", "errors.attitude_rad"), ("position", "errors.position_m"))
        )
        labelling = stream(seed, "labels")
        told = np.zeros(len(self._objects), bool)
        origin = len(self.sensor_ids) + len(self.cue_messages())
        for first_ns in range(self.start_ns, self.end_ns, self._stretch_ns):
            end_ns = min(first_ns + self._stretch_ns, self.end_ns)
            paths = motion.on_to(end_ns)
            biases.walk_on_to(end_ns)
            sensors, times_ns = cameras.schedule(first_ns, end_ns)
            flying = paths.present[paths.node_before(times_ns) + 1, len(self._objects) + sensors]
            sensors, times_ns = sensors[flying], times_ns[flying]
            true_biases, targets = biases.at(sensors, times_ns), self._targets(sensors, times_ns, paths)
            shakes = cameras.column("jitter_rad")[sensors, None] * jitter.normal(size=(len(sensors), 2))
            states, turns = paths.at(len(self._objects) + sensors, times_ns), attitude.on_through(sensors, times_ns)
            exposures = cameras.point(sensors, times_ns, states, targets, true_biases[:, :3], shakes, turns)
            true_biases[:, :3] = exposures.biases
            centroids = self._expose(exposures, paths, detector)

            # Most of a catalog is never seen, so its objects have truth only in the stretches where they are.
            telling = np.isin(np.arange(len(told)), centroids.sources) | (not self._catalogued)
            frames = self._frames(exposures, centroids, biases.clock_ns, position.on_through(sensors, times_ns), origin)
            bias_rows = self._true_biases(biases, first_ns, end_ns)
            each = cameras.unsteady[sensors]
            frame_rows = np.zeros(each.sum(), TRUE_BIAS)
            frame_rows["sensor"], frame_rows["time_ns"] = frames["sensor"][each], frames["time_ns"][each]
            frame_rows["angles"], frame_rows["clock"] = true_biases[each, :3], true_biases[each, 3]
            truth = Truth(self._true_states(paths, telling, told), np.concatenate([bias_rows, frame_rows]))
            directions = cameras.directions(exposures, centroids.frames, centroids.pixels)
            detections = self._detections(centroids)
            shares = cameras.column("errors.wrong_label_share")[sensors[centroids.frames]]
            detections["object"] = mislabelled(
                detections["object"], centroids.frames, shares, self._object_keys[self._labelled], labelling
            )
            yield Stretch(
                end_ns, frames, sensors, true_biases, targets, detections, centroids.sources, directions, truth
            )
            told, origin = telling, origin + len(frames)

    def _place_bodies(self) -> Floats:
        """A state of eight for every object, then for every sensor."""
        scenario, sensors, objects = self.scenario, [], []
        span_ns = (self.start_ns, self.start_ns + round(min(scenario.duration_s / 2, _LATEST_MEETING_S) * SECOND_NS))
        for group in range(scenario.groups):
            sensors.append(sensor_states(self.cameras.members, stream(scenario.seed, "sensor orbits", group)))
            random = stream(scenario.seed, "object orbits", group)
            if self._catalogued and self._members:
                first_number = FIRST_CATALOG_NUMBER + group * len(self._members)
                states, entries = catalog_states(self._members, first_number, self.start_ns, random)
                self.catalog += "".join(entries)
            else:
                states = object_states(self._members, sensors[-1], span_ns, self._environment, random)
            _check_places(sensors[-1], states, self._members)
            objects.append(states)
        states = np.pad(np.vstack(objects + sensors), ((0, 0), (0, 2)))
        for state, member in zip(states, self._objects, strict=False):
            state[6:] = member.drag_m2_per_kg, member.light_pressure_m2_per_kg
        return states

    def _stretch_length(self) -> int:
        cameras = self.cameras
        stars = len(self._stars) * np.sin(0.5 * cameras.half_diagonal) ** 2 * cameras.column("sees_stars")
        if stars.max() > _MOST_STARS_A_FRAME:
            raise ScenarioError(
                f"sensors: a frame would hold over {_MOST_STARS_A_FRAME:,} stars; lower field_deg or limiting_magnitude"
            )
        rows_a_frame = 2.0 + stars + cameras.column("false_detections") + cameras.column("hot_pixels")
        rows_a_node = np.sum(rows_a_frame * NODE_NS * 1e-9 / cameras.column("frame_period_s")) + len(self._states)
        if rows_a_node > _MOST_ROWS_A_NODE:
            raise ScenarioError("sensors: too many detections a second to simulate; raise frame_period_s, or use fewer")
        return int(np.clip(_ROWS_A_STRETCH // rows_a_node, 1, _MOST_NODES)) * NODE_NS

    def _first_objects(self, sensors: Integers) -> Integers:
        return sensors // self.scenario.sensors.count * len(self._members)

    def _targets(self, sensors: Integers, times_ns: Integers, paths: Paths) -> Floats:
        if not self._members:
            return np.full((len(sensors), 6), np.nan)
        turns = (times_ns - self.start_ns) // np.rint(self.cameras.column("dwell_s") * 1e9).astype(np.int64)[sensors]
        cycle = 1 if self.scenario.objects.layout == "crowd" else len(self._members)
        return paths.at(self._first_objects(sensors) + turns % cycle, times_ns)

    def _expose(self, exposures: Exposures, paths: Paths, detector: Detector) -> Centroids:
        sensors, elapsed_s = exposures.sensors, (exposures.times_ns - self.start_ns) / 1e9
        starry = self.cameras.column("sees_stars")[sensors] & (
            elapsed_s >= self.cameras.column("stars_from_s")[sensors]
        )
        for index, member in enumerate(self.cameras.members):
            for first_s, end_s in member.star_gaps_s:
                starry &= (sensors % len(self.cameras.members) != index) | (elapsed_s < first_s) | (elapsed_s >= end_s)
        fields = self.cameras.half_diagonal[sensors]
        objects = object_light(
            exposures, fields, self._first_objects(sensors), len(self._members), paths, self._magnitudes
        )
        stars = self._stars.light(exposures, np.flatnonzero(starry), fields[starry], paths.times_ns[[0, -1]])
        return detector.read_out(exposures, objects, stars)

    def _frames(
        self, exposures: Exposures, centroids: Centroids, clock_ns: Integers, misplaced_m: Floats, origin: int
    ) -> Records:
        frames = np.zeros(len(exposures.sensors), RAW_FRAME)
        frames["time_ns"] = exposures.times_ns + clock_ns[exposures.sensors]
        frames["sensor"], frames["origin"] = self._sensor_keys[exposures.sensors], origin + np.arange(len(frames))
        frames["position"], frames["velocity"] = (
            np.round(exposures.states[:, :3] + misplaced_m, 3),
            np.round(exposures.states[:, 3:], 5),
        )
        frames["attitude"], frames["gimbal"] = exposures.attitudes, exposures.gimbals
        frames["detection_count"] = np.bincount(centroids.frames, minlength=len(frames))
        frames["first_detection"] = np.cumsum(frames["detection_count"]) - frames["detection_count"]
        return frames

    def _detections(self, centroids: Centroids) -> Records:
        detections = np.zeros(len(centroids.frames), RAW_DETECTION)
        detections["x_px"], detections["y_px"] = centroids.pixels.T
        detections["magnitude"] = centroids.magnitudes
        objects = centroids.sources >= 0
        detections["object"][objects] = np.where(self._labelled, self._object_keys, NO_KEY)[centroids.sources[objects]]
        return detections

    def _true_states(self, paths: Paths, telling: np.ndarray, told: np.ndarray) -> Records:
        """`told` marks the objects whose row at the stretch's first instant was given with the stretch before."""
        first_ns, end_ns = paths.times_ns[[0, -1]]
        times_ns, bodies = (
            grid.ravel() for grid in np.meshgrid(_truth_times(first_ns, end_ns), np.flatnonzero(telling))
        )
        burns = [
            (body, self.start_ns + round(burn.at_s * 1e3) * 1_000_000) for body, burn in self._burns if telling[body]
        ]
        burning, burns_ns = np.array(burns, np.int64).reshape(-1, 2).T
        bodies, times_ns = _with_jumps(bodies, times_ns, burning, burns_ns, first_ns, end_ns)
        keep = ((times_ns > first_ns) | ~told[bodies]) & paths.present[paths.node_before(times_ns), bodies]
        states = np.zeros(keep.sum(), TRUE_STATE)
        states["object"], states["time_ns"] = self._object_keys[bodies[keep]], times_ns[keep]
        states["state"] = paths.at(bodies[keep], times_ns[keep])
        return states

    def _true_biases(self, biases: Biases, first_ns: int, end_ns: int) -> Records:
        everyone = np.arange(len(self.sensor_ids))
        times_ns, sensors = (grid.ravel() for grid in np.meshgrid(_truth_times(first_ns, end_ns), everyone))
        stepping = np.repeat(everyone, biases.step_times_ns.shape[1])
        sensors, times_ns = _with_jumps(sensors, times_ns, stepping, biases.step_times_ns.ravel(), first_ns, end_ns)
        keep = ((times_ns > first_ns) | (first_ns == self.start_ns)) & ~self.cameras.unsteady[sensors]
        rows, values = np.zeros(keep.sum(), TRUE_BIAS), biases.at(sensors[keep], times_ns[keep])
        rows["sensor"], rows["time_ns"] = self._sensor_keys[sensors[keep]], times_ns[keep]
        rows["angles"], rows["clock"] = values[:, :3], values[:, 3]
        return rows


def _check_places(sensors: Floats, objects: Floats, members: list[Objects]) -> None:
    if not above_the_air(sensors).all():
        raise ScenarioError("sensors: an orbit starts below 100 km")
    if any(member.cue and not above for member, above in zip(members, above_the_air(objects), strict=True)):
        raise ScenarioError(
            "objects.cue: the object is below 100 km at the start; shorten duration_s, or raise its arc"
        )
    if any((np.linalg.norm(objects[:, :3] - sensor[:3], axis=1) < 1.0).any() for sensor in sensors):
        raise ScenarioError("objects: one starts at the very place of a sensor")


def _truth_times(first_ns: int, end_ns: int) -> Integers:
    return np.append(np.arange(first_ns, end_ns, NODE_NS), end_ns)


def _with_jumps(
    owners: Integers, times_ns: Integers, jumpers: Integers, jumps_ns: Integers, first_ns: int, end_ns: int
) -> tuple[Integers, Integers]:
    """Add a row on each side of each jump in the stretch, and sort by time."""
    pairs = np.column_stack(
        [
            np.concatenate([times_ns, jumps_ns - _JUMP_NS, jumps_ns + _JUMP_NS]),
            np.concatenate([owners, jumpers, jumpers]),
        ]
    )
    times_ns, owners = np.unique(pairs[(pairs[:, 0] >= first_ns) & (pairs[:, 0] <= end_ns)], axis=0).T
    return owners, times_ns
