"""A plate solution: where a camera pointed, and its lens. The model is that of `boresight.astro.camera`."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from boresight.arrays import Floats
from boresight.astro.camera import apply_bias, distort, remove_bias, undistort
from boresight.astro.vectors import row_of
from boresight.compiled import compiled
from boresight.estimation.least_squares import Dense, solve_robustly

# A plate's terms. The first three are a pointing bias, and are 0 but during a fit.
FOCAL, CENTRE, K1, K2, STRETCH, SHEAR, TERMS = 3, 4, 6, 7, 8, 9, 10
_SQUASH_SIGMA = 3e-4  # the air squashes a field by about this much, and so does a detector that is not quite square


@dataclass(frozen=True)
class Plate:
    """A mirrored image is that of an ordinary camera with its columns reversed, and the terms are that camera's."""

    to_sky: Floats
    """Camera to ICRS."""
    terms: Floats
    size: tuple[int, int]
    mirrored: bool = False

    @classmethod
    def pinhole(cls, to_sky: Floats, focal_length_px: float, size: tuple[int, int], mirrored: bool = False) -> Self:
        terms = np.zeros(TERMS)
        terms[FOCAL], terms[CENTRE : CENTRE + 2] = focal_length_px, 0.5 * (np.array(size) - 1.0)
        return cls(np.asarray(to_sky), terms, size, mirrored)

    @property
    def focal_length_px(self) -> float:
        return float(self.terms[FOCAL])

    @property
    def principal_point_px(self) -> Floats:
        return self.unmirrored(self.terms[None, CENTRE : CENTRE + 2])[0]

    @property
    def middle(self) -> Floats:
        """The direction of the middle of the image."""
        return self.directions(0.5 * (np.array([self.size]) - 1.0))[0]

    @property
    def corner(self) -> float:
        """Half the diagonal, in focal lengths."""
        return 0.5 * math.hypot(*self.size) / self.focal_length_px

    def unmirrored(self, pixels: Floats) -> Floats:
        return pixels * [-1.0, 1.0] + [self.size[0] - 1.0, 0.0] if self.mirrored else np.array(pixels, float, order="C")

    def pixels(self, directions: Floats) -> Floats:
        """NaN for what is far outside the field."""
        rays = directions @ self.to_sky
        pixels = _image_of(rays, self.terms)
        pixels[rays[:, 2] < math.cos(math.atan(2.0 * self.corner))] = np.nan
        return self.unmirrored(pixels)

    def directions(self, pixels: Floats) -> Floats:
        rays = np.empty((len(pixels), 3))
        _to_rays(np.ascontiguousarray(self.unmirrored(pixels)), self.terms, rays)
        return rays / np.linalg.norm(rays, axis=1, keepdims=True) @ self.to_sky.T

    def aimed(self, pixels: Floats, directions: Floats) -> Self:
        """Turned so that the pixels look as nearly as they can in those directions (Wahba's problem)."""
        left, _, right = np.linalg.svd(directions.T @ self.directions(pixels))
        return replace(self, to_sky=left * [1.0, 1.0, np.linalg.det(left @ right)] @ right @ self.to_sky)

    def grid(self, count: int) -> Floats:
        """Pixels spread evenly over the image, `count` each way."""
        return np.stack(np.meshgrid(*(np.linspace(0, side - 1, count) for side in self.size)), axis=-1).reshape(-1, 2)


@dataclass(frozen=True)
class PlateFit:
    plate: Plate
    covariance: Floats
    kept: np.ndarray

    def sigmas_px(self, directions: Floats) -> Floats:
        """How well the fit places each direction, per axis."""
        slopes = _slopes(directions @ self.plate.to_sky, self.plate.terms)
        return np.sqrt(0.5 * np.abs(((slopes @ self.covariance) * slopes).sum(axis=(1, 2))))


def distortion_share(plate: Plate) -> float:
    """By how much of its distance a lens may be expected to move a corner. Wide lenses bend more."""
    return min(0.001 + 0.15 * plate.corner**2, 0.08)


def fit_plate(start: Plate, pixels: Floats, directions: Floats, sigmas_px: Floats) -> PlateFit:
    """All terms are always fitted. Their priors hold those that few stars, or a narrow field, cannot show."""
    rays, seen = directions @ start.to_sky, start.unmirrored(pixels)
    share, corner = distortion_share(start), start.corner
    prior = Plate.pinhole(start.to_sky, start.focal_length_px, start.size).terms
    priors = [1.0, 1.0, 1.0, prior[FOCAL], *[0.1 * max(start.size)] * 2, share / corner**2, 0.2 * share / corner**4]

    def compare(terms: Floats) -> tuple[Floats, Floats]:
        return (seen - _image_of(rays, terms)) / sigmas_px[:, None], _slopes(rays, terms) / sigmas_px[:, None, None]

    fit = solve_robustly(Dense(compare, prior, np.array([*priors, _SQUASH_SIGMA, _SQUASH_SIGMA])), start.terms)
    turn = np.array([remove_bias((x, y, z), *fit.point[:3].tolist()) for x, y, z in np.eye(3).tolist()]).T
    plate = replace(start, to_sky=start.to_sky @ turn, terms=np.append(np.zeros(3), fit.point[3:]))
    return PlateFit(plate, fit.step.covariance, fit.kept)


def _image_of(rays: Floats, terms: Floats) -> Floats:
    pixels = np.empty((len(rays), 2))
    _to_pixels(np.ascontiguousarray(rays), terms, pixels)
    return pixels


def _slopes(rays: Floats, terms: Floats) -> Floats:
    """(n, 2, TERMS), by differences. The image is linear in each term but the angles, so only their steps are short."""
    steps, pixels = np.where(np.arange(TERMS) < FOCAL, 1e-7, 1.0), _image_of(rays, terms)
    return np.stack([_image_of(rays, terms + step) - pixels for step in np.diag(steps)], axis=-1) / steps


@compiled
def _to_pixels(rays: Floats, terms: Floats, pixels: Floats) -> None:
    lens = np.array([terms[K1], terms[K2], 0.0, 0.0, 0.0])
    for row in range(len(rays)):
        seen = apply_bias(row_of(rays, row), terms[0], terms[1], terms[2])
        x, y = distort(seen[0] / seen[2], seen[1] / seen[2], lens)
        pixels[row, 0] = terms[CENTRE] + terms[FOCAL] * (x + terms[STRETCH] * x + terms[SHEAR] * y)
        pixels[row, 1] = terms[CENTRE + 1] + terms[FOCAL] * (y - terms[STRETCH] * y + terms[SHEAR] * x)


@compiled
def _to_rays(pixels: Floats, terms: Floats, rays: Floats) -> None:
    lens, stretch, shear = np.array([terms[K1], terms[K2], 0.0, 0.0, 0.0]), terms[STRETCH], terms[SHEAR]
    scale = terms[FOCAL] * (1.0 - stretch * stretch - shear * shear)
    for row in range(len(pixels)):
        x, y = (pixels[row, 0] - terms[CENTRE]) / scale, (pixels[row, 1] - terms[CENTRE + 1]) / scale
        rays[row, 0], rays[row, 1] = undistort(x - stretch * x - shear * y, y + stretch * y - shear * x, lens)
        rays[row, 2] = 1.0
