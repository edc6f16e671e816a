"""The true paths of a scenario's bodies, a stretch of time at once."""

from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.environment import Environment
from boresight.astro.interpolation import cubic_between, orbit_between
from boresight.astro.kepler import orbit_axes
from boresight.astro.propagation import DRAG, ORBIT, POSITION_XYZ, VELOCITY_XYZ, trajectory
from boresight.astro.visibility import AIR_HEIGHT_M
from boresight.records import SECOND_NS
from boresight.simulation.disturbances import DRAG_STEP_NS, Disturbances
from boresight.simulation.orbits import unit

NODE_NS = 10 * SECOND_NS
LONG_NODE_NS = 50 * SECOND_NS
"""The spacing while no sensor looks: one step of the propagator in low orbit."""
LOWEST_HEIGHT_M = AIR_HEIGHT_M
"""A body that comes down through this height is gone, and no line of sight passes below it."""


@dataclass(frozen=True)
class Paths:
    """States at nodes, (nodes, bodies, 6). A burn's time stands twice, for before it and after it."""

    times_ns: Integers
    states: Floats
    present: np.ndarray
    """(nodes, bodies): false once a body has come down."""
    burns: list[tuple[int, int, Floats]]
    """The body, time and GCRF change of velocity of each."""

    def holds(self, bodies: Integers, times_ns: Integers) -> np.ndarray:
        return self.present[self.node_before(times_ns) + 1, bodies]

    def everyone_at(self, times_ns: Integers) -> tuple[Floats, np.ndarray]:
        """Positions, (times, bodies, 3), and whether each body is there."""
        bodies, grid_ns = np.meshgrid(np.arange(self.states.shape[1]), times_ns)
        positions = self.at(bodies.ravel(), grid_ns.ravel())[:, POSITION_XYZ]
        return positions.reshape(*bodies.shape, 3), self.holds(bodies, grid_ns)

    def node_before(self, times_ns: Integers) -> Integers:
        return np.minimum(np.searchsorted(self.times_ns, times_ns, side="right"), len(self.times_ns) - 1) - 1

    def at(self, bodies: Integers, times_ns: Integers) -> Floats:
        return cubic_between(*self._around(bodies, times_ns))

    def with_nodes(self, times_ns: Integers) -> "Paths":
        """The same paths, with further nodes."""
        added_ns = np.setdiff1d(times_ns, self.times_ns)
        places = self.node_before(added_ns) + 1
        added = orbit_between(*self._around(np.arange(self.states.shape[1]), added_ns[:, None]))
        return Paths(
            np.insert(self.times_ns, places, added_ns),
            np.insert(self.states, places, added, axis=0),
            np.insert(self.present, places, self.present[places], axis=0),
            self.burns,
        )

    def _around(self, bodies: Integers, times_ns: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        """The states at the nodes before and after, the seconds between those, and the share of them gone by."""
        node = self.node_before(times_ns)
        step_s = (self.times_ns[node + 1] - self.times_ns[node])[..., None] * 1e-9
        share = (times_ns - self.times_ns[node])[..., None] * 1e-9 / step_s
        return self.states[node, bodies], self.states[node + 1, bodies], step_s, share


class Motion:
    """Moves bodies on from the start. `states` has a row of eight for each."""

    def __init__(self, states: Floats, disturbances: Disturbances, environment: Environment) -> None:
        self._states, self._disturbances, self._environment = states.copy(), disturbances, environment
        self._present = np.ones(len(states), bool)
        self._burns_ns = np.unique([burn.time_ns for burns in disturbances.burns.values() for burn in burns])
        self._switches_ns = np.unique([span[:2] for spans in disturbances.thrusts.values() for span in spans])

    def through(self, nodes_ns: Integers) -> Paths:
        """The paths from where the last `move_on` ended, which is the first node. A burn at the last is left out."""
        burns_ns, switches_ns = (
            times_ns[(times_ns >= nodes_ns[0]) & (times_ns < nodes_ns[-1])].astype(np.int64)
            for times_ns in (self._burns_ns, self._switches_ns)
        )
        times_ns = np.sort(np.append(np.unique(np.concatenate([nodes_ns, switches_ns, burns_ns])), burns_ns))
        states, burns, disturbances = np.empty((len(times_ns), len(self._states), 6)), [], self._disturbances
        for body, state in enumerate(self._states):
            if body in disturbances.burns or body in disturbances.thrusts or disturbances.drag_varies(body):
                burns += self._fly_disturbed(body, times_ns, states[:, body])
            else:
                states[:, body] = trajectory(state, times_ns[0], times_ns, self._environment)
        above = above_the_air(states)
        present = np.logical_and.accumulate(np.vstack([self._present, above[1:] | ~above[:-1]]))
        made = [burn for burn in burns if present[np.searchsorted(times_ns, burn[1]), burn[0]]]
        return Paths(times_ns, states, present, made)

    def move_on(self, paths: Paths) -> None:
        self._states[:, :ORBIT], self._present = paths.states[-1], paths.present[-1]

    def _fly_disturbed(self, body: int, times_ns: Integers, path: Floats) -> list[tuple[int, int, Floats]]:
        """Fill `path` leg by leg, each ending where something changes, and return the burns."""
        disturbances, last = self._disturbances, len(times_ns) - 1
        pushes: dict[int, Floats] = {}  # by the node after the burn
        for time_ns, push in disturbances.burns.get(body, ()):
            if times_ns[0] <= time_ns < times_ns[-1]:
                node = int(np.searchsorted(times_ns, time_ns)) + 1
                pushes[node] = pushes.get(node, np.zeros(3)) + push
        thrusts = np.zeros(len(times_ns))  # over the step from each node
        for from_ns, until_ns, along_mps2 in disturbances.thrusts.get(body, ()):
            thrusts += along_mps2 * ((from_ns <= times_ns) & (times_ns < until_ns))
        changes = (thrusts != 0.0) | (np.roll(thrusts, 1) != 0.0)
        changes[[0, last, *pushes]] = True
        if varies := disturbances.drag_varies(body):
            changes |= (times_ns - disturbances.start_ns) % DRAG_STEP_NS == 0
        ends = np.flatnonzero(changes)
        drags = self._states[body, DRAG] * (
            disturbances.drag_factors(body, times_ns[ends]) if varies else np.ones(len(ends))
        )

        state, burns = self._states[body].copy(), []
        path[0] = state[:ORBIT]
        for first, end, drag in zip(ends[:-1].tolist(), ends[1:].tolist(), drags, strict=False):
            # Half of a step's thrust before it and half after leave its nodes on the path of a steady push.
            half_mps = 0.5e-9 * thrusts[first] * (times_ns[end] - times_ns[first])
            state[DRAG] = drag
            _kick(state, half_mps)
            leg = slice(first + 1, end + 1)
            path[leg] = trajectory(state, times_ns[first], times_ns[leg], self._environment)
            _kick(path[end], half_mps)
            if end in pushes:
                burns.append((body, int(times_ns[end]), pushes[end] @ orbit_axes(path[end])))
                path[end, VELOCITY_XYZ] += burns[-1][2]
            state[:ORBIT] = path[end]
        return burns


def _kick(state: Floats, along_mps: float) -> None:
    if along_mps:
        position, velocity = state[POSITION_XYZ], state[VELOCITY_XYZ]
        velocity += along_mps * unit(velocity - position * (velocity @ position / (position @ position)))


def above_the_air(states: Floats) -> np.ndarray:
    return np.linalg.norm(states[..., POSITION_XYZ], axis=-1) > EARTH_RADIUS_M + LOWEST_HEIGHT_M
