"""Runs a scenario, a stretch of time at once, so that a run of any length takes little memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.star_catalog import StarCatalog
from boresight.astro.time import format_time, parse_time
from boresight.records import NO_KEY, SECOND_NS, key_of
from boresight.simulation.cameras import Cameras
from boresight.simulation.disturbances import Disturbances
from boresight.simulation.following import with_looks
from boresight.simulation.imaging import CameraFrames, Imaging, Schedule
from boresight.simulation.motion import LONG_NODE_NS, NODE_NS, Motion, above_the_air
from boresight.simulation.orbits import catalog_states, object_states, sensor_states
from boresight.simulation.populations import population_states
from boresight.simulation.radars import GroundRadar
from boresight.simulation.randomness import stream
from boresight.simulation.scenario import Objects, Scenario
from boresight.simulation.setting_types import ScenarioError
from boresight.simulation.sky import StarField
from boresight.simulation.stations import GroundSensor
from boresight.simulation.telescopes import GroundTelescope
from boresight.simulation.truth import Truth
from boresight.simulation.truth_rows import ObjectTruth, even_times
from boresight.simulation.visits import Planner

_LATEST_MEETING_S = 900.0
_ROWS_A_STRETCH, _MOST_ROWS_A_NODE, _MOST_NODES = 100_000, 5_000_000, 30
_MOST_STARS_A_FRAME = 2000
_BETWEEN_PLANS_NS = 1800 * SECOND_NS
_MOST_LONG_NODES, _STATES_A_STRETCH = 432, 500_000


@dataclass(frozen=True)
class Stretch(CameraFrames):
    """All that the sensors report in one stretch of time, with the truth."""

    end_ns: int
    truth: Truth
    reports: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    """The true instant and the message of each telescope's sighting and each echo, in time order."""


