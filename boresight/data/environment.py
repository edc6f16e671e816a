"""The gravity field (EGM2008, by the US National Geospatial-Intelligence Agency) and the Earth's orientation."""

from functools import cache
from pathlib import Path

import numpy as np

from boresight.astro.environment import Environment
from boresight.astro.gravity import gravity_table
from boresight.data.orientation import earth_orientation

GRAVITY_FILE = Path(__file__).parent / "egm2008.npy"
HIGHEST_DEGREE = 70


@cache
def load_environment(degree: int = 20) -> Environment:
    """The environment, with the gravity field up to this degree and order."""
    if not 0 <= degree <= HIGHEST_DEGREE:
        raise ValueError(f"the gravity field's degree must be from 0 to {HIGHEST_DEGREE}, not {degree}")
    cosine, sine = np.load(GRAVITY_FILE)[:, : degree + 1, : degree + 1]
    return Environment(gravity_table(cosine, sine), earth_orientation)
