"""Finds the sources in an image, points and trails, and where each was at mid-exposure."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sep
from scipy import ndimage

from boresight.arrays import Floats, Record, Records
from boresight.images.cleaning import Cleaned, clean, remove_spikes_on_stars
from boresight.images.files import ImageError
from boresight.images.trails import Trail, fit_trail

SOURCE = np.dtype([
    ("place", "f8", 2),
    ("sigma", "f8"),  # of the place, from the background's noise alone
    ("flux", "f8"),
    ("motion", "c16"),  # of a trail, as x + iy; 0 for a point
    ("saturated", "?"),
    ("moving", "?"),  # against the stars: a streak among points, or a point among trails
])  # fmt: skip
MOST_SOURCES, MOST_TRAILS = 2000, 100
Steady = Literal["stars", "object"] | None

_TRAILED_SHARES = {None: 0.5, "object": 0.3, "stars": 1.0}
_THRESHOLD_SIGMAS, _MOST_COVERED = 4.0, 0.04
_KERNEL = np.outer([1.0, 2.0, 1.0], [1.0, 2.0, 1.0])
_TRAIL_WIDTHS = 7.0
"""What is longer than this many sigmas of the blur is measured as a trail."""
_STREAK_WIDTHS = 10.0
"""What moved this much further than the stars is no pair of them."""
_SAMPLED_PX, _WELL_SAMPLED_PX = 0.7, 1.15


@dataclass(frozen=True)
class Sources:
    found: Records
    """`SOURCE`, brightest first."""
    width_px: float
    """The sigma of the blur."""
    star_trail_px: float
    """0 where the stars are points."""
    unmeasured_trails: int
    cleaned: Cleaned


def find_sources(pixels: np.ndarray, steady: Steady = None) -> Sources:
    """`steady` is what the camera held still. Unless it is told, the stars are what most bright sources look like."""
    cleaned = clean(pixels)
    blobs, segments = _extract(cleaned, split=False)
    width = _blur(cleaned, blobs)
    if width > _WELL_SAMPLED_PX:
        remove_spikes_on_stars(cleaned)
        blobs, segments = _extract(cleaned, split=False)
    motions = _motions(blobs)
    long = (np.abs(motions) > _TRAIL_WIDTHS * width) & (blobs["a"] > 2.0 * blobs["b"])
    brightest = np.argsort(-blobs["flux"])[:15]
    stars_trail = len(blobs) > 0 and long[brightest].mean() > _TRAILED_SHARES[steady]

    tried = [blob for blob in np.argsort(-blobs["flux"]) if long[blob]][:MOST_TRAILS]
    fits = {b: fit_trail(cleaned, np.array([blobs["x"][b], blobs["y"][b]]), motions[b], width) for b in tried}
    # The track of a cosmic ray is thinner than anything that came through the optics.
    fitted = {blob: trail for blob, trail in fits.items() if trail and 0.65 < trail.width / width < 2.5}
    trails = np.array([(t.middle, t.sigma, t.flux, t.motion, False, False) for t in fitted.values()], SOURCE)
    star_motion = _usual_motion(trails["motion"]) if stars_trail and len(trails) else 0j
    trails["moving"] = _apart(trails["motion"], star_motion) > _STREAK_WIDTHS * width + 0.2 * abs(star_motion)

    if stars_trail:  # a faint trail breaks up into faint points
        clear = blobs["cpeak"] > 4.0 * cleaned.noise[blobs["ypeak"], blobs["xpeak"]]
        round_ones = blobs[clear & ~long & (blobs["a"] < 1.6 * blobs["b"])][:MOST_SOURCES]
        # A clump of hot pixels stands as still as a followed object, but is sharper.
        blurred = [width < _SAMPLED_PX or _width_of(cleaned, blob) > 0.7 * width for blob in round_ones]
        points = _measure_points(cleaned, round_ones[np.array(blurred, bool)], width)
        points["moving"] = abs(star_motion) > _TRAIL_WIDTHS * width
        trails = trails[trails["moving"] | (_apart(trails["motion"], star_motion) < 2 * width + 0.1 * abs(star_motion))]
        trails["moving"] &= np.abs((trails["motion"] / (star_motion or 1.0)).imag) > 0.2  # not two stars end to end
    else:
        trails["moving"] &= np.array([_is_streak(trail, width) for trail in fitted.values()], bool)
        streaks = [blob for blob, moving in zip(fitted, trails["moving"], strict=True) if moving]
        streaks += [blob for blob in tried if blobs["a"][blob] > 6.0 * blobs["b"][blob]]  # whole or not
        parts = _extract(cleaned, split=True)[0]
        parts = parts[~np.isin(segments[parts["ypeak"], parts["xpeak"]] - 1, streaks)]
        points, trails = _measure_points(cleaned, parts, width), trails[trails["moving"]]
    unmeasured = sum(not fit and (stars_trail or blobs["a"][b] > 6.0 * blobs["b"][b]) for b, fit in fits.items())
    found = np.concatenate([points, trails])
    usual_length = abs(star_motion) or float(np.median(np.abs(motions[tried[:15]]))) if stars_trail else 0.0
    return Sources(found[np.argsort(-found["flux"], kind="stable")], width, usual_length, int(unmeasured), cleaned)


def _is_streak(trail: Trail, blur: float) -> bool:
    """A few faint stars in a row look like a short one, but for being uneven. A long one may flicker."""
    widths = abs(trail.motion) / max(trail.width, blur, 1.0)
    return widths > 3.0 * _STREAK_WIDTHS or (widths > _STREAK_WIDTHS and trail.unevenness < 0.1)


def _extract(cleaned: Cleaned, split: bool) -> tuple[Records, np.ndarray]:
    """With `split`, sources that touch are parted, which would cut a trail to pieces."""
    sep.set_extract_pixstack(max(300_000, cleaned.light.size // 8))
    for threshold in _threshold(cleaned) * 4.0 ** np.arange(4):
        try:
            return sep.extract(
                cleaned.light, threshold, err=cleaned.noise, minarea=3, filter_kernel=_KERNEL, deblend_nthresh=16,
                deblend_cont=0.005 if split else 1.0, clean=False, segmentation_map=True,
            )  # fmt: skip
        except Exception:  # sep has no error of its own for a bright region that overflows its buffers
            continue
    raise ImageError("shows no sky: most of it is one bright region")


def _threshold(cleaned: Cleaned) -> float:
    """Raised where warm pixels or faint stars are so dense that they would join all sources into one."""
    step = max(round(math.sqrt(cleaned.light.size) / 150), 1)
    smooth = sum(
        weight * cleaned.light[row : row - 3 : step, column : column - 3 : step]
        for (row, column), weight in np.ndenumerate(_KERNEL / np.linalg.norm(_KERNEL))
    )
    return max(_THRESHOLD_SIGMAS, float(np.quantile(smooth / cleaned.noise[1:-2:step, 1:-2:step], 1.0 - _MOST_COVERED)))


def _blur(cleaned: Cleaned, blobs: Records) -> float:
    """The sigma of a point's image, from the narrow axis of the clearest sources that are not saturated."""
    sound = blobs[~cleaned.saturated[blobs["ypeak"], blobs["xpeak"]]]
    sound = sound if len(sound) else blobs
    widths = [width for blob in sound[np.argsort(-sound["flux"])[:20]] if (width := _width_of(cleaned, blob))]
    return float(np.clip(np.median(widths), 0.5, 20.0)) if widths else 1.0


