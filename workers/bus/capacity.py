"""The operator's bounds on what the bus holds. Workers store them, so that every sender obeys the same ones."""

from dataclasses import dataclass

MEGABYTE = 1_000_000
DEFAULT_LEASE_S = 6.0


@dataclass(frozen=True)
class Capacity:
    max_backlog: int = 200_000
    """Messages not yet processed, past which senders are told to wait."""
    max_input_mb: int = 512
    """The same for the size of the messages that are not yet processed and archived."""
    min_free_disk_mb: int = 256
    """Senders are told to wait while an archive's disk has less than this free."""
    retention_s: float = 7 * 86400.0
    """How far behind its newest row, in data time, the history of a track or a sensor reaches."""
    retention_mb: float = 1024.0
    """The size of all histories together, past which the oldest rows go first."""
    archive_days: float = 0.0
    """The age at which files of the archive are deleted; 0 keeps them all."""
