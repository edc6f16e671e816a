"""Where things appear in a frame. Places in the image are tangents: x/z and y/z of the measured ray."""

import math

from boresight.arrays import Floats, Record
from boresight.astro.camera import apply_bias, remove_bias
from boresight.astro.light import object_offset
from boresight.astro.vectors import Vector, add_scaled, dot, matrix_of, rotate, rotate_back, scaled, vector_of
from boresight.compiled import compiled


@compiled
def corrected(point: Record, bias: Vector) -> Vector:
    """A point's direction in GCRF, given its sensor's bias."""
    true_ray = remove_bias(vector_of(point["ray"]), bias[0], bias[1], bias[2])
    return rotate(matrix_of(point["frame"]["camera_to_gcrf"]), true_ray)


@compiled
def angles_of(frame: Record) -> Vector:
    return frame["bias"][0], frame["bias"][1], frame["bias"][2]


@compiled
def white_variance(frame: Record) -> float:
    return frame["noise"] * frame["noise"] + frame["jitter"] * frame["jitter"]


@compiled
def bias_variance(frame: Record, state: int) -> float:
    """The variance of one state of the sensor's bias estimate."""
    first, total = state * (state + 1) // 2, 0.0
    for column in range(state + 1):
        total += frame["bias_root"][first + column] * frame["bias_root"][first + column]
    return total


@compiled
def sight(
    position: Vector, velocity: Vector, frame: Record, bias: Vector, clock_s: float, jacobian: Floats
) -> tuple[float, float, float]:
    """An object's place in the image, and its depth, which is negative behind the camera.

    Fills the (2, 7) `jacobian`, by position, azimuth, elevation, roll and clock.
    """
    camera, sensor_velocity = matrix_of(frame["camera_to_gcrf"]), vector_of(frame["velocity"])
    slip = add_scaled(velocity, sensor_velocity, -float(frame["on_ground"]))
    exposed = add_scaled(add_scaled(position, velocity, -frame["clock"]), slip, frame["clock"] - clock_s)
    ray = rotate_back(camera, object_offset(exposed, velocity, vector_of(frame["position"]), sensor_velocity))
    measured = apply_bias(ray, bias[0], bias[1], bias[2])
    x, y = measured[0] / measured[2], measured[1] / measured[2]
    by_x = scaled(rotate(camera, (1.0, 0.0, -ray[0] / ray[2])), 1.0 / ray[2])
    by_y = scaled(rotate(camera, (0.0, 1.0, -ray[1] / ray[2])), 1.0 / ray[2])
    jacobian[0, 0], jacobian[0, 1], jacobian[0, 2] = by_x
    jacobian[1, 0], jacobian[1, 1], jacobian[1, 2] = by_y
    jacobian[0, 3], jacobian[0, 4], jacobian[0, 5], jacobian[0, 6] = 1.0 + x * x, x * y, -y, -dot(by_x, slip)
    jacobian[1, 3], jacobian[1, 4], jacobian[1, 5], jacobian[1, 6] = x * y, 1.0 + y * y, x, -dot(by_y, slip)
    return x, y, ray[2]


@compiled
def distance(a: Vector, b: Vector) -> float:
    gap = add_scaled(a, b, -1.0)
    return math.sqrt(dot(gap, gap))
