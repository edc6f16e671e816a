"""How a worker is set up."""

from dataclasses import dataclass, field
from pathlib import Path

from boresight.approaches.options import SCREEN_EVERY_S, ScreeningOptions
from boresight.settings import Settings
from boresight.tasking.options import PLAN_EVERY_S, TaskingOptions
from workers.bus.capacity import Capacity


@dataclass(frozen=True)
class WorkerOptions:
    name: str
    """Unlike that of any other running worker."""
    archive: Path
    settings: Settings
    capacity: Capacity
    lease_s: float
    health_file: Path | None = None
    """Touched at every heartbeat that reaches the server."""
    screening: ScreeningOptions = field(default_factory=ScreeningOptions)
    screen_every_s: float = SCREEN_EVERY_S
    tasking: TaskingOptions = field(default_factory=TaskingOptions)
    plan_every_s: float = PLAN_EVERY_S
