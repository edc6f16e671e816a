"""The settings of the plan. This loads nothing, so that the command line starts at once."""

from dataclasses import dataclass

from boresight.errors import UserError

PLAN_EVERY_S = 30.0
MOST_HOURS = 24.0


@dataclass(frozen=True)
class TaskingOptions:
    plan_hours: float = 2.0
    overdue_after_s: float = 86_400.0

    def __post_init__(self) -> None:
        if not 0.0 <= self.plan_hours <= MOST_HOURS:
            raise UserError(f"plan_hours: {self.plan_hours!r} is not from 0 to {MOST_HOURS:g}")
        if not 0.0 <= self.overdue_after_s <= 1e9:
            raise UserError(f"overdue_after_s: {self.overdue_after_s!r} is not from 0 to 1e9")
