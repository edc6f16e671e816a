"""Build the Tycho-2 files: `python -m catalogs.build_tycho tycho2_2.orig.tar.xz`.

That archive is Debian's: `apt-get source --download-only tycho2`, with a `deb-src` line.
"""

import sys
import tarfile

import numpy as np

from boresight.arrays import Floats
from boresight.data import tycho
from boresight.data.stars import load_stars
from boresight.stars.index import BANDS, CELL_RAD, COLUMNS, cells_of

# The first and last byte of each field of tyc2.dat, counted from 1 as in its ReadMe.
_FIELDS = {
    "ra": (16, 27), "dec": (29, 40), "ra_motion": (42, 48), "dec_motion": (50, 56), "bt": (111, 116), "vt": (124, 129),
    "hip": (143, 148), "observed_ra": (153, 164), "observed_dec": (166, 177),
}  # fmt: skip
_YEARS_TO_J2000 = 8.75
_USUAL_COLOUR = 0.8  # BT - VT


def _columns(text: bytes) -> dict[str, Floats]:
    """NaN where a field is blank."""
    lines = np.frombuffer(text, np.uint8).reshape(-1, text.index(b"\n") + 1)
    fields = {name: lines[:, a - 1 : b].copy().view(f"S{b - a + 1}")[:, 0] for name, (a, b) in _FIELDS.items()}
    return {name: np.where(np.char.isspace(field), b"nan", field).astype(float) for name, field in fields.items()}


def main(archive: str) -> None:
    with tarfile.open(archive, "r|*") as members:
        files = (members.extractfile(member) for member in members if "tyc2.dat" in member.name)
        parts = [_columns(file.read()) for file in files if file]
    new = ~np.isin(np.concatenate([part["hip"] for part in parts]), load_stars().number)
    given = {name: np.concatenate([part[name] for part in parts])[new] for name in _FIELDS}

    # A star with no proper motion has only the place at which Tycho saw it, in about 1991.5.
    ra, dec = (np.radians(np.where(np.isnan(given[n]), given[f"observed_{n}"], given[n])) for n in ("ra", "dec"))
    east, north = (np.radians(np.nan_to_num(given[name]) / 3.6e6) for name in ("ra_motion", "dec_motion"))
    at_j2000 = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    eastward = np.array([-np.sin(ra), np.cos(ra), np.zeros(len(ra))])
    moved = at_j2000 - _YEARS_TO_J2000 * (east * eastward + north * np.cross(at_j2000, eastward, axis=0))
    x, y, z = moved / np.linalg.norm(moved, axis=0)
    cells = cells_of(np.column_stack([x, y, z]))
    magnitudes = np.where(np.isnan(given["vt"]), given["bt"] - _USUAL_COLOUR, given["vt"])

    stars = np.zeros(len(cells), tycho.PACKED_STAR)
    within = {
        "ra": (np.arctan2(y, x) + np.pi) % (2 * np.pi) - cells % COLUMNS * CELL_RAD,
        "dec": np.arcsin(z) + np.pi / 2 - cells // COLUMNS * CELL_RAD,
    }
    for name, angle in within.items():
        stars[name] = np.clip(angle // tycho.PLACE_STEP_RAD, 0, 2**16 - 1)
    for name, motion in (("ra_motion", east), ("dec_motion", north)):
        assert np.abs(motion).max() < (2**15 - 1) * tycho.MOTION_STEP_RAD
        stars[name] = np.rint(motion / tycho.MOTION_STEP_RAD)
    stars["magnitude"] = np.clip(np.rint((magnitudes - tycho.BRIGHTEST) / tycho.MAGNITUDE_STEP), 0, 255)
    np.save(tycho.TYCHO_FILE, stars[np.lexsort((magnitudes, cells))])
    np.save(tycho.TYCHO_CELLS_FILE, np.bincount(cells, minlength=BANDS * COLUMNS).astype("<u2"))


if __name__ == "__main__":
    main(sys.argv[1])
