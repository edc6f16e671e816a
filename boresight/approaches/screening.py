"""Every close approach of some tracks and a catalog over the days ahead."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from boresight.approaches.encounter import ASSUMED_RADIUS_M, Encounter
from boresight.approaches.fleets import ElementSets, Fleet, Tracks
from boresight.approaches.options import ScreeningOptions
from boresight.approaches.sieve import NODE_SPACING_S, STEP_S, close_pairs
from boresight.arrays import Floats, Integers, Records
from boresight.association.catalog import OLDEST_DAYS
from boresight.astro.constants import EARTH_GM
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import DAY_NS, format_time
from boresight.data.environment import load_environment
from boresight.formats.elements import ElementSet
from boresight.records import SECOND_NS

_NODES_AT_ONCE = 10
_NODE_NS = round(NODE_SPACING_S * SECOND_NS)
_OLDEST_NS = round(OLDEST_DAYS * DAY_NS)
_MOST_STEPS, _SETTLED_M = 6, 0.05
_MOST_LINES = 100


def newest_time(times_ns: Integers) -> int:
    """Of those that are not far beyond most: one wild date must not make all the rest too old."""
    return int(times_ns[times_ns <= np.sort(times_ns)[len(times_ns) // 2] + _OLDEST_NS].max())


class Screening:
    """Tracks against each other and the catalog; with no track, the catalog against itself."""

    def __init__(
        self,
        rows: Records,
        names: Mapping[int, str],
        catalog: Iterable[ElementSet],
        start_ns: int,
        options: ScreeningOptions,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        """`pause` is called between small pieces of work. It may wait, or raise to end the screening."""
        self.start_ns, self.end_ns = start_ns, start_ns + round(options.screen_days * DAY_NS)
        self._options, self._pause = options, pause
        fresh = np.abs(rows["time_ns"] - start_ns) <= _OLDEST_NS
        self._stale_tracks = [names[key] for key in rows["track"][~fresh].tolist()]
        self._tracks = Tracks(rows[fresh], names, load_environment(), options.screen_days * 86_400.0, pause)
        by_age = sorted(catalog, key=lambda entry: -abs(entry.epoch_ns - start_ns))
        tracked = set(self._tracks.object_ids)
        nearest = {entry.object_id: entry for entry in by_age if entry.object_id not in tracked}
        usable = [entry for entry in nearest.values() if abs(entry.epoch_ns - start_ns) <= _OLDEST_NS]
        self._stale_entries = len(nearest) - len(usable)
        self._catalog = ElementSets(sorted(usable, key=lambda entry: (len(entry.object_id), entry.object_id)))
        fleets: list[Fleet] = [self._tracks, self._catalog]
        self._fleets = [fleet for fleet in fleets if fleet.object_ids]
        self._members = [(fleet, index) for fleet in fleets for index in range(len(fleet.object_ids))]
        self._primaries = len(self._tracks.object_ids) if len(rows) else len(self._members)

    def encounters(self) -> Iterator[Encounter]:
        """Each least distance that is near enough, roughly in order of time. It can be run once."""
        nodes_ns = np.arange(self.start_ns, self.end_ns + _NODE_NS, _NODE_NS)
        last_ns: dict[tuple[int, int], int] = {}
        if not self._primaries or len(self._members) < 2:
            return
        for node in range(0, len(nodes_ns) - 1, _NODES_AT_ONCE):
            times_ns = nodes_ns[node : node + _NODES_AT_ONCE + 1]
            states = np.concatenate([fleet.fly(times_ns) for fleet in self._fleets], axis=1)
            for before, after, before_ns in zip(states, states[1:], times_ns.tolist(), strict=False):
                self._pause()
                pairs = close_pairs(before, after, self._primaries, self._options.screen_within_m)
                for first, second, seconds in pairs.tolist():
                    pair = int(first), int(second)
                    found = self._closest(*pair, before_ns + round(seconds * SECOND_NS))
                    # Where two drift, the cubics' own error can make one least distance into several.
                    if found and (pair not in last_ns or found.time_ns - last_ns[pair] > _NODE_NS):
                        last_ns[pair] = found.time_ns
                        yield found

    def summary(self) -> dict[str, Any]:
        """What was screened, and a line for what was not."""
        too_old = f"more than {OLDEST_DAYS:g} days from the start"
        lines = [f"{self._stale_entries:,} of the catalog's entries are {too_old}"] * (self._stale_entries > 0)
        if ended := len(self._catalog.ended_ns):
            lines.append(f"SGP4 cannot follow {ended:,} of the catalog's objects to the end")
        lines += (f"track {track_id!r} was last seen {too_old}" for track_id in self._stale_tracks)
        lines += (
            f"track {self._tracks.track_ids[index]!r} is in no orbit after {format_time(time_ns)}"
            for index, time_ns in self._tracks.ended_ns.items()
        )
        return {
            "start": format_time(self.start_ns),
            "end": format_time(self.end_ns),
            "within_m": self._options.screen_within_m,
            "tracks": len(self._tracks.object_ids),
            "catalog_objects": len(self._catalog.object_ids),
            "left_out": lines[:_MOST_LINES] + [f"and {len(lines) - _MOST_LINES:,} more"] * (len(lines) > _MOST_LINES),
        }

    def _closest(self, first: int, second: int, time_ns: int) -> Encounter | None:
        """Newton's method on the paths themselves. The time is kept to a microsecond, as a CDM holds it."""
        radius_m, encounter = self._options.hard_body_radius_m, None
        for _ in range(_MOST_STEPS):
            time_ns = round(time_ns, -3)
            one, other = (fleet.party(index, time_ns) for fleet, index in (self._members[first], self._members[second]))
            if one is None or other is None or one.object_id == other.object_id:
                return None
            encounter = Encounter(
                time_ns, (one, other), radius_m or ASSUMED_RADIUS_M, "given" if radius_m else "assumed"
            )
            offset, velocity = encounter.relative[POSITION_XYZ], encounter.relative[VELOCITY_XYZ]
            bend = velocity @ velocity + offset @ (_pull(other.state) - _pull(one.state))
            step_s = min(max(float(-offset @ velocity / bend), -STEP_S), STEP_S) if bend > 0.0 else 0.0
            if abs(step_s) * math.hypot(*velocity) < _SETTLED_M:
                break
            time_ns += round(step_s * SECOND_NS)
        near = math.hypot(*offset) <= self._options.screen_within_m
        return encounter if near and self.start_ns <= time_ns <= self.end_ns else None


def _pull(state: Floats) -> Floats:
    return -EARTH_GM / math.hypot(*state[POSITION_XYZ]) ** 3 * state[POSITION_XYZ]
