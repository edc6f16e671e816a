"""What really happened, sampled often enough to interpolate."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from boresight.arrays import Records

TRUE_STATE = np.dtype([("object", "i8"), ("time_ns", "i8"), ("state", "f8", 6)])
TRUE_BIAS = np.dtype([("sensor", "i8"), ("time_ns", "i8"), ("angles", "f8", 3), ("clock", "f8")])
TRUE_BURN = np.dtype([("object", "i8"), ("time_ns", "i8"), ("delta_v", "f8", 3)])


@dataclass(frozen=True)
class Truth:
    states: Records
    """`TRUE_STATE`."""
    biases: Records
    """`TRUE_BIAS`."""
    burns: Records = field(default_factory=lambda: np.empty(0, TRUE_BURN))
    """`TRUE_BURN`."""

    @classmethod
    def joined(cls, parts: Iterable["Truth"]) -> "Truth":
        parts = [cls(np.empty(0, TRUE_STATE), np.empty(0, TRUE_BIAS)), *parts]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("states", "biases", "burns")))
