"""Two objects at their closest, and the plane in which they pass."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from boresight.arrays import Floats
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ

RadiusSource: TypeAlias = Literal["given", "message", "exclusion_volumes", "assumed"]
ASSUMED_RADIUS_M = 20.0
_UNDERFLOW_SIGMAS = 39.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


@dataclass(frozen=True)
class Party:
    object_id: str
    """For a track with no name, the track's id."""
    state: Floats
    covariance: Floats
    """GCRF. It is the tangent of a Gaussian in the elements, so the orbit's bend is not in it."""
    guessed: bool = False
    """Whether the covariance is only typical of its kind, as an element set's is."""
    name: str = ""
    track_id: str | None = None


@dataclass(frozen=True)
class Encounter:
    time_ns: int
    parties: tuple[Party, Party]
    radius_m: float
    """Of both objects together: they collide if their centres come closer."""
    radius_source: RadiusSource
    doubts: tuple[str, ...] = ()
    """About the message that it came from."""

    @property
    def relative(self) -> Floats:
        """The second's state less the first's."""
        return self.parties[1].state - self.parties[0].state


class Plane(NamedTuple):
    """The plane at right angles to the relative velocity, along the long and the short axis of the joint error."""

    miss_m: Floats
    sigmas_m: Floats


def plane_of(encounter: Encounter) -> Plane:
    relative = encounter.relative
    across = np.linalg.svd(relative[None, VELOCITY_XYZ])[2][1:]
    joint = sum(party.covariance[POSITION_XYZ, POSITION_XYZ] for party in encounter.parties)
    variances, axes = np.linalg.eigh(across @ joint @ across.T)
    sigmas = np.sqrt(np.maximum(variances, (1e-4 * encounter.radius_m) ** 2))
    return Plane(np.abs(axes.T @ across @ relative[POSITION_XYZ])[::-1], sigmas[::-1])


def probability_2d(plane: Plane, radius_m: float) -> float:
    """The Gaussian's share within the disc (Foster and Estes, 1992): exact along the long axis, summed across it."""
    (long_miss, short_miss), (long_sigma, short_sigma) = plane
    reach = _UNDERFLOW_SIGMAS * short_sigma
    first, last = np.arcsin(np.clip([(short_miss - reach) / radius_m, (short_miss + reach) / radius_m], -1.0, 1.0))
    angles = first + 0.5 * (last - first) * (_NODES + 1.0)
    half_chords = radius_m * np.cos(angles)
    density = np.exp(-0.5 * ((radius_m * np.sin(angles) - short_miss) / short_sigma) ** 2) / short_sigma
    on_chord = ndtr((half_chords - long_miss) / long_sigma) - ndtr((-half_chords - long_miss) / long_sigma)
    return min(float(0.5 * (last - first) * _WEIGHTS @ (density * on_chord * half_chords)) / math.sqrt(math.tau), 1.0)
