"""An orbit that is given as a table of positions."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.checks import finite

Segments: TypeAlias = dict[str, list[tuple[Integers, Floats]]]
"""What an ephemeris holds: for each object, runs of rising times (n,) and GCRF positions (n, 3)."""
FEWEST_REFERENCE_STATES = 6
_SPLINE_DEGREE = 9


class ReferenceOrbit:
    """An orbit that is known: segments of rising times (n,) and GCRF positions (n, 3).

    Positions are interpolated within a segment, never across a gap, and for one step beyond each end.
    """

    def __init__(self, segments: Sequence[tuple[Integers, Floats]]) -> None:
        from scipy.interpolate import make_interp_spline

        self._pieces = []
        for times_ns, positions in segments:
            times_ns, positions = np.asarray(times_ns, np.int64), finite("positions", positions, len(times_ns), 3)
            steps = np.diff(times_ns)
            if (steps <= 0).any():
                raise ValueError("a reference orbit's times must rise within each segment")
            if len(times_ns) < FEWEST_REFERENCE_STATES:
                continue
            neighbours = np.minimum(np.r_[steps[1], steps[:-1]], np.r_[steps[1:], steps[-2]])
            for run in np.split(np.arange(len(times_ns)), np.flatnonzero(steps > 3.5 * neighbours) + 1):
                if len(run) >= FEWEST_REFERENCE_STATES:
                    seconds = (times_ns[run] - times_ns[run[0]]) * 1e-9
                    spline = make_interp_spline(seconds, positions[run], min(_SPLINE_DEGREE, len(run) - 1))
                    self._pieces.append((times_ns[run], spline))

    def states(self, times_ns: Integers) -> Floats:
        """Position and velocity (n, 6), NaN where the orbit is not known."""
        states = np.full((len(times_ns), 6), np.nan)
        for reach in (1, 0):  # the inside of one piece overrules the margin of another
            for nodes, spline in self._pieces:
                first, last = nodes[0] - reach * (nodes[1] - nodes[0]), nodes[-1] + reach * (nodes[-1] - nodes[-2])
                inside = (times_ns >= first) & (times_ns <= last)
                if reach:
                    inside &= (times_ns < nodes[0]) | (times_ns > nodes[-1])
                if inside.any():
                    seconds = (times_ns[inside] - nodes[0]) * 1e-9
                    states[inside] = np.hstack([spline(seconds), spline(seconds, 1)])
        return states
