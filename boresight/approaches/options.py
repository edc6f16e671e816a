"""What a screening looks for. The command and the workers take the same options."""

from dataclasses import dataclass

from boresight.errors import UserError
from boresight.limits import MAX_HARD_BODY_RADIUS_M

SCREEN_EVERY_S = 30.0
MAX_SCREEN_DAYS, MAX_SCREEN_WITHIN_M = 14.0, 100_000.0


@dataclass(frozen=True)
class ScreeningOptions:
    screen_days: float = 3.0
    screen_within_m: float = 5000.0
    hard_body_radius_m: float | None = None
    """Of two objects together. With none, a message's serves, or else one is assumed."""

    def __post_init__(self) -> None:
        for name, least, most in (
            ("screen_days", 0.0, MAX_SCREEN_DAYS),
            ("screen_within_m", 1.0, MAX_SCREEN_WITHIN_M),
            ("hard_body_radius_m", 0.01, MAX_HARD_BODY_RADIUS_M),
        ):
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise UserError(f"--{name.replace('_', '-')} must be from {least:,g} to {most:,g}, not {value:g}")
