"""Sites on the WGS 84 ellipsoid, their east-north-up (ENU) axes, and what a radar there measures.

A look is (range in metres, azimuth clockwise from north, elevation), with angles in radians.
"""

import math
from dataclasses import dataclass

import erfa
import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats
from boresight.checks import finite


@dataclass(frozen=True)
class Site:
    latitude_rad: float
    longitude_rad: float
    height_m: float = 0.0

    def __post_init__(self) -> None:
        finite("height_m", self.height_m)
        for name, limit in (("latitude_rad", math.pi / 2), ("longitude_rad", math.tau)):
            if abs(finite(name, getattr(self, name))) > limit:
                raise ValueError(f"{name} of {getattr(self, name)} is beyond {limit:.2f}; is it in degrees?")

    @property
    def position_m(self) -> Floats:
        """In Earth-fixed axes."""
        return erfa.gd2gc(erfa.WGS84, self.longitude_rad, self.latitude_rad, self.height_m)

    @property
    def axes(self) -> Floats:
        """The rotation from Earth-fixed axes to ENU. Its rows are east, north and up."""
        sin_lat, cos_lat = math.sin(self.latitude_rad), math.cos(self.latitude_rad)
        sin_lon, cos_lon = math.sin(self.longitude_rad), math.cos(self.longitude_rad)
        return np.array(
            [
                [-sin_lon, cos_lon, 0.0],
                [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
                [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
            ]
        )

    def rotation_to(self, other: "Site") -> Floats:
        """Turns a velocity, or any other difference of positions, from this site's ENU to the other's."""
        return other.axes @ self.axes.T

    def move_to(self, other: "Site", positions_m: ArrayLike) -> Floats:
        """Positions (..., 3) in this site's ENU, as positions in the other's."""
        offset = other.axes @ (self.position_m - other.position_m)
        return _triples("positions_m", positions_m) @ self.rotation_to(other).T + offset


def look_to_enu(looks: ArrayLike) -> Floats:
    """Looks (..., 3) as ENU positions."""
    checked = _triples("looks", looks)
    return checked[..., :1] * look_jacobian(checked)[..., 0]


def enu_to_look(positions_m: ArrayLike) -> Floats:
    """ENU positions (..., 3) as looks, with azimuth from 0 to 2 pi."""
    east, north, up = np.moveaxis(_triples("positions_m", positions_m), -1, 0)
    level = np.hypot(east, north)
    return np.stack([np.hypot(level, up), np.arctan2(east, north) % math.tau, np.arctan2(up, level)], axis=-1)


def look_jacobian(looks: Floats) -> Floats:
    """How the ENU position changes with range, azimuth and elevation: (..., 3, 3), a column for each."""
    distance, azimuth, elevation = np.moveaxis(looks, -1, 0)
    sin_az, cos_az, sin_el, cos_el = np.sin(azimuth), np.cos(azimuth), np.sin(elevation), np.cos(elevation)
    rows = [
        [cos_el * sin_az, distance * cos_el * cos_az, -distance * sin_el * sin_az],
        [cos_el * cos_az, -distance * cos_el * sin_az, -distance * sin_el * cos_az],
        [sin_el, np.zeros_like(distance), distance * cos_el],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _triples(name: str, value: ArrayLike) -> Floats:
    return finite(name, value, *[None] * (np.ndim(value) - 1), 3)