def _width_of(cleaned: Cleaned, blob: Record) -> float:
    """A sigma, across its narrow axis; 0 for a pixel or two."""
    box = cleaned.light[blob["ymin"] : blob["ymax"] + 1, blob["xmin"] : blob["xmax"] + 1]
    parts = ndimage.label(box > 0.2 * blob["peak"])[0]
    rows, columns = np.nonzero(parts == max(parts[blob["ypeak"] - blob["ymin"], blob["xpeak"] - blob["xmin"]], 1))
    if len(rows) < 3 or blob["peak"] <= 0.0:
        return 0.0
    spread = np.linalg.eigvalsh(np.cov(columns, rows, aweights=box[rows, columns], bias=True))[0]
    return 1.29 * math.sqrt(max(spread, 0.0))  # the cut at a fifth narrows a Gaussian so much


def _motions(blobs: Records) -> np.ndarray:
    """An even trail of length L adds L^2 / 12 to the variance along it."""
    return np.sqrt(12.0 * (blobs["x2"] - blobs["y2"] + 2j * blobs["xy"]))


def _apart(motions: np.ndarray, other: np.ndarray | complex) -> Floats:
    return np.minimum(np.abs(motions - other), np.abs(motions + other))


def _usual_motion(motions: np.ndarray) -> complex:
    return complex(motions[_apart(motions[:, None], motions).sum(axis=1).argmin()])


def _measure_points(cleaned: Cleaned, blobs: Records, width: float) -> Records:
    """Centroids under a Gaussian window, which is widened to hold the rim of a saturated core, or a short trail."""
    blobs = blobs[np.argsort(-blobs["flux"])[:MOST_SOURCES]]
    points = np.zeros(len(blobs), SOURCE)
    if not len(blobs):
        return points
    cores = np.zeros(len(blobs))
    for row in np.flatnonzero(cleaned.saturated[blobs["ypeak"], blobs["xpeak"]]):
        blob = blobs[row]
        core = cleaned.saturated[blob["ymin"] : blob["ymax"] + 1, blob["xmin"] : blob["xmax"] + 1]
        cores[row] = 0.5 * min(core.sum(axis=0).max(), core.sum(axis=1).max())  # charge bleeds along one axis
    smear = float(np.median(np.abs(_motions(blobs[:15]))))
    windows = np.hypot(max(math.hypot(width, 0.3 * smear), 0.9), 0.7 * cores)
    x, y, _ = sep.winpos(cleaned.light, blobs["x"], blobs["y"], windows, subpix=1)
    points["place"], points["flux"], points["saturated"] = np.column_stack([x, y]), blobs["flux"], cores > 0
    noise = cleaned.noise[blobs["ypeak"], blobs["xpeak"]]
    points["sigma"] = math.sqrt(8.0 * math.pi) * windows**2 * noise / np.maximum(blobs["flux"], noise)

    whole = np.hypot(x - blobs["x"], y - blobs["y"]) < 2.0 * windows + blobs["a"] - blobs["b"]
    x, y, (height_px, width_px) = np.nan_to_num(x), np.nan_to_num(y), cleaned.light.shape
    for step in (1, -1, 1j, -1j):  # an edge that cuts a source moves its centroid
        edge = x + 1j * y + step * 2.0 * windows
        columns, rows = np.rint(edge.real).astype(int), np.rint(edge.imag).astype(int)
        whole &= (columns >= 0) & (columns < width_px) & (rows >= 0) & (rows < height_px)
        whole &= ~cleaned.blind[rows.clip(0, height_px - 1), columns.clip(0, width_px - 1)]
    return points[whole & (blobs["flux"] > 0.0)]
