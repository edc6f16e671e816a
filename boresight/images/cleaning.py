"""Takes out of an image what is not light from a source: overscan, background, hot pixels and cosmic rays."""

from dataclasses import dataclass

import numpy as np
import sep
from scipy.ndimage import maximum_filter

_MESH_PX, _BLOCK_PX = 32, 16
_EDGE_SHARE, _STEP_PX = 0.2, 4
_SHARPEST_STAR = 0.2
"""On either axis, the two neighbours of a star's brightest pixel together hold more than this share of its light."""
_AROUND = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)


@dataclass(frozen=True)
class Cleaned:
    light: np.ndarray
    """Above the background; 0 where blind."""
    noise: np.ndarray
    blind: np.ndarray
    """Overscan, wide saturated regions, and pixels that hold no value."""
    saturated: np.ndarray


def clean(pixels: np.ndarray) -> Cleaned:
    blind = np.isnan(pixels)
    sample = pixels[:: max(len(pixels) // 128, 1)]
    if np.isnan(steps := np.abs(np.diff(sample))).all():
        return Cleaned(np.zeros_like(pixels), np.ones_like(pixels), np.ones_like(blind), np.zeros_like(blind))
    level, rough_noise, brightest = np.nanmedian(sample), 1.05 * np.nanmedian(steps), np.nanmax(pixels)
    values = np.where(blind, level, pixels)
    if level > 10.0 * rough_noise > 0.0:  # then a 0 is a piece that was lost in transmission
        blind |= values == 0.0
    if brightest > level:
        blind |= _wide_regions(values >= brightest - 0.02 * (brightest - level))  # the Moon, or the Earth's limb
    if level > 3.0 * rough_noise > 0.0:
        blind |= _wide_regions(values == 0.0)
    for lines, hidden in ((values, blind), (values.T, blind.T)):
        profile = np.median(lines[:: max(len(lines) // 128, 1)], axis=0)
        hidden[:, : _dark_margin(profile, rough_noise)] = True
        hidden[:, len(profile) - _dark_margin(profile[::-1], rough_noise) :] = True

    background = sep.Background(values, mask=blind, bw=_MESH_PX, bh=_MESH_PX)
    # A background that was clipped or drawn has no noise to measure: what is left is that of rounding.
    least_noise = 0.5 if (sample == np.rint(sample)).all() else max(1e-5 * (brightest - level), 1e-20)
    light = np.where(blind, np.float32(0.0), values - background.back())
    saturated = values >= brightest - 0.02 * (brightest - level)
    if np.count_nonzero(values == brightest) < 3:
        saturated[:] = False
    cleaned = Cleaned(light, np.maximum(background.rms(), np.float32(least_noise)), blind, saturated)
    _remove_spikes(cleaned)
    return cleaned


def _wide_regions(marked: np.ndarray) -> np.ndarray:
    """Where whole blocks are marked, and two blocks around them."""
    rows, columns = (-(-side // _BLOCK_PX) for side in marked.shape)
    padded = np.pad(marked, [(0, -side % _BLOCK_PX) for side in marked.shape], "edge")
    blocks = maximum_filter(padded.reshape(rows, _BLOCK_PX, columns, _BLOCK_PX).all(axis=(1, 3)), 5)
    return blocks.repeat(_BLOCK_PX, 0).repeat(_BLOCK_PX, 1)[: marked.shape[0], : marked.shape[1]]


def _dark_margin(profile: np.ndarray, noise: float) -> int:
    """How many lines lie before a sudden step up to the sky. Headers are no guide: few survive a crop."""
    rises = profile[_STEP_PX:] - profile[:-_STEP_PX]
    least = max(2.0 * noise, 10.0 * np.median(np.abs(rises)))
    for start in np.flatnonzero(rises[: int(_EDGE_SHARE * len(profile))] > least)[::-1]:
        end = start + _STEP_PX
        if np.median(profile[end : end + 8]) - np.median(profile[: start + 1]) > least:
            return int(end)
    return 0


def _bright_pixels(cleaned: Cleaned) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns, and the (9, n) values around each."""
    rows, columns = np.nonzero(cleaned.light > 3.0 * cleaned.noise)
    return rows, columns, np.pad(cleaned.light, 1)[rows + 1 + _AROUND[0], columns + 1 + _AROUND[1]]


def _remove_spikes(cleaned: Cleaned) -> None:
    """What did not come through the optics is sharper than any star, across its track at least."""
    rows, columns, around = _bright_pixels(cleaned)
    sides = np.minimum(around[3] + around[5], around[1] + around[7])
    sharp = sides + cleaned.noise[rows, columns] < _SHARPEST_STAR * around[4]
    cleaned.light[rows[sharp], columns[sharp]] = 0.5 * np.maximum(sides[sharp], 0.0)


def remove_spikes_on_stars(cleaned: Cleaned) -> None:
    """A finer sieve, for an image whose stars are well over two pixels wide."""
    rows, columns, around = _bright_pixels(cleaned)
    usual = np.median(around, axis=0)
    sharp = around[4] > 1.8 * np.maximum(usual, 0.0) + 3.0 * cleaned.noise[rows, columns]
    cleaned.light[rows[sharp], columns[sharp]] = usual[sharp]
