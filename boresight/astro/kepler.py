"""An orbit as people describe it: its own axes, its osculating elements and its regime."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M, EARTH_SPIN_RADPS
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ

Regime: TypeAlias = Literal["suborbital", "leo", "meo", "geo", "heo", "high", "escaping"]
_LOW_ORBIT_TOP_M = 2e6
_SYNCHRONOUS_SHARE = 0.1  # of a sidereal day: it takes in the graveyard and what drifts
_HIGHLY_ECCENTRIC = 0.25


class Keplerian(NamedTuple):
    """Heights are above the equatorial radius. What an open orbit lacks is NaN."""

    semi_major_axis_m: Floats
    eccentricity: Floats
    inclination_rad: Floats
    ascending_node_rad: Floats
    perigee_argument_rad: Floats
    true_anomaly_rad: Floats
    mean_anomaly_rad: Floats
    period_s: Floats
    perigee_height_m: Floats
    apogee_height_m: Floats


def orbit_axes(states: Floats) -> Floats:
    """The radial, along-track and cross-track directions, as the rows of (..., 3, 3)."""
    radial, across = (
        _unit(states[..., POSITION_XYZ]),
        _unit(np.cross(states[..., POSITION_XYZ], states[..., VELOCITY_XYZ])),
    )
    return np.stack([radial, np.cross(across, radial), across], axis=-2)


def keplerian(states: Floats) -> Keplerian:
    """Of states (..., 6). An orbit in the equator has its node at x."""
    position, velocity = states[..., POSITION_XYZ], states[..., VELOCITY_XYZ]
    momentum, radius = np.cross(position, velocity), np.linalg.norm(position, axis=-1)
    with np.errstate(all="ignore"):
        semi_latus, pole = np.vecdot(momentum, momentum) / EARTH_GM, _unit(momentum)
        cosine, sine = (
            semi_latus / radius - 1.0,
            np.sqrt(semi_latus / EARTH_GM) * np.vecdot(position, velocity) / radius,
        )
        eccentricity, anomaly = np.hypot(cosine, sine), np.arctan2(sine, cosine)
        node = np.arctan2(momentum[..., 0], 0.0 - momentum[..., 1])
        to_node = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=-1)
        from_node = np.arctan2(np.vecdot(np.cross(pole, to_node), position), np.vecdot(to_node, position))
        axis = np.where(eccentricity < 1.0, semi_latus / (1.0 - eccentricity**2), np.nan)
        eccentric = np.arctan2(np.sqrt(1.0 - eccentricity**2) * np.sin(anomaly), eccentricity + np.cos(anomaly))
    return Keplerian(
        semi_major_axis_m=axis,
        eccentricity=eccentricity,
        inclination_rad=np.arctan2(np.hypot(pole[..., 0], pole[..., 1]), pole[..., 2]),
        ascending_node_rad=node % math.tau,
        perigee_argument_rad=(from_node - anomaly) % math.tau,
        true_anomaly_rad=anomaly % math.tau,
        mean_anomaly_rad=(eccentric - eccentricity * np.sin(eccentric)) % math.tau,
        period_s=math.tau * np.sqrt(axis**3 / EARTH_GM),
        perigee_height_m=semi_latus / (1.0 + eccentricity) - EARTH_RADIUS_M,
        apogee_height_m=axis * (1.0 + eccentricity) - EARTH_RADIUS_M,
    )


def regimes_of(orbits: Keplerian) -> list[Regime]:
    days = orbits.period_s * EARTH_SPIN_RADPS / math.tau
    first_that_holds = {
        "suborbital": orbits.perigee_height_m < 0.0,
        "escaping": np.isnan(days),
        "leo": orbits.apogee_height_m < _LOW_ORBIT_TOP_M,
        "heo": orbits.eccentricity > _HIGHLY_ECCENTRIC,
        "geo": np.abs(days - 1.0) < _SYNCHRONOUS_SHARE,
        "meo": days < 1.0,
    }
    return np.select(list(first_that_holds.values()), list(first_that_holds), "high").tolist()


def _unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]
