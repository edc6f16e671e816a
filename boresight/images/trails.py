"""Measures a trail: a point of steady light, blurred by the optics, that moved evenly during the exposure."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from boresight.arrays import Floats
from boresight.estimation.least_squares import Dense, solve_robustly
from boresight.images.cleaning import Cleaned

_MODEL_ERROR = 0.04  # of the trail's height: no blur is quite Gaussian
_FAINTEST = 6.0
"""In sigmas, over a stretch as long as the trail is wide. A fainter trail breaks up, and a piece has a wrong middle."""


class Trail(NamedTuple):
    middle: Floats
    """Where the source was at mid-exposure."""
    motion: complex
    """From one end to the other, as x + iy. Which end came first cannot be seen."""
    width: float
    flux: float
    sigma: float
    """Of the middle, along the trail."""
    unevenness: float
    """The largest share by which a stretch is too bright or too faint, beyond what noise explains."""


def fit_trail(cleaned: Cleaned, middle: Floats, motion: complex, width: float) -> Trail | None:
    """None if the light there is not one whole, even trail: it is cut by an edge, blended, curved or too faint."""
    height_px, width_px = cleaned.light.shape
    heading, length, reach = motion / abs(motion), abs(motion), 3.0 * width + 2.0
    half = 0.5 * np.abs([motion.real, motion.imag]) + 3.0 * reach
    (left, top), (right, bottom) = np.maximum(middle - half, 0).astype(int), (middle + half + 1).astype(int)
    rows, columns = np.mgrid[top : min(bottom, height_px), left : min(right, width_px)]
    local = (columns - middle[0] + 1j * (rows - middle[1])) / heading
    near = (np.abs(local.imag) < reach) & (np.abs(local.real) < 0.5 * length + 2.0 * reach)
    near &= ~cleaned.blind[rows, columns]
    places, light = local[near], cleaned.light[rows[near], columns[near]].astype(float)
    core = (np.abs(places.imag) < max(0.7 * width, 0.6)) & (np.abs(places.real) < 0.5 * length)
    if core.sum() < 3 or (height := float(np.median(light[core]))) <= 0.0:
        return None
    noise = float(cleaned.noise[rows[near], columns[near]].mean())
    sigma = math.hypot(noise, _MODEL_ERROR * height)

    def compare(point: Floats) -> tuple[Floats, Floats]:
        values, slopes = _shape(places, point)
        return ((light - values) / sigma)[:, None], slopes[:, None, :] / sigma

    start = np.array([-0.5 * length, 0.5 * length, 0.0, 0.0, width, height])
    fit = solve_robustly(Dense(compare, start, np.array([length, length, reach, 0.2, width, 3.0 * height])), start)
    first, last, aside, slope, width, height = fit.point
    if not (width > 0.3 and height * 2.0 * width > _FAINTEST * noise and last - first > 2.0 * width):
        return None
    # Light that goes on past an end, or a stretch that is missing or far brighter, shows that it is something else.
    on_line = np.abs(places.imag - aside - slope * places.real) < max(width, 0.75)
    misses = np.abs(fit.compared.residuals[:, 0]) * sigma > 3.0 * noise + 0.25 * height
    at_ends = [on_line & (np.abs(places.real - end) < 2.0 * width + 2.0) for end in (first, last)]
    if misses[on_line].mean() > 0.15 or any(not end.any() or misses[end].mean() > 0.2 for end in at_ends):
        return None
    model = _shape(places, fit.point)[0]
    pieces = ((places.real - first) / (2.0 * width)).clip(0, (last - first) / (2.0 * width) - 0.5).astype(int)
    weights = np.maximum(np.bincount(pieces, model**2), 1e-30)
    unevenness = np.abs(np.bincount(pieces, model * (light - model))) / weights - 2.5 * noise / np.sqrt(weights)
    ends = complex(*middle) + heading * np.array([t + 1j * (aside + slope * t) for t in (first, last)])
    for beyond in ends + heading * np.array([-1.0, 1.0]) * (2.0 * width + 1.0):
        column, row = round(beyond.real), round(beyond.imag)
        if not (0 <= column < width_px and 0 <= row < height_px) or cleaned.blind[row, column]:
            return None
    flux = height * (last - first) * width * math.sqrt(math.tau)
    spread = 0.5 * math.sqrt(fit.step.covariance[:2, :2].sum())
    return Trail(
        np.array([ends.mean().real, ends.mean().imag]), ends[1] - ends[0], width, flux, spread, float(unevenness.max())
    )


def _shape(places: np.ndarray, point: Floats) -> tuple[Floats, Floats]:
    """The light at places along and across the trail, and its derivatives by the six values of `point`."""
    first, last, aside, slope, width, height = point
    width = max(width, 0.2)
    after, before = (places.real - first) / width, (places.real - last) / width
    across = (places.imag - aside - slope * places.real) / width
    profile = np.exp(-0.5 * across**2)
    unit = profile * (ndtr(after) - ndtr(before))
    rise, fall = (height * profile * np.exp(-0.5 * end**2) / (math.sqrt(math.tau) * width) for end in (after, before))
    by_aside = height * unit * across / width
    by_width = by_aside * across - rise * after + fall * before
    return height * unit, np.column_stack([-rise, fall, by_aside, by_aside * places.real, by_width, unit])
