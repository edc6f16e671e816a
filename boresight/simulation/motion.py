"""The true paths of a scenario's bodies, a stretch of time at once."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.environment import Environment
from boresight.astro.propagation import STATES, advance
from boresight.records import SECOND_NS
from boresight.simulation.orbits import orbit_axes
from boresight.simulation.scenario import Burn

NODE_NS = 10 * SECOND_NS
LOWEST_HEIGHT_M = 100e3
"""A body that comes down through this height is gone, and no line of sight passes below it."""


@dataclass(frozen=True)
class Paths:
    """States at nodes, (nodes, bodies, 6). A burn's time stands twice, for before it and after it."""

    times_ns: Integers
    states: Floats
    present: np.ndarray
    """(nodes, bodies): false once a body has come down."""

    def node_before(self, times_ns: Integers) -> Integers:
        return np.minimum(np.searchsorted(self.times_ns, times_ns, side="right"), len(self.times_ns) - 1) - 1

    def at(self, bodies: Integers, times_ns: Integers) -> Floats:
        """Cubic Hermite interpolation, which is good to a millimetre over 10 s."""
        node = self.node_before(times_ns)
        before, after = self.states[node, bodies], self.states[node + 1, bodies]
        step_s = (self.times_ns[node + 1] - self.times_ns[node])[:, None] * 1e-9
        share = (times_ns - self.times_ns[node])[:, None] * 1e-9 / step_s
        first, last, mean = before[:, 3:], after[:, 3:], (after[:, :3] - before[:, :3]) / step_s
        square, cube = 3.0 * mean - 2.0 * first - last, first + last - 2.0 * mean
        position = before[:, :3] + step_s * share * (first + share * (square + share * cube))
        return np.hstack([position, first + share * (2.0 * square + 3.0 * share * cube)])


class Motion:
    """Moves bodies on from `start_ns`. `states` has a row of eight for each; `burns` pairs a body with each burn."""

    def __init__(self, states: Floats, start_ns: int, burns: list[tuple[int, Burn]], environment: Environment) -> None:
        self._states, self._time_ns, self._environment = states.copy(), start_ns, environment
        self._present = np.ones(len(states), bool)
        self._burns = defaultdict(list)
        for body, burn in burns:
            self._burns[start_ns + round(burn.at_s * 1e3) * 1_000_000].append((body, burn))

    def on_to(self, end_ns: int) -> Paths:
        """The paths from where the last call ended. A burn at `end_ns` belongs to the next call."""
        ephemeris = self._environment.ephemeris(self._time_ns, end_ns)
        burn_times = (time_ns for time_ns in self._burns if self._time_ns <= time_ns < end_ns)
        nodes, gravity, transition = [], self._environment.gravity, np.empty((6, STATES))
        for time_ns in sorted({*range(self._time_ns, end_ns, NODE_NS), *burn_times, end_ns}):
            was_above = above_the_air(self._states)
            duration_s = (time_ns - self._time_ns) * 1e-9
            for state in self._states:
                advance(state, self._time_ns, duration_s, gravity, ephemeris, transition)
            self._time_ns = time_ns
            self._present &= above_the_air(self._states) | ~was_above
            nodes.append((time_ns, self._states[:, :6].copy(), self._present.copy()))
            if time_ns < end_ns and time_ns in self._burns:
                for body, burn in self._burns[time_ns]:
                    push = np.array([burn.radial_mps, burn.along_mps, burn.cross_mps])
                    self._states[body, 3:6] += push @ orbit_axes(self._states[body])
                nodes.append((time_ns, self._states[:, :6].copy(), self._present.copy()))
        return Paths(*(np.array(column) for column in zip(*nodes, strict=True)))


def above_the_air(states: Floats) -> np.ndarray:
    return np.linalg.norm(states[:, :3], axis=1) > EARTH_RADIUS_M + LOWEST_HEIGHT_M
