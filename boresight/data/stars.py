"""The Hipparcos stars (ESA; the 2007 reduction by F. van Leeuwen)."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from boresight.astro.star_catalog import StarCatalog

STARS_FILE = Path(__file__).parent / "hipparcos.npy"
STORED_STAR = np.dtype([
    ("number", "<i4"),
    ("ra", "<u4"),  # in ANGLE_STEP_RAD, at J1991.25
    ("dec", "<i4"),
    ("ra_motion", "<f4"),  # milliarcseconds a year on the sky
    ("dec_motion", "<f4"),
    ("parallax", "<u2"),  # in PARALLAX_STEP_MAS
    ("magnitude", "<i2"),  # thousandths of Hp
])  # fmt: skip
ANGLE_STEP_RAD = math.tau / 2**32
PARALLAX_STEP_MAS = 0.02
_MAS_RAD = math.radians(1 / 3.6e6)


@cache
def load_stars() -> StarCatalog:
    """All 117,955 stars, brightest first."""
    stored = np.load(STARS_FILE)
    ra, dec = stored["ra"] * ANGLE_STEP_RAD, stored["dec"] * ANGLE_STEP_RAD
    sin_ra, cos_ra, sin_dec, cos_dec = np.sin(ra), np.cos(ra), np.sin(dec), np.cos(dec)
    east, north = (stored[name].astype(float) * _MAS_RAD for name in ("ra_motion", "dec_motion"))
    return StarCatalog(
        number=stored["number"].astype(np.int64),
        direction=np.column_stack([cos_dec * cos_ra, cos_dec * sin_ra, sin_dec]),
        motion=np.column_stack(
            [-east * sin_ra - north * sin_dec * cos_ra, east * cos_ra - north * sin_dec * sin_ra, north * cos_dec]
        ),
        parallax=stored["parallax"] * (PARALLAX_STEP_MAS * _MAS_RAD),
        magnitude=stored["magnitude"] / 1000.0,
    )
