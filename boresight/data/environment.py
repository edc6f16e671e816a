"""The gravity field (EGM2008, by the US National Geospatial-Intelligence Agency), the air and the Earth's turning."""

from functools import cache
from pathlib import Path

import numpy as np

from boresight.astro.air import Air
from boresight.astro.environment import Environment
from boresight.data.orientation import earth_orientation
from boresight.data.weather import weather_at

GRAVITY_FILE = Path(__file__).parent / "egm2008.npy"
AIR_FILE = Path(__file__).parent / "nrlmsise00.npy"
HIGHEST_DEGREE = 70


@cache
def load_environment(degree: int | None = None) -> Environment:
    """The environment, with the gravity field up to this degree and order, or else as far as each orbit needs."""
    if degree is not None and not 0 <= degree <= HIGHEST_DEGREE:
        raise ValueError(f"the gravity field's degree must be from 0 to {HIGHEST_DEGREE}, not {degree}")
    return Environment(
        np.load(GRAVITY_FILE), earth_orientation, Air(np.load(AIR_FILE).astype(float), weather_at), degree
    )
