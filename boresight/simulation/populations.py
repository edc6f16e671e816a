"""Objects scattered round the Earth or along the geostationary belt, and aged element sets of them."""

import math

import erfa
import numpy as np
from sgp4.api import Satrec

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M, EARTH_SPIN_RADPS
from boresight.astro.frames import teme_to_gcrf
from boresight.astro.kepler import orbit_axes
from boresight.astro.propagation import VELOCITY_XYZ
from boresight.astro.time import julian_date
from boresight.formats.tle_writer import MeanElements
from boresight.simulation.orbits import displaced, element_set, from_elements
from boresight.simulation.scenario import Objects

_BELT_RADIUS_M = 42_164e3
_BOX_DEG = 0.03  # how far from its cluster's longitude a satellite may start
_INCLINATIONS_DEG = {"scattered": [30.0, 100.0], "belt": [0.02, 0.08]}
_ECCENTRICITIES = {"scattered": [1e-4, 2e-3], "belt": [1e-4, 4e-4]}


def population_states(
    members: list[Objects], first_number: int, start_ns: int, random: np.random.Generator
) -> tuple[Floats, list[str]]:
    """One group's states at the start, and the element sets of those that are catalogued."""
    day, fraction = (float(part) for part in julian_date(start_ns, "UTC"))
    states, entries, cluster_deg = [], [], 0.0
    for index, member in enumerate(members):
        radius = EARTH_RADIUS_M + _within(member.altitude_m, random)
        age_s = _within(member.catalog_age_s, random)
        perigee, anomaly, node = random.uniform(0.0, math.tau, 3)
        elements = MeanElements(
            epoch_julian_date=day + fraction - age_s / erfa.DAYSEC,
            eccentricity=_within(member.eccentricity or _ECCENTRICITIES[member.layout], random),
            perigee=perigee,
            inclination=math.radians(_within(member.inclination_deg or _INCLINATIONS_DEG[member.layout], random)),
            anomaly=anomaly,
            motion_radps=math.sqrt(EARTH_GM / radius**3),
            node=node,
        )
        # The truth less the element set: where it is at the start, and how fast that grows along the track.
        errors_m = member.catalogued * member.catalog_error_m * random.normal(size=4)
        drift_mps = errors_m[3] / erfa.DAYSEC
        errors_m[1] += drift_mps * age_s
        if member.layout == "belt":
            if index % member.cluster_size == 0:
                cluster_deg = _within(member.longitude_deg, random)
            longitude = math.radians(cluster_deg + random.uniform(-_BOX_DEG, _BOX_DEG))
            lag, lag_radps = errors_m[1] / _BELT_RADIUS_M, drift_mps / _BELT_RADIUS_M
            elements = _parked(elements, longitude - lag, -lag_radps, day, fraction)
        entry, satellite = element_set(first_number + index, elements)
        listed = teme_to_gcrf(1e3 * np.ravel(satellite.sgp4(day, fraction)[1:]), start_ns)
        state = displaced(listed[None], errors_m[None, :3])[0]
        # Slowing down makes an orbit gain three times as much.
        state[VELOCITY_XYZ] -= drift_mps / 3.0 * orbit_axes(state)[1]
        own = member.state or (member.elements and from_elements(member.elements, random))
        states.append(state if own is None else np.array(own))
        entries += [entry] * member.catalogued
    return np.reshape(states, (-1, 6)), entries


def _within(ends: list[float], random: np.random.Generator) -> float:
    return random.uniform(min(ends), max(ends))


def _parked(elements: MeanElements, longitude: float, drift_radps: float, day: float, fraction: float) -> MeanElements:
    """The elements for which SGP4 gives that longitude and drift at the date, however old their epoch."""
    elements, turn_s = elements._replace(motion_radps=EARTH_SPIN_RADPS), math.tau / EARTH_SPIN_RADPS
    age_s = (day + fraction - elements.epoch_julian_date) * erfa.DAYSEC
    for _ in range(5):
        satellite = element_set(1, elements)[1]
        now, later = (_longitude(satellite, day, fraction + ahead_s / erfa.DAYSEC) for ahead_s in (0.0, turn_s))
        faster = drift_radps - math.remainder(later - now, math.tau) / turn_s
        elements = elements._replace(
            anomaly=(elements.anomaly + longitude - now - faster * age_s) % math.tau,
            motion_radps=elements.motion_radps + faster,
        )
    return elements


def _longitude(satellite: Satrec, day: float, fraction: float) -> float:
    x, y, _ = satellite.sgp4(day, fraction)[1]
    return math.atan2(y, x) - float(erfa.gmst82(day, fraction))
