"""The Tycho-2 stars that Hipparcos lacks (Høg and others, 2000). The file is mapped, so only what is used is read."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from boresight.arrays import Integers, Records

TYCHO_FILE = Path(__file__).parent / "tycho2.npy"
TYCHO_CELLS_FILE = Path(__file__).parent / "tycho2_cells.npy"
PACKED_STAR = np.dtype([
    ("ra", "<u2"),  # in PLACE_STEP_RAD from the corner of its cell, rounded down, at J1991.25
    ("dec", "<u2"),
    ("ra_motion", "<i2"),  # in MOTION_STEP_RAD a year on the sky; 0 in both where it is not known
    ("dec_motion", "<i2"),
    ("magnitude", "u1"),  # VT, in MAGNITUDE_STEP from BRIGHTEST
])  # fmt: skip
PLACE_STEP_RAD = math.radians(1 / 2**16)  # 55 milliarcseconds, under the catalog's own error today
MOTION_STEP_RAD = math.radians(0.25 / 3.6e6)
BRIGHTEST, MAGNITUDE_STEP = 3.0, 0.05


@cache
def load_tycho() -> tuple[Records, Integers]:
    """`PACKED_STAR` by the cells of `boresight.stars.index`, brightest first in each, and where each cell starts."""
    counts = np.load(TYCHO_CELLS_FILE)
    return np.asarray(np.load(TYCHO_FILE, mmap_mode="r")), np.append(0, np.cumsum(counts, dtype=np.int64))
