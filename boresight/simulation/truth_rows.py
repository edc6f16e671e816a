"""Which instants the truth has rows for, and the objects' rows at them."""

import numpy as np

from boresight.arrays import Integers, Records
from boresight.astro.constants import EARTH_GM
from boresight.astro.propagation import POSITION_XYZ
from boresight.simulation.disturbances import Disturbances
from boresight.simulation.motion import LONG_NODE_NS, NODE_NS, Paths
from boresight.simulation.scenario import Scenario
from boresight.simulation.truth import TRUE_BURN, TRUE_STATE

_JUMP_NS = 1_000_000  # truth has a row this long before each burn and step, so that interpolation keeps the edge
_ROW_SPACING_RAD, _MOST_NODES_A_ROW = 0.03, 6


class ObjectTruth:
    """The rows of one run, a stretch at a time. `keys` names each object."""

    def __init__(self, keys: Integers, disturbances: Disturbances, scenario: Scenario) -> None:
        self._keys, self._only_where_seen = keys, scenario.objects.layout == "catalog"
        self._at_sightings_only = scenario.truth_at_sightings_only
        self._told, self._ever_seen = np.zeros((2, len(keys)), bool)
        jumps = [(body, burn.time_ns) for body, burns in disturbances.burns.items() for burn in burns]
        jumps += [(body, end) for body, spans in disturbances.thrusts.items() for span in spans for end in span[:2]]
        self._jumpers, self._jumps_ns = np.array(jumps, np.int64).reshape(-1, 2).T

    def states(self, paths: Paths, seen: Integers, seen_ns: Integers, sparse: bool, ended: bool) -> Records:
        """`seen` and `seen_ns` are the object and instant of each sighting, and `ended` is true after the last one."""
        if self._at_sightings_only:
            return self._rows(paths, seen, seen_ns)
        self._ever_seen[seen] = True
        # Most of a catalog is never seen, so its objects have truth only in the stretches where they are.
        telling = self._ever_seen.copy() if ended else np.isin(np.arange(len(self._keys)), seen)
        telling |= not self._only_where_seen
        first_ns, end_ns = paths.times_ns[[0, -1]]
        if sparse:
            bodies, times_ns = _sparse_instants(paths, np.flatnonzero(telling), seen, seen_ns)
        else:
            times_ns, bodies = (
                part.ravel() for part in np.meshgrid(even_times(first_ns, end_ns), np.flatnonzero(telling))
            )
        jumping = telling[self._jumpers]
        bodies, times_ns = with_jumps(
            bodies, times_ns, self._jumpers[jumping], self._jumps_ns[jumping], first_ns, end_ns
        )
        # A row at the stretch's first instant may have been given with the stretch before.
        keep = ((times_ns > first_ns) | ~self._told[bodies]) & paths.present[paths.node_before(times_ns), bodies]
        self._told = telling
        return self._rows(paths, bodies[keep], times_ns[keep])

    def _rows(self, paths: Paths, bodies: Integers, times_ns: Integers) -> Records:
        rows = np.zeros(len(bodies), TRUE_STATE)
        rows["object"], rows["time_ns"], rows["state"] = self._keys[bodies], times_ns, paths.at(bodies, times_ns)
        return rows

    def burns(self, paths: Paths) -> Records:
        rows = [(self._keys[body], time_ns, change) for body, time_ns, change in paths.burns]
        return np.sort(np.array(rows, TRUE_BURN), order="time_ns")


def _sparse_instants(paths: Paths, bodies: Integers, seen: Integers, seen_ns: Integers) -> tuple[Integers, Integers]:
    """Long nodes, fewer of them for high objects, and the nodes on each side of each sighting."""
    grid_ns = even_times(paths.times_ns[0], paths.times_ns[-1], LONG_NODE_NS)
    radian_ns = 1e9 * np.sqrt(np.linalg.norm(paths.states[:, bodies, POSITION_XYZ], axis=2).min(axis=0) ** 3 / EARTH_GM)
    strides = np.clip(_ROW_SPACING_RAD * radian_ns // LONG_NODE_NS, 1, _MOST_NODES_A_ROW)
    wanted = np.arange(len(grid_ns))[:, None] % strides == 0
    wanted[-1] = True
    (nodes, columns), before = np.nonzero(wanted), paths.node_before(seen_ns)
    times_ns = np.concatenate([grid_ns[nodes], paths.times_ns[before], paths.times_ns[before + 1]])
    return np.concatenate([bodies[columns], seen, seen]), times_ns


def even_times(first_ns: int, end_ns: int, step_ns: int = NODE_NS) -> Integers:
    return np.append(np.arange(first_ns, end_ns, step_ns), end_ns)


def with_jumps(
    owners: Integers, times_ns: Integers, jumpers: Integers, jumps_ns: Integers, first_ns: int, end_ns: int
) -> tuple[Integers, Integers]:
    """Add a row on each side of each jump in the stretch, and sort by time."""
    pairs = np.column_stack(
        [
            np.concatenate([times_ns, jumps_ns - _JUMP_NS, jumps_ns + _JUMP_NS]),
            np.concatenate([owners, jumpers, jumpers]),
        ]
    )
    times_ns, owners = np.unique(pairs[(pairs[:, 0] >= first_ns) & (pairs[:, 0] <= end_ns)], axis=0).T
    return owners, times_ns
