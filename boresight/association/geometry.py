"""Where things appear in a frame. Places in the image are tangents: x/z and y/z of the measured ray."""

import math

from boresight.arrays import Record
from boresight.astro.camera import remove_bias
from boresight.astro.vectors import Vector, add_scaled, dot, matrix_of, rotate, vector_of
from boresight.compiled import compiled
from boresight.sensors.states import AZIMUTH, ELEVATION, ROLL


@compiled
def sky_direction(ray: Vector, frame: Record, bias: Vector) -> Vector:
    """A measured ray in GCRF, given its sensor's bias."""
    return rotate(matrix_of(frame["camera_to_gcrf"]), remove_bias(ray, bias[0], bias[1], bias[2]))


@compiled
def corrected(point: Record, bias: Vector) -> Vector:
    return sky_direction(vector_of(point["ray"]), point["frame"], bias)


@compiled
def angles_of(frame: Record) -> Vector:
    return frame["bias"][AZIMUTH], frame["bias"][ELEVATION], frame["bias"][ROLL]


@compiled
def white_variance(frame: Record) -> float:
    return frame["noise"] * frame["noise"] + frame["jitter"] * frame["jitter"]


@compiled
def distance(a: Vector, b: Vector) -> float:
    gap = add_scaled(a, b, -1.0)
    return math.sqrt(dot(gap, gap))
