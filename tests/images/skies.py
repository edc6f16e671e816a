"""Images of the real sky, whose geometry is astropy's and not ours."""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from boresight.simulation.rendering import draw, read_out
from boresight.simulation.scenario import Images
from boresight.stars.index import stars_around

YEARS = 25 + 8.75  # from the catalog's epoch to the date of the images
DATE = "2025-01-01T02:00:00"


def wcs_of(ra_deg, dec_deg, width_deg, size=(400, 300), roll_deg=25.0, mirrored=False):
    wcs, turn = WCS(naxis=2), np.radians(roll_deg)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [ra_deg, dec_deg]
    wcs.wcs.crpix, wcs.pixel_shape = 0.5 * (np.array(size) + 1), size
    step = np.degrees(2 * np.tan(np.radians(width_deg / 2))) / size[0]
    wcs.wcs.cd = step * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]) * [1 - 2 * mirrored, 1]
    return wcs


def expose(wcs, stars=60, star_motion=(0, 0), others=(), blur_px=0.9, k1=0.0, seed=1):
    """`others` are a place and a motion each. The faintest star has 2,500 counts, and more if it trails."""
    size, middle = np.array(wcs.pixel_shape), wcs.wcs.crpix - 1
    focal_px = np.degrees(1) / abs(np.linalg.det(wcs.wcs.cd)) ** 0.5
    centre = wcs.pixel_to_world(*middle).cartesian.xyz.value
    near = stars_around(centre, np.arctan(0.6 * np.hypot(*size) / focal_px), 13 if focal_px > 3000 else 9, 4 * stars)
    x, y, z = (near.direction + YEARS * near.motion).T
    offsets = np.transpose(wcs.world_to_pixel_values(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])))
    offsets -= middle
    places = middle + offsets * (1 + k1 * (offsets**2).sum(axis=1, keepdims=True) / focal_px**2)
    inside = np.flatnonzero(((places > 0) & (places < size - 1)).all(axis=1))[:stars]
    magnitudes = near.magnitude[inside]
    counts = 2500 * (1 + np.hypot(*star_motion) / 5) * 10 ** (0.4 * (magnitudes.max() - magnitudes))
    light = draw(tuple(size), places[inside], np.tile(star_motion, (len(inside), 1)), counts, blur_px)
    for place, motion in others:
        light += draw(tuple(size), np.array([place]), np.array([motion]), [8000 + 1500 * np.hypot(*motion)], blur_px)
    random = np.random.default_rng(seed)
    light[random.integers(size[1], size=50), random.integers(size[0], size=50)] += 20_000
    return read_out(light + np.linspace(0, 150, size[0]), Images(cosmic_rays=5), random)


def save(path, pixels, cards=None):
    fits.PrimaryHDU(pixels, fits.Header(cards or {})).writeto(path)
    return path


def wcs_cards(wcs):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    for axis in range(2):
        cards |= {f"CRVAL{axis + 1}": wcs.wcs.crval[axis], f"CRPIX{axis + 1}": wcs.wcs.crpix[axis]}
    return cards | {f"CD{i + 1}_{j + 1}": value for (i, j), value in np.ndenumerate(wcs.wcs.cd)}


def miss_px(path, wcs, k1=0.0):
    """The worst, over the middle and four places near the corners."""
    middle, step = wcs.wcs.crpix - 1, abs(np.linalg.det(wcs.wcs.cd)) ** 0.5
    offsets = 0.8 * middle * np.array([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]])
    seen = middle + offsets * (1 + k1 * (offsets**2).sum(axis=1, keepdims=True) * np.radians(step) ** 2)
    header = fits.getheader(path)
    header["NAXIS"] = 2
    found = WCS(header).pixel_to_world(*seen.T)
    return found.separation(wcs.pixel_to_world(*(middle + offsets).T)).deg.max() / step
