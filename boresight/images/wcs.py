"""A plate as a FITS world coordinate system (Calabretta and Greisen, 2002; SIP by Shupe and others, 2005), and back."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from boresight.arrays import Floats
from boresight.images.files import Header
from boresight.images.plate import CENTRE, Plate

_SIP_ERROR_PX, _SIP_ORDERS = 0.002, (3, 5, 7, 9)


def ra_dec_of(direction: Floats) -> tuple[float, float]:
    x, y, z = direction
    return math.atan2(y, x) % math.tau, math.atan2(z, math.hypot(x, y))


def sky_axes(ra: float, dec: float) -> Floats:
    """The columns are east, north and the direction itself."""
    east = np.array([-math.sin(ra), math.cos(ra), 0.0])
    direction = np.array([math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)])
    return np.column_stack([east, np.cross(direction, east), direction])


def write_wcs(path: Path, plate: Plate) -> None:
    """A FITS file with a header and no pixels."""
    from astropy.io import fits

    ra, dec = ra_dec_of(plate.to_sky[:, 2])

    def on_sky_deg(pixels: Floats) -> Floats:
        rays = plate.directions(pixels) @ sky_axes(ra, dec)
        return np.degrees(rays[:, :2] / rays[:, 2:])

    centre, pixels = plate.principal_point_px, plate.grid(25)
    matrix = 0.5 * (on_sky_deg(centre + np.eye(2)) - on_sky_deg(centre - np.eye(2))).T
    offsets, straight = pixels - centre, on_sky_deg(pixels) @ np.linalg.inv(matrix).T
    cards = {
        "WCSAXES": 2, "CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CUNIT1": "deg", "CUNIT2": "deg",
        "RADESYS": "ICRS", "CRVAL1": math.degrees(ra), "CRVAL2": math.degrees(dec), "LONPOLE": 180.0,
        "CRPIX1": centre[0] + 1.0, "CRPIX2": centre[1] + 1.0, "IMAGEW": plate.size[0], "IMAGEH": plate.size[1],
        **{f"CD{row + 1}_{column + 1}": value for (row, column), value in np.ndenumerate(matrix)},
        **_polynomials(("A", "B"), offsets, straight),
        **_polynomials(("AP", "BP"), straight, offsets),
    }  # fmt: skip
    fits.PrimaryHDU(header=fits.Header(cards)).writeto(path, overwrite=True)


def _polynomials(names: tuple[str, str], given: Floats, wanted: Floats) -> dict[str, float]:
    """The cards of the lowest order that is as good as exact."""
    scale = np.abs(given).max()
    for order in _SIP_ORDERS:
        powers = np.array([(p, q) for p in range(order + 1) for q in range(order + 1 - p) if p + q >= 2])
        terms = ((given[:, None, :] / scale) ** powers).prod(axis=2)
        weights = np.linalg.lstsq(terms, wanted - given, rcond=None)[0]
        if np.abs(given + terms @ weights - wanted).max() < _SIP_ERROR_PX:
            break
    cards: dict[str, float] = {f"{name}_ORDER": order for name in names}
    for name, column in zip(names, weights.T, strict=True):
        cards |= {f"{name}_{p}_{q}": weight / scale ** (p + q) for (p, q), weight in zip(powers, column, strict=True)}
    return cards


def header_plate(header: Header, size: tuple[int, int]) -> Plate | None:
    """The pinhole that a header's WCS describes, if it has one in RA and Dec."""
    ra, dec, *reference = (header.number(key) for key in ("CRVAL1", "CRVAL2", "CRPIX1", "CRPIX2"))
    if not str(header.get("CTYPE1")).startswith("RA--") or ra is None or dec is None or None in reference:
        return None
    matrix = np.radians(_linear_part(header))
    area = float(np.linalg.det(matrix))
    if not (1e-18 < abs(area) < 1e-3 and abs(dec) <= 90.0 and np.abs(np.array(reference, float)).max() < 1e6):
        return None
    plate = Plate.pinhole(np.eye(3), abs(area) ** -0.5, size, mirrored=area < 0.0)
    centre, terms, pixels = np.array([reference], float) - 1.0, plate.terms.copy(), plate.grid(3)
    terms[CENTRE : CENTRE + 2] = plate.unmirrored(centre)[0]
    rays = np.column_stack([(pixels - centre) @ matrix.T, np.ones(len(pixels))])
    directions = rays / np.linalg.norm(rays, axis=1, keepdims=True) @ sky_axes(*np.radians([ra, dec])).T
    return replace(plate, terms=terms).aimed(pixels, directions)


def _linear_part(header: Header) -> Floats:
    """Degrees a pixel, by whichever of the three conventions the header keeps."""
    cd, pc = (np.array([[header.number(f"{n}{i}_{j}") for j in (1, 2)] for i in (1, 2)], float) for n in ("CD", "PC"))
    if not np.isnan(cd).all():
        return np.nan_to_num(cd)
    steps = np.diag([header.number(key) or 0.0 for key in ("CDELT1", "CDELT2")])
    if not np.isnan(pc).all():
        return steps @ np.where(np.isnan(pc), np.eye(2), pc)
    turn = math.radians(header.number("CROTA2") or 0.0)
    return np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]) @ steps
