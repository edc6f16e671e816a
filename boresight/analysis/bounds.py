"""The posterior Cramer-Rao lower bound (PCRLB): the least error covariance that any estimator can have."""

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats
from boresight.checks import covariance, finite


def measurement_information(jacobian: ArrayLike, noise: ArrayLike) -> Floats:
    """H' R^-1 H for Jacobians (..., m, n) and one noise covariance (m, m). Information from several sensors adds."""
    noise = covariance("noise", noise)
    jacobian = finite("jacobian", jacobian, *[None] * (np.ndim(jacobian) - 2), len(noise), None)
    whitened = np.linalg.inv(np.linalg.cholesky(noise)) @ jacobian
    return np.swapaxes(whitened, -1, -2) @ whitened


def pcrlb(prior: ArrayLike, transitions: ArrayLike, process_noises: ArrayLike, information: ArrayLike) -> Floats:
    """The bound after each of k steps, (k, n, n), for additive Gaussian noise.

        J[k] = (F J[k-1]^-1 F' + Q)^-1 + information[k],    bound[k] = J[k]^-1

    `prior` is the covariance before the first step. `transitions` and `process_noises` are (k, n, n), or (n, n) if
    they never change. `information` is (k, n, n), taken at the true states, and zero at a step with no measurement.
    No covariance is inverted, so a state that is known exactly may have a variance of zero.
    """
    bound = covariance("prior", prior, or_singular=True)
    size = len(bound)
    gained = finite("information", information, None, size, size)
    moves = _each_step("transitions", transitions, len(gained), size)
    noises = _each_step("process_noises", process_noises, len(gained), size)
    bounds, identity = np.empty_like(gained), np.eye(size)
    for step, move in enumerate(moves):
        predicted = move @ bound @ move.T + noises[step]
        bound = np.linalg.solve(identity + predicted @ gained[step], predicted)
        bounds[step] = bound = (bound + bound.T) / 2
    return bounds


def _each_step(name: str, value: ArrayLike, steps: int, size: int) -> Floats:
    shape = (size, size) if np.ndim(value) == 2 else (steps, size, size)
    return np.broadcast_to(finite(name, value, *shape), (steps, size, size))
