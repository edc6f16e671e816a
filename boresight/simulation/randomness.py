"""Random streams. Each subject has its own, so that changing one setting leaves the other draws as they were."""

import math

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.records import key_of


def stream(seed: int, subject: str, number: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, key_of(subject), number])


class GaussMarkov:
    """First-order Gauss-Markov errors, drawn exactly at the times asked for. Each owner has `axes` of its own."""

    def __init__(self, sigmas: Floats, correlations_s: Floats, axes: int, random: np.random.Generator) -> None:
        self._sigmas, self._correlations_s, self._random = sigmas, correlations_s, random
        self._values, self._times_ns = np.zeros((len(sigmas), axes)), dict[int, int]()

    def on_through(self, owners: Integers, times_ns: Integers) -> Floats:
        """Shape (n, axes). An owner's times must not go back, within a call or from one to the next."""
        values, rows = np.zeros((len(owners), self._values.shape[1])), np.flatnonzero(self._sigmas[owners])
        draws = self._sigmas[owners[rows], None] * self._random.normal(size=values[rows].shape)
        for row, owner, time_ns, draw in zip(rows, owners[rows].tolist(), times_ns[rows].tolist(), draws, strict=True):
            kept = math.exp((self._times_ns.get(owner, -math.inf) - time_ns) * 1e-9 / self._correlations_s[owner])
            values[row] = self._values[owner] = kept * self._values[owner] + math.sqrt(1.0 - kept * kept) * draw
            self._times_ns[owner] = time_ns
        return values
