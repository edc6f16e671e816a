"""Which object each camera visits, and when."""

import math
from collections.abc import Sequence

import numpy as np

from boresight.arrays import Integers
from boresight.astro.visibility import clears_the_air, keeps_away, sun_directions, sunlit
from boresight.simulation.cameras import Cameras, spread_out
from boresight.simulation.campaign_settings import Visits
from boresight.simulation.motion import Paths
from boresight.simulation.orbits import unit
from boresight.simulation.randomness import stream

_MILLISECOND_NS = 1_000_000
_REVISIT_SHARES = (0.75, 1.25)


class Planner:
    """Time is cut into slots of a slew and a visit. In each, a camera takes the most overdue object that it can see.

    Each group has `count` objects. The cameras' bodies follow all the objects'.
    """

    def __init__(self, visits: Visits, cameras: Cameras, groups: int, count: int, seed: int) -> None:
        self._visits, self._cameras, self._count, self._objects = visits, cameras, count, groups * count
        self._random = stream(seed, "visits")
        self._due_ns = np.full(self._objects, cameras.start_ns)
        self._length_ns, self._slew_ms = round(visits.length_s * 1e3) * _MILLISECOND_NS, round(visits.slew_s * 1e3)

    def plan(self, paths: Paths, busy: Sequence[int] = ()) -> tuple[Integers, Integers, Integers]:
        """The sensor, true instant and target of each frame in the stretch of `paths`, but for `busy` sensors."""
        edges_ns = np.arange(
            paths.times_ns[0], paths.times_ns[-1] + 1, self._length_ns + self._slew_ms * _MILLISECOND_NS
        )
        firsts = [sensor // len(self._cameras.members) * self._count for sensor in range(len(self._cameras.ids))]
        in_view, chosen = self._in_view(paths, edges_ns, firsts), []
        in_view[:, list(busy)] = False
        for slot, sensor in np.argwhere(in_view.any(axis=2)).tolist():
            due_ns, slot_ns = self._due_ns[firsts[sensor] :][: self._count], int(edges_ns[slot])
            ready = np.flatnonzero(in_view[slot, sensor] & (due_ns <= slot_ns))
            if len(ready):
                target = ready[due_ns[ready].argmin()]
                due_ns[target] = slot_ns + round(self._visits.revisit_s * 1e9 * self._random.uniform(*_REVISIT_SHARES))
                pause_ns = self._random.integers(self._slew_ms + 1) * _MILLISECOND_NS
                chosen.append((sensor, slot_ns + pause_ns, firsts[sensor] + target))
        sensors, begins_ns, targets = np.array(chosen, np.int64).reshape(-1, 3).T
        periods_ns = self._cameras.period_ns[sensors]
        visits, within = spread_out(-(-self._length_ns // periods_ns))
        times_ns = begins_ns[visits] + within * periods_ns[visits]
        order = np.argsort(times_ns, kind="stable")
        return sensors[visits][order], times_ns[order], targets[visits][order]

    def _in_view(self, paths: Paths, edges_ns: Integers, firsts: list[int]) -> np.ndarray:
        """(slots, sensors, objects of the sensor's group): seen at both ends of the slot."""
        positions, present = paths.everyone_at(edges_ns)
        suns = sun_directions(edges_ns)[:, None]
        shining = present & (sunlit(positions, suns) | (not self._visits.needs_sunlight))
        seen = np.zeros((len(edges_ns), len(firsts), self._count), bool)
        for sensor, first in enumerate(firsts):
            own, group = self._objects + sensor, slice(first, first + self._count)
            offsets = positions[:, group] - positions[:, own, None]
            directions, distances = unit(offsets), np.linalg.norm(offsets, axis=2)
            seen[:, sensor] = (
                shining[:, group]
                & present[:, own, None]
                & (distances <= self._visits.max_range_m)
                & keeps_away(directions, suns, math.radians(self._visits.sun_avoidance_deg))
                & clears_the_air(positions[:, own, None], directions, distances)
            )
        return seen[:-1] & seen[1:]
