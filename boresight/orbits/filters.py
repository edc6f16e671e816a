"""Choosing among tracks by their orbits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from boresight.errors import UserError

REGIMES = ("suborbital", "leo", "meo", "geo", "heo", "high", "escaping")


class BadFilter(UserError):
    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{name}: {reason}")
        self.name, self.reason = name, reason


@dataclass
class ElementFilter:
    """A range is "LEAST:MOST", and either end may be left out. One of longitudes may run east through 180 degrees."""

    search: str | None = None
    regime: str | None = None
    perigee_height_m: str | None = None
    apogee_height_m: str | None = None
    period_s: str | None = None
    eccentricity: str | None = None
    inclination_deg: str | None = None
    longitude_deg: str | None = None
    _ranges: dict[str, tuple[float, float]] = field(init=False)

    def __post_init__(self) -> None:
        if self.regime and self.regime.lower() not in REGIMES:
            raise BadFilter("regime", f"must be one of {', '.join(REGIMES)}")
        ranged = [one.name for one in fields(self) if one.init and one.name not in ("search", "regime")]
        self._ranges = dict(_range(name, text) for name in ranged if (text := getattr(self, name)))

    def takes(self, row: Mapping[str, Any]) -> bool:
        ids = f"{row['track_id']} {row['object_id'] or ''}".lower()
        return (
            all(word in ids for word in (self.search or "").lower().split())
            and (not self.regime or self.regime.lower() == row["regime"])
            and all(_within(name, row[name], *ends) for name, ends in self._ranges.items())
        )


def _range(name: str, text: str) -> tuple[str, tuple[float, float]]:
    """The field of a row, and the ends in its unit."""
    open_end = 180.0 if name == "longitude_deg" else math.inf
    try:
        low, high = text.split(":")
        least, most = float(low.strip() or -open_end), float(high.strip() or open_end)
    except ValueError:
        least = most = math.nan
    if not (abs(least) <= 360.0 and abs(most) <= 360.0 if name == "longitude_deg" else least <= most):
        raise BadFilter(name, f"must be a range such as 10:20, 10: or :20, not {text[:40]!r}")
    if name.endswith("_deg"):
        return name.replace("_deg", "_rad"), (math.radians(least), math.radians(most))
    return name, (least, most)


def _within(name: str, value: float | None, least: float, most: float) -> bool:
    if value is not None and name == "longitude_rad" and most - least < math.tau:
        return (value - least) % math.tau <= (most - least) % math.tau
    return value is not None and (name == "longitude_rad" or least <= value <= most)
