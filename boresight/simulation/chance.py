"""Random streams. Each subject has its own, so that changing one setting leaves the other draws as they were."""

import numpy as np

from boresight.records import key_of


def stream(seed: int, subject: str, number: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, key_of(subject), number])
