"""A sensor's state about the solar system's centre of mass, which parallax and aberration need."""

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.environment import Environment
from boresight.astro.ephemeris import barycentric_state
from boresight.astro.vectors import vector_of, velocity_of
from boresight.compiled import compiled
from boresight.records import SECOND_NS

_SPAN_NS = 86_400 * SECOND_NS


def barycentric_states(times_ns: Integers, positions: Floats, velocities: Floats, environment: Environment) -> Floats:
    """Shape (n, 6). The times may be years apart: only the days that hold one are computed."""
    states, times_ns = np.hstack([positions, velocities]), np.array(times_ns)
    days = times_ns // _SPAN_NS
    for day in np.unique(days):
        rows = np.flatnonzero(days == day)
        _add_earth(states, times_ns, rows, environment.ephemeris(times_ns[rows].min(), times_ns[rows].max()))
    return states


@compiled
def _add_earth(states: Floats, times_ns: Integers, rows: Integers, ephemeris: Floats) -> None:
    for row in rows:
        state = states[row]
        position, velocity = barycentric_state(ephemeris, times_ns[row], vector_of(state), velocity_of(state))
        for axis in range(3):
            state[axis], state[3 + axis] = position[axis], velocity[axis]