class Simulation:
    """One draw of a scenario. `boresight.simulation.satellite.simulate` makes one with the package's catalogs."""

    def __init__(self, scenario: Scenario, stars: StarCatalog, environment: Environment) -> None:
        self.scenario, self._environment = scenario, environment
        self.start_ns = parse_time(scenario.start)
        self.end_ns = self.start_ns + round(scenario.duration_s * 1e3) * 1_000_000
        self.cameras = Cameras(
            scenario.sensors.members(scenario.sensors.count),
            scenario.groups,
            self.start_ns,
            scenario.seed,
            scenario.id_prefix,
        )
        self._members = scenario.objects.members(scenario.objects.count)
        self._objects = self._members * scenario.groups
        self._sparse = bool(scenario.visits) or not self.cameras.ids
        """Whether the sensors look only now and then, so that the paths need close nodes only there."""

        self.object_ids = [
            str(scenario.first_catalog_number + index)
            if member.layout == "catalog" or member.catalogued
            else f"{scenario.id_prefix}object-{index + 1}"
            for index, member in enumerate(self._objects)
        ]
        self.sensor_ids = self.cameras.ids + [station.sensor_id for station in self._stations()]
        self.names = {key_of(name): name for name in (*self.sensor_ids, *self.object_ids)}
        self._object_keys = np.array([key_of(name) for name in self.object_ids], np.int64)

        self.catalog = ""
        """Three-line element sets of the objects that are catalogued."""
        self._states = self._place_bodies()
        self._disturbances = Disturbances(scenario, self._objects, self.start_ns)
        brightest, faintest = np.reshape([member.magnitude for member in self._objects], (-1, 2)).T
        shares = stream(scenario.seed, "magnitudes").random(len(faintest))
        self._magnitudes = brightest + (faintest - brightest) * shares
        limits = [one.limiting_magnitude + 4.0 * one.magnitude_noise for one in self.cameras.members if one.sees_stars]
        self._stars = StarField(
            stars, max(limits, default=0.0), scenario.uncatalogued_star_share, stream(scenario.seed, "sky")
        )
        self._stretch_ns = self._stretch_length()

    def sensor_messages(self) -> list[dict[str, Any]]:
        messages, scenario = self.cameras.messages() + [one.message() for one in self._stations()], self.scenario
        limits = [one.tasking for part in (self.cameras.settings, scenario.telescopes, scenario.radars) for one in part]
        return [
            message | ({"tasking": own.model_dump(exclude_defaults=True)} if own else {})
            for message, own in zip(messages, limits, strict=True)
        ]

    def constant_truth(self) -> list[dict[str, Any]]:
        """The rows of the truth file that hold for the whole run."""
        thrusts = [
            {
                "type": "thrust",
                "object_id": self.object_ids[body],
                "time": format_time(span.from_ns),
                "until": format_time(span.until_ns),
                "along_track_mps2": span.along_mps2,
            }
            for body, spans in self._disturbances.thrusts.items()
            for span in spans
        ]
        stations = [row for station in self._stations() for row in station.constant_truth()]
        return self.cameras.lenses.truth_rows(self.cameras.ids) + stations + thrusts

    def cue_messages(self) -> list[dict[str, Any]]:
        """A first guess at the start for each object that has a cue, wrong by as much as it says."""
        random, messages = stream(self.scenario.seed, "cues"), []
        for object_id, member, state in zip(self.object_ids, self._objects, self._states, strict=False):
            if cue := member.cue:
                sigmas = np.repeat([cue.position_sigma_m, cue.velocity_sigma_mps], 3)
                guess = state[:ORBIT] + sigmas * random.normal(size=ORBIT)
                place = {"position_m": guess[POSITION_XYZ].tolist(), "velocity_mps": guess[VELOCITY_XYZ].tolist()}
                time = format_time(self.start_ns)
                messages.append({"type": "cue", "object_id": object_id, "time": time, **place, **cue.model_dump()})
        return messages

    def stretches(self, plan: Callable[[int], Iterable[Mapping[str, Any]]] | None = None) -> Iterator[Stretch]:
        """The whole run, from its start: the same each time. Those after `end_ns` hold truth alone.

        With `visits`, `plan` is given the time before each half hour, and answers with looks. A camera that has any
        takes them in place of its own round.
        """
        scenario, stations = self.scenario, self._stations()
        motion = Motion(self._states, self._disturbances, self._environment)
        labels = np.where([member.labelled for member in self._objects], self._object_keys, NO_KEY)
        imaging = Imaging(scenario, self.cameras, self._stars, labels, self._magnitudes)
        planner = scenario.visits and Planner(
            scenario.visits, self.cameras, scenario.groups, len(self._members), scenario.seed
        )
        rows = ObjectTruth(self._object_keys, self._disturbances, scenario)
        origin = len(self.sensor_ids) + len(self.cue_messages())
        stretch_ns = min(self._stretch_ns, _BETWEEN_PLANS_NS) if plan else self._stretch_ns
        for first_ns, end_ns in _cut(self.start_ns, self.end_ns, stretch_ns):
            paths = motion.through(self._nodes(first_ns, end_ns, LONG_NODE_NS if self._sparse else NODE_NS))
            if planner and plan:
                asked = [look for look in plan(first_ns) if parse_time(look["end"]) > first_ns]
                tasked = {look["sensor_id"] for look in asked}
                own = planner.plan(paths, [index for index, name in enumerate(self.cameras.ids) if name in tasked])
                schedule = with_looks(Schedule(*own), asked, self.cameras, range(first_ns, end_ns))
            else:
                schedule = Schedule(*planner.plan(paths)) if planner else imaging.steady_schedule(first_ns, end_ns)
            looks = [station.plan(paths) for station in stations]
            looking_ns = np.concatenate([schedule.times_ns, *(look.times_ns for look in looks)])
            if self._sparse and len(looking_ns):
                before_ns = looking_ns - (looking_ns - self.start_ns) % NODE_NS
                close_ns = np.minimum(np.append(before_ns, before_ns + NODE_NS), end_ns)
                paths = paths.with_nodes(close_ns)
            motion.move_on(paths)

            images = imaging.take(paths, schedule, origin)
            ground = [station.observe(paths, look) for station, look in zip(stations, looks, strict=True)]
            objects = images.taken.sources >= 0
            seen = np.concatenate([images.taken.sources[objects], *(look.bodies for look in looks)])
            seen_ns = np.concatenate([images.detected_ns[objects], *(look.times_ns for look in looks)])
            biases = np.concatenate([images.bias_rows, *(part.biases for part in ground)])
            truth = Truth(rows.states(paths, seen, seen_ns, self._sparse, ended=False), biases, rows.burns(paths))
            reports = [
                pair
                for look, part in zip(looks, ground, strict=True)
                for pair in zip(look.times_ns.tolist(), part.messages, strict=True)
            ]
            yield Stretch(**vars(images.taken), end_ns=end_ns, truth=truth, reports=sorted(reports, key=itemgetter(0)))
            origin += len(images.taken.frames) + len(reports)

        nothing = {name: column[:0] for name, column in vars(images.taken).items()}
        last_ns = self.end_ns + round(scenario.truth_after_s * 1e3) * 1_000_000
        for first_ns, end_ns in _cut(self.end_ns, last_ns, self._long_stretch_ns(len(self._states))):
            paths = motion.through(self._nodes(first_ns, end_ns, LONG_NODE_NS))
            motion.move_on(paths)
            states = rows.states(paths, seen[:0], seen_ns[:0], sparse=True, ended=True)
            yield Stretch(**nothing, end_ns=end_ns, truth=Truth(states, biases[:0], rows.burns(paths)))

    def _nodes(self, first_ns: int, end_ns: int, step_ns: int) -> Integers:
        """Counted from the start of the run, so that the drag changes at a node."""
        return np.union1d(even_times(first_ns + (self.start_ns - first_ns) % step_ns, end_ns, step_ns), first_ns)

    def _stations(self) -> list[GroundSensor]:
        """The sensors on the ground, as they are at the start. They see the objects of every group."""
        labels = [
            name if member.labelled else None for name, member in zip(self.object_ids, self._objects, strict=True)
        ]
        shared = (labels, self.start_ns, self._environment, self.scenario.seed)
        return [
            *(GroundTelescope(number, one, *shared) for number, one in enumerate(self.scenario.telescopes, 1)),
            *(GroundRadar(number, one, *shared) for number, one in enumerate(self.scenario.radars, 1)),
        ]

    def _place_bodies(self) -> Floats:
        """A state of eight for every object, then for every sensor."""
        scenario, sensors, objects = self.scenario, [], []
        span_ns = (self.start_ns, self.start_ns + round(min(scenario.duration_s / 2, _LATEST_MEETING_S) * SECOND_NS))
        for group in range(scenario.groups):
            sensors.append(sensor_states(self.cameras.members, stream(scenario.seed, "sensor orbits", group)))
            random = stream(scenario.seed, "object orbits", group)
            if scenario.objects.layout not in ("apart", "crowd") and self._members:
                first_number = scenario.first_catalog_number + group * len(self._members)
                draw = catalog_states if scenario.objects.layout == "catalog" else population_states
                states, entries = draw(self._members, first_number, self.start_ns, random)
                self.catalog += "".join(entries)
            else:
                states = object_states(self._members, sensors[-1], span_ns, self._environment, random)
            _check_places(sensors[-1], states, self._members)
            objects.append(states)
        states = np.pad(np.vstack(objects + sensors), ((0, 0), (0, 2)))
        normal = stream(scenario.seed, "coefficients").normal(size=(len(self._objects), 2))
        for state, member, draws in zip(states, self._objects, normal, strict=False):
            state[ORBIT:] = member.drag_m2_per_kg, member.light_pressure_m2_per_kg
            state[ORBIT:] *= np.exp(member.coefficient_spread_share * draws)
        return states

    def _stretch_length(self) -> int:
        cameras = self.cameras
        stars = len(self._stars) * np.sin(0.5 * cameras.half_diagonal) ** 2 * cameras.column("sees_stars")
        if stars.max(initial=0.0) > _MOST_STARS_A_FRAME:
            raise ScenarioError(
                f"sensors: a frame would hold over {_MOST_STARS_A_FRAME:,} stars; lower field_deg or limiting_magnitude"
            )
        rows_a_frame = 2.0 + stars + cameras.column("false_detections") + cameras.column("hot_pixels")
        rows_a_node = np.sum(rows_a_frame * NODE_NS * 1e-9 / cameras.column("frame_period_s")) + len(self._states)
        rows_a_node += sum(len(self._objects) * NODE_NS * 1e-9 / radar.period_s for radar in self.scenario.radars)
        if rows_a_node > _MOST_ROWS_A_NODE:
            raise ScenarioError("sensors: too many detections a second to simulate; raise frame_period_s, or use fewer")
        if not self._sparse:
            return int(np.clip(_ROWS_A_STRETCH // rows_a_node, 1, _MOST_NODES)) * NODE_NS
        visits = self.scenario.visits
        stretch_ns = self._long_stretch_ns(rows_a_node + len(cameras.ids) * len(self._members))
        slot_ns = round(1e9 * (visits.length_s + visits.slew_s)) if visits else 0
        return max(stretch_ns, (slot_ns // LONG_NODE_NS + 1) * LONG_NODE_NS)  # a visit lies within one stretch

    @staticmethod
    def _long_stretch_ns(rows_a_node: float) -> int:
        return int(np.clip(_STATES_A_STRETCH // max(rows_a_node, 1), 1, _MOST_LONG_NODES)) * LONG_NODE_NS


def _cut(first_ns: int, end_ns: int, length_ns: int) -> Iterator[tuple[int, int]]:
    return ((time_ns, min(time_ns + length_ns, end_ns)) for time_ns in range(first_ns, end_ns, length_ns))


def _check_places(sensors: Floats, objects: Floats, members: list[Objects]) -> None:
    if not above_the_air(sensors).all():
        raise ScenarioError("sensors: an orbit starts below 100 km")
    if any(member.cue and not above for member, above in zip(members, above_the_air(objects), strict=True)):
        raise ScenarioError(
            "objects.cue: the object is below 100 km at the start; shorten duration_s, or raise its arc"
        )
    if any((np.linalg.norm(objects[:, POSITION_XYZ] - sensor[POSITION_XYZ], axis=1) < 1.0).any() for sensor in sensors):
        raise ScenarioError("objects: one starts at the very place of a sensor")
