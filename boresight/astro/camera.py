"""A gimballed camera: +z is the boresight, +x runs with `x_px` and +y with `y_px`."""

import math
from typing import TypeAlias

from boresight.arrays import Floats
from boresight.astro.vectors import Matrix, Vector, add_scaled, cross, product
from boresight.compiled import compiled

Quaternion: TypeAlias = tuple[float, float, float, float]
"""Hamilton's, as w, x, y, z."""


@compiled
def quaternion_of(array: Floats) -> Quaternion:
    return array[0], array[1], array[2], array[3]


@compiled
def quaternion_matrix(quaternion: Quaternion) -> Matrix:
    """The rotation of a quaternion of any length above zero."""
    w, x, y, z = quaternion
    two = 2.0 / (w * w + x * x + y * y + z * z)
    return (
        (1.0 - two * (y * y + z * z), two * (x * y - w * z), two * (x * z + w * y)),
        (two * (x * y + w * z), 1.0 - two * (x * x + z * z), two * (y * z - w * x)),
        (two * (x * z - w * y), two * (y * z + w * x), 1.0 - two * (x * x + y * y)),
    )


@compiled
def gimbal_matrix(azimuth: float, elevation: float) -> Matrix:
    """Camera to mount: Ry(azimuth) Rx(-elevation)."""
    sin_az, cos_az, sin_el, cos_el = math.sin(azimuth), math.cos(azimuth), math.sin(elevation), math.cos(elevation)
    return (
        (cos_az, -sin_az * sin_el, sin_az * cos_el),
        (0.0, cos_el, sin_el),
        (-sin_az, -cos_az * sin_el, cos_az * cos_el),
    )


@compiled
def camera_to_gcrf(attitude: Quaternion, mount: Quaternion, azimuth: float, elevation: float) -> Matrix:
    return product(product(quaternion_matrix(attitude), quaternion_matrix(mount)), gimbal_matrix(azimuth, elevation))


@compiled
def apply_bias(true_ray: Vector, azimuth: float, elevation: float, roll: float) -> Vector:
    """The measured ray: `true_ray` turned by the rotation vector (-elevation, azimuth, roll), exactly."""
    axis = (-elevation, azimuth, roll)
    square = azimuth * azimuth + elevation * elevation + roll * roll
    if square < 1e-3:  # the series of Rodrigues' coefficients, good to 1e-14 rad
        first = 1.0 - square / 6.0 * (1.0 - square / 20.0)
        second = 0.5 - square / 24.0 * (1.0 - square / 30.0)
    else:
        angle = math.sqrt(square)
        first, second = math.sin(angle) / angle, (1.0 - math.cos(angle)) / square
    turned = cross(axis, true_ray)
    return add_scaled(add_scaled(true_ray, turned, first), cross(axis, turned), second)


@compiled
def remove_bias(measured_ray: Vector, azimuth: float, elevation: float, roll: float) -> Vector:
    """The true ray."""
    return apply_bias(measured_ray, -azimuth, -elevation, -roll)


@compiled
def distort(x: float, y: float, lens: Floats) -> tuple[float, float]:
    """OpenCV's model, on x/z and y/z. `lens` is k1, k2, k3, p1 and p2."""
    square = x * x + y * y
    radial = 1.0 + square * (lens[0] + square * (lens[1] + square * lens[2]))
    return (
        x * radial + 2.0 * lens[3] * x * y + lens[4] * (square + 2.0 * x * x),
        y * radial + lens[3] * (square + 2.0 * y * y) + 2.0 * lens[4] * x * y,
    )


@compiled
def undistort(seen_x: float, seen_y: float, lens: Floats) -> tuple[float, float]:
    """The inverse of `distort`, by Newton's method on the radial terms."""
    x, y = seen_x, seen_y
    for _ in range(30):
        tried_x, tried_y = distort(x, y, lens)
        miss_x, miss_y, square = seen_x - tried_x, seen_y - tried_y, x * x + y * y
        if abs(miss_x) + abs(miss_y) < 1e-14:
            break
        radial = max(1.0 + square * (lens[0] + square * (lens[1] + square * lens[2])), 0.05)
        bend = 2.0 * (lens[0] + square * (2.0 * lens[1] + 3.0 * square * lens[2]))
        outward = bend * (x * miss_x + y * miss_y) / max(radial + bend * square, 0.05)
        x, y = x + (miss_x - outward * x) / radial, y + (miss_y - outward * y) / radial
    return x, y


@compiled
def ray_to_pixel(ray: Vector, focal_length_px: float, width_px: float, height_px: float) -> tuple[float, float]:
    """Where a ray of any length falls, on the image or off it. NaN for one that points behind the camera."""
    scale = focal_length_px / ray[2] if ray[2] > 0.0 else math.nan
    return 0.5 * (width_px - 1.0) + scale * ray[0], 0.5 * (height_px - 1.0) + scale * ray[1]
