"""The world that objects move in: a gravity field, the Earth's orientation, the Sun, the Moon and the air."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import TypeAlias

import erfa
import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro import ephemeris as layout
from boresight.astro.air import Air
from boresight.astro.constants import ASTRONOMICAL_UNIT_M
from boresight.astro.equinoctial import perigee_radius
from boresight.astro.gravity import gravity_table, omitted_noise
from boresight.astro.time import julian_date
from boresight.records import SECOND_NS

EarthOrientation: TypeAlias = Callable[[Integers], Floats]
"""For each time, a row of UT1 - TAI in seconds and the pole's x and y in radians."""

BRIEF_DEGREE, BRIEF_SPAN_S = 20, 200.0
DEGREES = (12, 20, 30, 40, 50, 60, 70)
_NEGLIGIBLE_NOISE = 3e-12  # m^2/s^3
_NODE_NS = layout.NODE_SPACING_S * SECOND_NS
_BLOCK_NODES = 16
_MARGIN_NS = 600 * SECOND_NS  # room for clock biases and light time


class Environment:
    """`load_environment` gives the usual one. Its arrays are shared: do not write to them."""

    def __init__(
        self, coefficients: Floats, orientation: EarthOrientation, air: Air, degree: int | None = None
    ) -> None:
        """`coefficients` are the field's cosines and sines. With no `degree`, one is chosen for each orbit and span."""
        self._coefficients, self._air, self._degree = coefficients, air, degree
        self._table = cache(self._lay_out)
        self.gravity = self._table(BRIEF_DEGREE if degree is None else degree)
        """The field for spans of minutes."""
        self.orientation = orientation
        self._block = lru_cache(maxsize=256)(self._compute_block)
        self._span = lru_cache(maxsize=8)(self._join_blocks)

    def gravity_for(self, state: Floats, span_s: float) -> Floats:
        """The field that this orbit needs over this span: what it leaves out at perigee is no more than the tides."""
        if self._degree is not None or abs(span_s) < BRIEF_SPAN_S:
            return self.gravity
        lowest_m = perigee_radius(state)
        return self._table(next((n for n in DEGREES if omitted_noise(lowest_m, n) < _NEGLIGIBLE_NOISE), DEGREES[-1]))

    def _lay_out(self, degree: int) -> Floats:
        return gravity_table(*self._coefficients[:, : degree + 1, : degree + 1])

    def ephemeris(self, first_ns: int, last_ns: int) -> Floats:
        """The array that the kernels of `boresight.astro.ephemeris` read, covering two times given in either order."""
        first_ns, last_ns = sorted((int(first_ns), int(last_ns)))
        block_ns = _BLOCK_NODES * _NODE_NS
        return self._span((first_ns - _MARGIN_NS) // block_ns, (last_ns + _MARGIN_NS + _NODE_NS) // block_ns)

    def _join_blocks(self, first: int, last: int) -> Floats:
        return np.concatenate([self._block(block) for block in range(first, last + 1)])

    def _compute_block(self, block: int) -> Floats:
        times_ns = (block * _BLOCK_NODES + np.arange(_BLOCK_NODES + 1)) * _NODE_NS
        orientation, terrestrial = self.orientation(times_ns), julian_date(times_ns, "TT")
        day, fraction = julian_date(times_ns, "TAI")
        angles = erfa.era00(day, fraction + orientation[:, 0] / erfa.DAYSEC)
        # Its status only says that the series slowly gets worse after 2100.
        heliocentric, barycentric, _ = erfa.ufunc.epv00(*terrestrial)
        moon = erfa.moon98(*terrestrial)
        nodes = np.zeros((len(times_ns), layout.COLUMNS))
        nodes[:, layout.NODE_TIME] = times_ns // SECOND_NS
        nodes[:, layout.ROTATION_ANGLE] = angles
        nodes[:-1, layout.ROTATION_STEP] = np.diff(angles) % math.tau
        for column, values in (
            (layout.POLAR_MOTION, orientation[:, 1:]),
            (layout.INTERMEDIATE_AXES, erfa.c2i06a(*terrestrial).reshape(-1, 9)),
            (layout.SUN, -heliocentric["p"] * ASTRONOMICAL_UNIT_M),
            (layout.MOON, moon["p"] * ASTRONOMICAL_UNIT_M),
            (layout.MOON_VELOCITY, moon["v"] * ASTRONOMICAL_UNIT_M / erfa.DAYSEC),
            (layout.EARTH_POSITION, barycentric["p"] * ASTRONOMICAL_UNIT_M),
            (layout.EARTH_VELOCITY, barycentric["v"] * ASTRONOMICAL_UNIT_M / erfa.DAYSEC),
        ):
            nodes[:, column : column + values.shape[1]] = values
        return np.hstack([nodes[:-1], self._air.columns(times_ns[:-1])])
