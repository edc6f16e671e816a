"""The tracks to look after, and how much each matters."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from boresight.arrays import Records
from boresight.astro.environment import Environment
from boresight.astro.time import DAY_NS
from boresight.orders import USUAL_PRIORITY
from boresight.tasking.forecast import Forecast

FAVOURS = {"approach": 10.0, "burn": 5.0, "new": 3.0}
"""How many times more a look is worth. The greatest that applies counts."""
_FAVOURED_BY = {
    "track_confirmed": "new",
    "track_restarted": "burn",
    "track_manoeuvred": "burn",
    "thrust_started": "burn",
    "thrust_stopped": "burn",
}


@dataclass
class Target:
    track_id: str
    object_id: str | None
    forecast: Forecast
    priority: float = USUAL_PRIORITY
    favour: str | None = None
    misses: int = 0
    """Planned looks that have not found it, since its last sighting."""

    @property
    def weight(self) -> float:
        return self.priority * FAVOURS.get(self.favour or "", 1.0) / (1 + self.misses) ** 2


@dataclass(frozen=True)
class Concerns:
    """What is known of the tracks besides their rows. All ids are tracks'."""

    events: Iterable[Mapping[str, Any]] = ()
    approaching: Iterable[str] = ()
    priorities: Mapping[str, float] = field(default_factory=dict)
    looks_ns: Mapping[str, list[int]] = field(default_factory=dict)
    """When sensors that have reported since were to look at each."""


class Targets:
    """Keeps each forecast for as long as its track has no new row."""

    def __init__(self) -> None:
        self._forecasts: dict[bytes, Forecast] = {}

    def of(
        self, rows: Records, names: Mapping[int, str], concerns: Concerns, now_ns: int, environment: Environment
    ) -> Iterator[Target]:
        favours: dict[str, set[str]] = defaultdict(set)
        for event in concerns.events:
            if event["kind"] in _FAVOURED_BY and now_ns - event["time_ns"] < DAY_NS:
                favours[event["track_id"]].add(_FAVOURED_BY[event["kind"]])
        for track_id in concerns.approaching:
            favours[track_id].add("approach")
        earlier, self._forecasts = self._forecasts, {}
        for row in rows:
            track_id, record = names[int(row["track"])], row.tobytes()
            forecast = self._forecasts[record] = earlier.get(record) or Forecast(row.copy(), environment)
            own = favours[track_id] | ({"burn"} if row["manoeuvre_probability"] > 0.5 else set())
            yield Target(
                track_id,
                names.get(int(row["object"])),
                forecast,
                concerns.priorities.get(track_id, USUAL_PRIORITY),
                next((favour for favour in FAVOURS if favour in own), None),
                sum(time_ns > forecast.seen_ns for time_ns in concerns.looks_ns.get(track_id, ())),
            )
