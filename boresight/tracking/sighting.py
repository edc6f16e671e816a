"""A sighting as two linear measurements of the joint state.

The residual lies in the plane that touches the sky at the measured ray, so no angle wraps and there is no pole. The
bias is taken out of the ray, not put into the prediction, which keeps the object's and the sensor's terms apart.
"""

import math

import numpy as np

from boresight.arrays import Floats, Record
from boresight.astro.camera import remove_bias
from boresight.astro.constants import EARTH_GM, SPEED_OF_LIGHT_MPS
from boresight.astro.light import object_offset
from boresight.astro.vectors import (
    Matrix,
    Vector,
    add_scaled,
    cross,
    dot,
    matrix_of,
    norm,
    rotate,
    scaled,
    unit,
    vector_of,
    velocity_of,
)
from boresight.compiled import compiled
from boresight.tracking.estimate import CLOCK, Estimate
from boresight.tracking.kalman import cholesky
from boresight.tracking.unscented import regress, sigma_point
from boresight.tracking.workspace import SIGHTING_TERMS, Workspace


@compiled
def _offset(state: Floats, sighting: Record, clock: float) -> Vector:
    """From the sensor to the object's image, for a `state` at the time stamp, which is `clock` after the exposure."""
    position, velocity = vector_of(state), velocity_of(state)
    pull = scaled(position, -EARTH_GM / norm(position) ** 3)
    position = add_scaled(add_scaled(position, velocity, -clock), pull, 0.5 * clock * clock)
    sensor_velocity = vector_of(sighting.velocity)
    sensor = add_scaled(vector_of(sighting.position), sensor_velocity, (sighting.clock - clock) * sighting.on_ground)
    return object_offset(position, add_scaled(velocity, pull, -clock), sensor, sensor_velocity)


@compiled
def _regress_sigma_points(estimate: Estimate, work: Workspace, sighting: Record, clock: float, axes: Matrix) -> None:
    root, images, point = np.zeros((6, 6)), np.zeros((12, 2)), np.zeros(6)
    cholesky(estimate.covariance, root)
    for index in range(len(images)):
        sigma_point(estimate.mean, root, index, point)
        offset = rotate(axes, _offset(point, sighting, clock))
        images[index, 0], images[index, 1] = offset[0] / offset[2], offset[1] / offset[2]
    regress(images, root, work.sighting_values, work.sighting_weights, work.leftover)


@compiled
def linearise(
    estimate: Estimate, work: Workspace, first: int, sighting: Record, about: Floats, unscented: bool
) -> tuple[float, float, float]:
    """Put the whitened measurement in `work`, for the slot that begins at `first`, linearised at the object `about`.

    Returns the residual along the camera's x and y, and its normalised square: infinite if the object is behind.
    """
    mean, states, weights, values = estimate.mean, work.sighting_states, work.sighting_weights, work.sighting_values
    share, clock = matrix_of(work.bias_share), mean[first + CLOCK]
    bias = (mean[first], mean[first + 1], mean[first + 2])
    pointing = add_scaled(rotate(share, bias), vector_of(work.angle_vector), sighting.jitter**2)
    ray = remove_bias(vector_of(sighting.ray), pointing[0], pointing[1], pointing[2])
    across = unit((ray[2], 0.0, -ray[0]))
    plane, camera = (across, cross(ray, across)), matrix_of(sighting.camera_to_gcrf)
    axes = (rotate(camera, plane[0]), rotate(camera, plane[1]), rotate(camera, ray))
    offset = rotate(axes, _offset(about, sighting, clock))
    if not offset[2] > 0.0:
        return math.inf, math.inf, math.inf
    lag_s = clock + offset[2] / SPEED_OF_LIGHT_MPS
    drift = add_scaled(velocity_of(about), vector_of(sighting.velocity), -1.0 * sighting.on_ground)
    turn = (-pointing[1], pointing[0], pointing[2])
    for axis in range(2):
        values[axis] = offset[axis] / offset[2]
        gradient = scaled(add_scaled(axes[axis], axes[2], -values[axis]), 1.0 / offset[2])
        lever = cross(ray, plane[axis])
        lever = add_scaled(lever, cross(turn, lever), 0.5)  # rotation vectors do not simply add
        work.rows[axis, 0], work.rows[axis, 1], work.rows[axis, 2] = lever[1], -lever[0], lever[2]
        by_bias = rotate(share, (lever[1], -lever[0], lever[2]))
        for element in range(3):
            weights[axis, element], weights[axis, 3 + element] = gradient[element], -lag_s * gradient[element]
            weights[axis, 6 + element] = by_bias[element]
        weights[axis, 9] = -dot(gradient, drift)
    noise_xx = noise_yy = sighting.noise**2
    noise_xy = 0.0
    for element in range(3):
        noise_xx += sighting.jitter**2 * weights[0, 6 + element] * work.rows[0, element]
        noise_xy += sighting.jitter**2 * weights[0, 6 + element] * work.rows[1, element]
        noise_yy += sighting.jitter**2 * weights[1, 6 + element] * work.rows[1, element]
        states[element], states[3 + element], states[6 + element] = element, 3 + element, first + element
    states[9] = first + CLOCK
    if unscented:
        _regress_sigma_points(estimate, work, sighting, clock, axes)
        noise_xx, noise_xy = noise_xx + work.leftover[0, 0], noise_xy + work.leftover[0, 1]
        noise_yy += work.leftover[1, 1]
    for axis in range(2):  # the measured ray is at the plane's origin, so this leaves the residual at `mean`
        values[axis] = -values[axis]
        for element in range(6):
            values[axis] -= weights[axis, element] * (mean[element] - about[element])
    residual_x, residual_y = values[0], values[1]
    return residual_x, residual_y, _whiten(estimate, work, noise_xx, noise_xy, noise_yy)


@compiled
def _whiten(estimate: Estimate, work: Workspace, noise_xx: float, noise_xy: float, noise_yy: float) -> float:
    """Make the two rows' noises independent and of variance 1, turn their residuals into values, and return the NIS."""
    states, weights, values = work.sighting_states, work.sighting_weights, work.sighting_values
    slope = noise_xy / noise_xx
    scale_x, scale_y = 1.0 / math.sqrt(noise_xx), 1.0 / math.sqrt(noise_yy - slope * noise_xy)
    x, y = values[0] * scale_x, (values[1] - slope * values[0]) * scale_y
    values[0], values[1] = x, y
    for term in range(SIGHTING_TERMS):
        weights[1, term] = (weights[1, term] - slope * weights[0, term]) * scale_y
        weights[0, term] *= scale_x
        values[0] += weights[0, term] * estimate.mean[states[term]]
        values[1] += weights[1, term] * estimate.mean[states[term]]
    xx, xy, yy = 1.0, 0.0, 1.0
    for row in range(SIGHTING_TERMS):
        for column in range(SIGHTING_TERMS):
            element = estimate.covariance[states[row], states[column]]
            xx += weights[0, row] * element * weights[0, column]
            xy += weights[0, row] * element * weights[1, column]
            yy += weights[1, row] * element * weights[1, column]
    return x * x / xx + (y - x * xy / xx) ** 2 / (yy - xy * xy / xx)
