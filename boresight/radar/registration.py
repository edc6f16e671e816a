"""The absolute biases of two radars, from how far they disagree about the same points.

A bias is what the radar reads less the truth, in range, azimuth and elevation. Subtract it to correct a look.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats
from boresight.checks import finite, positive
from boresight.radar.sites import Site, look_jacobian, look_to_enu

_MAX_ITERATIONS = 50
_SETTLED_SIGMAS = 1e-4


@dataclass(frozen=True)
class Radar:
    site: Site
    bias_sigmas: ArrayLike
    """How large its range (m), azimuth and elevation (rad) biases may be. Zero marks one as known to be absent."""

    def __post_init__(self) -> None:
        positive("bias_sigmas", self.bias_sigmas, 3, or_zero=True)


@dataclass(frozen=True)
class Registration:
    first: Floats
    """The first radar's range, azimuth and elevation biases."""
    second: Floats
    covariance: Floats
    """Of all six, the first radar's first."""
    cost: float
    """Half the sum of the squares of the biases, and of any residuals, each in its own sigmas.

    Twice this is chi-square with three degrees of freedom a point. Far more means that the sigmas are too small,
    that a site is wrong, or that the looks are not of the same points.
    """


def split_relative_bias(
    first: Radar, second: Radar, first_look: ArrayLike, second_look: ArrayLike, relative_bias_m: ArrayLike
) -> Registration:
    """The smallest six biases that explain one relative bias exactly, to first order (equations 13 to 41).

    `relative_bias_m` is where the first radar puts a point less where the second does, in the first's ENU.
    Three numbers cannot fix six, so the split follows the bias sigmas, and the covariance says what stays unknown.
    """
    relative = finite("relative_bias_m", relative_bias_m, 3)
    looks = _looks("first_look", first_look, 3), _looks("second_look", second_look, 3)
    sigmas = _bias_sigmas(first, second)
    design = _disagreement_jacobian(first, second, *looks) * sigmas
    if np.linalg.matrix_rank(design) < 3:
        raise ValueError("bias_sigmas leave a direction in which neither radar may be biased at these looks")
    inverse = np.linalg.pinv(design)
    scaled = inverse @ relative
    unexplained = sigmas[:, None] * (np.eye(6) - inverse @ design)
    biases = scaled * sigmas
    return Registration(biases[:3], biases[3:], unexplained @ unexplained.T, float(scaled @ scaled) / 2)


def register(
    first: Radar,
    second: Radar,
    first_looks: ArrayLike,
    second_looks: ArrayLike,
    *,
    first_noise: ArrayLike,
    second_noise: ArrayLike,
) -> Registration:
    """The most probable biases, given both radars' looks (n, 3) at the same points at the same times.

    The noises are the sigmas of one look. This is the cost of `split_relative_bias`, with each point's relative bias
    as a noisy measurement and not as a constraint. Points spread over the sky tell all six biases apart.
    """
    looks = _looks("first_looks", first_looks, None, 3)
    others = _looks("second_looks", second_looks, len(looks), 3)
    if not len(looks):
        raise ValueError("first_looks must hold at least one look")
    noise = np.concatenate([positive("first_noise", first_noise, 3), positive("second_noise", second_noise, 3)])
    sigmas = _bias_sigmas(first, second)
    scaled = np.zeros(6)
    for _ in range(_MAX_ITERATIONS):
        biases = scaled * sigmas
        corrected = looks - biases[:3], others - biases[3:]
        relative = look_to_enu(corrected[0]) - second.site.move_to(first.site, look_to_enu(corrected[1]))
        jacobian = _disagreement_jacobian(first, second, *corrected)
        roots = np.linalg.cholesky((jacobian * noise**2) @ jacobian.swapaxes(1, 2))
        design = np.linalg.solve(roots, jacobian * sigmas).reshape(-1, 6)
        residuals = np.linalg.solve(roots, relative[..., None]).ravel()
        information = design.T @ design + np.eye(6)
        step = np.linalg.solve(information, design.T @ residuals - scaled)
        if step @ information @ step < _SETTLED_SIGMAS**2:
            covariance = np.linalg.inv(information) * np.outer(sigmas, sigmas)
            return Registration(biases[:3], biases[3:], covariance, float(residuals @ residuals + scaled @ scaled) / 2)
        scaled += step
    raise ValueError("no biases bring first_looks and second_looks together; check the sites and the pairing of rows")


def _disagreement_jacobian(first: Radar, second: Radar, first_looks: Floats, second_looks: Floats) -> Floats:
    """How the relative bias changes with the six biases: (..., 3, 6)."""
    turned = second.site.rotation_to(first.site) @ look_jacobian(second_looks)
    return np.concatenate([look_jacobian(first_looks), -turned], axis=-1)


def _bias_sigmas(first: Radar, second: Radar) -> Floats:
    return np.array([first.bias_sigmas, second.bias_sigmas], dtype=float).ravel()


def _looks(name: str, value: ArrayLike, *shape: int | None) -> Floats:
    looks = finite(name, value, *shape)
    if (looks[..., 0] <= 0).any():
        raise ValueError(f"{name} has a range of {looks[..., 0].min():g}; a look is (range, azimuth, elevation)")
    # An elevation past the zenith is allowed, since some mounts report one.
    if (np.abs(looks[..., 1:]) > (2 * math.tau, math.pi)).any():
        raise ValueError(f"{name} has an angle of {np.abs(looks[..., 1:]).max():g} radians; is it in degrees?")
    return looks
