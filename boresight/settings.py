"""The settings that change results. `process` and the workers take the same ones."""

from dataclasses import dataclass
from enum import StrEnum

CHECKED_S = 300.0  # of each sensor, by `boresight check`
LOST_AFTER_S = 600.0
"""A track that has had no sighting for this long, in the data's own time, is lost. A new sighting revives it."""
LONGEST_WAIT_S = 3600.0
"""No frame is held back for longer than this, for the sake of order."""


class Filter(StrEnum):
    EKF = "ekf"
    UKF = "ukf"


@dataclass(frozen=True)
class Settings:
    filter: Filter = Filter.EKF
    max_lateness_s: float = 5.0
    """How far out of order one sensor's frames may arrive."""
    max_pass_delay_s: float = 86_400.0
    """How far one sensor's frames may lag another's and still be fused."""
    max_sensors: int = 10_000
    max_tracks: int = 100_000
