"""An object's position from where two sensors' rays cross (the dissertation's sections 5.1 and 5.2.3)."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats
from boresight.checks import finite, positive


def checked_rays(origins: ArrayLike, directions: ArrayLike) -> tuple[Floats, Floats]:
    """Sensor positions and unit directions, each of shape (times, sensors, 3)."""
    starts = finite("origins", origins, None, None, 3)
    rays = finite("directions", directions, *starts.shape)
    if starts.shape[1] < 2:
        raise ValueError(f"rays can cross only if there are two sensors or more, not {starts.shape[1]}")
    return starts, rays / positive("the length of each direction", np.linalg.norm(rays, axis=2), None, None)[..., None]


def cross_rays(origins: ArrayLike, directions: ArrayLike, noise_rad: float) -> tuple[Floats, Floats]:
    """Positions (times, 3) and their covariances, from rays (times, sensors, 3) taken at the same instants.

    A pair's position lies on its first ray (equation 5-6). Its error along that ray is the second sensor's range
    times the noise over the sine of the angle between the rays, which unlike 5-18 grows without bound as they turn
    parallel. With more than two sensors the pairs are averaged; they share rays, so their covariances are averaged
    too, which errs on the safe side.
    """
    starts, rays = checked_rays(origins, directions)
    noise = float(positive("noise_rad", noise_rad))
    positions, covariances = [], []
    for first, second in itertools.combinations(range(starts.shape[1]), 2):
        ray, other = rays[:, first], rays[:, second]
        sine = np.linalg.norm(np.cross(ray, other), axis=1)
        if not sine.all():
            raise ValueError(f"the rays of sensors {first} and {second} are parallel at index {sine.argmin()}")
        distance = np.linalg.norm(np.cross(starts[:, second] - starts[:, first], other), axis=1) / sine
        positions.append(starts[:, first] + distance[:, None] * ray)
        along = np.linalg.norm(positions[-1] - starts[:, second], axis=1) * noise / sine
        lengthwise = ray[:, :, None] * ray[:, None, :]
        across = (distance * noise)[:, None, None] ** 2 * (np.eye(3) - lengthwise)
        covariances.append(along[:, None, None] ** 2 * lengthwise + across)
    return np.mean(positions, axis=0), np.mean(covariances, axis=0)
