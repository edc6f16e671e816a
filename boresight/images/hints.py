"""What the keywords that observatories commonly write say of an image's pointing, scale and date."""

import math
import re
from contextlib import suppress

from boresight.arrays import Floats
from boresight.astro.time import parse_time
from boresight.images.files import Header
from boresight.images.solving import USUAL_TIME_NS, Hint
from boresight.images.wcs import header_plate, sky_axes
from boresight.values import time_fits

_POINTINGS = (("OBJCTRA", "OBJCTDEC"), ("RA", "DEC"), ("TELRA", "TELDEC"), ("RA_DEG", "DEC_DEG"), ("CRVAL1", "CRVAL2"))
_ARCSECONDS_A_PIXEL = ("PIXSCALE", "SECPIX", "SECPIX1", "SCALE")
_SEXAGESIMAL = re.compile(r"([+-]?)\s*(\d{1,3})[ :hd]+(\d{1,2}(?:\.\d*)?)(?:[ :m]+(\d{1,2}(?:\.\d*)?))?[ms]?", re.ASCII)


def header_hint(header: Header, size: tuple[int, int]) -> Hint:
    time_ns = _date_ns(header)
    if plate := header_plate(header, size):
        return Hint(plate.middle, plate.focal_length_px, plate, time_ns)
    return Hint(_direction(header), _focal_length_px(header), None, time_ns)


def _date_ns(header: Header) -> int:
    with suppress(ValueError):
        if time_fits(time_ns := parse_time(f"{str(header.get('DATE-OBS'))[:10]}T12:00")):
            return time_ns
    return USUAL_TIME_NS


def _direction(header: Header) -> Floats | None:
    for ra_key, dec_key in _POINTINGS:
        ra, dec = _degrees(header, ra_key, 15.0), _degrees(header, dec_key, 1.0)
        if ra is not None and dec is not None and abs(dec) <= 90.0:
            return sky_axes(math.radians(ra), math.radians(dec))[:, 2]
    return None


def _degrees(header: Header, key: str, sexagesimal_unit: float) -> float | None:
    """A plain number is in degrees."""
    if parts := _SEXAGESIMAL.fullmatch(str(header.get(key))):
        size = int(parts[2]) + float(parts[3]) / 60.0 + float(parts[4] or 0.0) / 3600.0
        return (-size if parts[1] == "-" else size) * sexagesimal_unit
    return header.number(key)


def _focal_length_px(header: Header) -> float | None:
    lengths = [math.degrees(3600.0) / scale for key in _ARCSECONDS_A_PIXEL if (scale := header.number(key))]
    if (focal_mm := header.number("FOCALLEN")) and (pixel_um := header.number("XPIXSZ")):
        lengths.append(1e3 * focal_mm / pixel_um)
    return next((length for length in lengths if 100.0 < length < 1e8), None)
