"""What really happened, sampled often enough to interpolate."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from boresight.arrays import Records

TRUE_STATE = np.dtype([("object", "i8"), ("time_ns", "i8"), ("state", "f8", 6)])
TRUE_BIAS = np.dtype([("sensor", "i8"), ("time_ns", "i8"), ("angles", "f8", 3), ("clock", "f8")])


@dataclass(frozen=True)
class Truth:
    states: Records
    """`TRUE_STATE`."""
    biases: Records
    """`TRUE_BIAS`."""

    @classmethod
    def joined(cls, parts: Iterable["Truth"]) -> "Truth":
        parts = [cls(np.empty(0, TRUE_STATE), np.empty(0, TRUE_BIAS)), *parts]
        return cls(np.concatenate([part.states for part in parts]), np.concatenate([part.biases for part in parts]))
