"""A camera's own states given in the frame that turns with the Earth, in which they follow no orbit."""

from collections.abc import Iterator

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.environment import Environment
from boresight.astro.frames import itrf_to_gcrf_transform
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ, coast
from boresight.findings import Mistake

LONGEST_STEP_S = 900.0
_ORBITAL_MISS_MPS2 = 0.05  # Coriolis' acceleration is 1 m/s^2 in low orbit, and gravity 0.22 at the geostationary
_LEAD = 10.0


def frame_verdicts(times_ns: Integers, states: Floats, environment: Environment) -> dict[int, Mistake | None]:
    """For pairs of states (n, 2, 6) at times (n, 2): None if on one orbit. Those that cannot tell are left out."""
    steps_s = (times_ns[:, 1] - times_ns[:, 0]) * 1e-9
    aloft = np.linalg.norm(states[:, 0, POSITION_XYZ], axis=1) > 1.01 * EARTH_RADIUS_M
    rows = np.flatnonzero(aloft & (steps_s >= 1.0) & (steps_s <= LONGEST_STEP_S))
    misses = _misses(states[rows], steps_s[rows])
    orbital = misses < _ORBITAL_MISS_MPS2 * steps_s[rows]
    verdicts: dict[int, Mistake | None] = dict.fromkeys(rows[orbital].tolist())
    rows, misses = rows[~orbital], misses[~orbital]
    for change, converted in _readings(times_ns[rows], states[rows], environment) if len(rows) else ():
        better = _misses(converted, steps_s[rows])
        for index in np.flatnonzero(_LEAD * better < misses).tolist():
            text = (
                f"Its own states follow no orbit: over {steps_s[rows[index]]:.0f} s they miss one by "
                f"{misses[index]:.3g} m/s, and by {better[index]:.2g} m/s with {change}. Give `position_m` and "
                "`velocity_mps` in GCRF."
            )
            verdicts.setdefault(int(rows[index]), Mistake("position_frame", text))
    return verdicts


def _readings(times_ns: Integers, states: Floats, environment: Environment) -> Iterator[tuple[str, Floats]]:
    transform = itrf_to_gcrf_transform(times_ns, environment)
    yield "both read as ITRF, the frame that turns with the Earth", np.einsum("...ij,...j->...i", transform, states)
    transform[..., VELOCITY_XYZ, POSITION_XYZ] = 0.0
    yield "both read along ITRF's axes", np.einsum("...ij,...j->...i", transform, states)
    transform[..., VELOCITY_XYZ, VELOCITY_XYZ] = np.eye(3)
    yield "the position read as ITRF", np.einsum("...ij,...j->...i", transform, states)


def _misses(states: Floats, steps_s: Floats) -> Floats:
    """By how much the first of each pair, flown on, misses the second, as a speed."""
    flown = states[:, 0].copy()
    coast(flown, steps_s)
    apart = flown - states[:, 1]
    return np.linalg.norm(apart[:, POSITION_XYZ], axis=1) / steps_s + np.linalg.norm(apart[:, VELOCITY_XYZ], axis=1)
