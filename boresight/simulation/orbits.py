"""Where a scenario's satellites and objects start."""

import math

import numpy as np
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M
from boresight.astro.environment import Environment
from boresight.astro.frames import teme_to_gcrf
from boresight.astro.kepler import orbit_axes
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ, propagate
from boresight.astro.time import julian_date
from boresight.formats.tle_writer import MeanElements, tle_lines
from boresight.simulation.scenario import Elements, Objects, Sensors


def unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]


def sensor_states(members: list[Sensors], random: np.random.Generator) -> Floats:
    """One group: a leader, and followers behind it in the same circular orbit."""
    node_deg, leader_deg = random.uniform(0.0, 360.0, 2)
    states = []
    for index, sensor in enumerate(members):
        in_line = Elements(
            semi_major_axis_m=EARTH_RADIUS_M + sensor.altitude_m,
            inclination_deg=sensor.inclination_deg,
            node_deg=node_deg,
            perigee_deg=0.0,
            true_anomaly_deg=(leader_deg - index * sensor.spacing_deg) % 360.0,
        )
        states.append(np.array(sensor.state or from_elements(sensor.elements or in_line, random)))
    return np.reshape(states, (-1, 6))


def object_states(
    members: list[Objects],
    sensors: Floats,
    span_ns: tuple[int, int],
    environment: Environment,
    random: np.random.Generator,
) -> Floats:
    """One group's objects at the first time of `span_ns`, placed so that they pass `sensors` at the second."""
    if not members:
        return np.empty((0, 6))
    start_ns, meeting_ns = span_ns
    middle = sensors[(len(sensors) - 1) // 2 : len(sensors) // 2 + 1]
    passing = np.array([propagate(sensor, start_ns, meeting_ns, environment)[0] for sensor in middle])
    formation = passing.mean(axis=0) if passing[0, POSITION_XYZ] @ passing[-1, POSITION_XYZ] > 0.0 else passing[0]
    states: list[Floats] = []
    for member in members:
        if member.layout == "crowd" and states:
            spread = np.repeat([member.crowd_spread_m, member.crowd_spread_mps], 3)
            met = propagate(states[0], start_ns, meeting_ns, environment)[0] + spread * random.normal(size=6)
        else:
            met = _beside(formation, member, random)
        # A crowd gathers round its first member, so a place that all of them inherit is that one's alone.
        inherited = (
            member.layout == "crowd"
            and states
            and (member.state, member.elements) == (members[0].state, members[0].elements)
        )
        if member.state and not inherited:
            states.append(np.array(member.state))
        elif member.elements and not inherited:
            states.append(from_elements(member.elements, random))
        else:
            states.append(propagate(met, meeting_ns, start_ns, environment)[0])
    return np.reshape(states, (-1, 6))


def _beside(formation: Floats, member: Objects, random: np.random.Generator) -> Floats:
    """Level flight to one side of the formation, on a slanting course, so that both lines of sight cross well."""
    radial, along, across = orbit_axes(formation)
    aside, slant = np.radians(random.uniform([8.0, 5.0], [16.0, 25.0]) * random.choice([-1.0, 1.0], 2))
    up = math.cos(aside) * radial + math.sin(aside) * across
    course = math.cos(slant) * along + math.sin(slant) * np.cross(up, along)
    radius = EARTH_RADIUS_M + random.uniform(min(member.altitude_m), max(member.altitude_m))
    return np.concatenate([radius * up, (member.speed_mps or math.sqrt(EARTH_GM / radius)) * course])


def from_elements(elements: Elements, random: np.random.Generator) -> Floats:
    given = (elements.node_deg, elements.perigee_deg, elements.true_anomaly_deg)
    node, perigee, anomaly = (
        random.uniform(0.0, math.tau) if angle is None else math.radians(angle) for angle in given
    )
    eccentricity, sine, cosine = elements.eccentricity, math.sin(anomaly), math.cos(anomaly)
    semi_latus = elements.semi_major_axis_m * (1.0 - eccentricity**2)
    radius, speed = semi_latus / (1.0 + eccentricity * cosine), math.sqrt(EARTH_GM / semi_latus)
    in_plane = [[radius * cosine, radius * sine, 0.0], [-speed * sine, speed * (eccentricity + cosine), 0.0]]
    return Rotation.from_euler("ZXZ", [node, math.radians(elements.inclination_deg), perigee]).apply(in_plane).ravel()


def catalog_states(
    members: list[Objects], first_number: int, start_ns: int, random: np.random.Generator
) -> tuple[Floats, list[str]]:
    """Objects all round the Earth, and their element sets, which are wrong mostly along the track."""
    day, fraction = (float(part) for part in julian_date(start_ns, "UTC"))
    listed, entries = [], []
    for number, member in enumerate(members, first_number):
        radius = EARTH_RADIUS_M + random.uniform(min(member.altitude_m), max(member.altitude_m))
        perigee, anomaly, node = random.uniform(0.0, math.tau, 3)
        age_days, eccentricity, inclination = random.uniform([0.0, 1e-4, 0.5], [1.0, 2e-3, 1.8])
        elements = MeanElements(
            day + fraction - age_days,
            eccentricity,
            perigee,
            inclination,
            anomaly,
            math.sqrt(EARTH_GM / radius**3),
            node,
        )
        entry, satellite = element_set(number, elements)
        listed.append(np.ravel(satellite.sgp4(day, fraction)[1:]))
        entries.append(entry)
    states = teme_to_gcrf(1e3 * np.reshape(listed, (-1, 6)), start_ns)
    errors = np.reshape([member.catalog_error_m for member in members], (-1, 1)) * random.normal(size=(len(states), 3))
    return displaced(states, errors), entries


def element_set(number: int, elements: MeanElements) -> tuple[str, Satrec]:
    """The three lines, and what SGP4 makes of them."""
    lines = tle_lines(elements, number)
    return "\n".join((f"SIMULATED {number}", *lines, "")), Satrec.twoline2rv(*lines)


def displaced(states: Floats, errors: Floats) -> Floats:
    """Moved by a twentieth of the first error in height, the second along the track, a tenth of the third across."""
    axes, radii = orbit_axes(states), np.linalg.norm(states[:, POSITION_XYZ], axis=1, keepdims=True)
    # Turning the whole state about the orbit's pole moves it along the track and leaves the orbit as it was.
    turn = Rotation.from_rotvec((errors[:, 1:2] * axes[:, 2] + 0.1 * errors[:, 2:] * axes[:, 1]) / radii)
    lift = 1.0 + 0.05 * errors[:, :1] / radii
    return np.hstack([turn.apply(states[:, POSITION_XYZ]) * lift, turn.apply(states[:, VELOCITY_XYZ]) / lift])
