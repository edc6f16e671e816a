"""Tells a step of a camera's clock from a real gap, by how far the camera itself has moved."""

import math
from collections.abc import Sequence

from boresight.astro.constants import EARTH_GM

SMALLEST_STEP_S = 60.0

_LONGEST_ARC_S = 120.0  # over which the chord runs along the mean velocity
_OFF_ARC_M = 1000.0
_PERIOD_ERROR = 0.003  # of an osculating period in low orbit


def clock_stepped(before: Sequence[float], after: Sequence[float], stamped_s: float) -> bool | None:
    """Whether two states, stamped `stamped_s` apart, are really moments apart. None if they cannot tell."""
    if not before or not after or before[:3] == after[:3]:
        return None
    radius, speed = math.hypot(*before[:3]), math.hypot(*before[3:])
    if not 0.3 < speed**2 * radius / EARTH_GM < 1.9:  # on the ground, or hardly in orbit
        return None
    chord = [end - start for start, end in zip(before[:3], after[:3], strict=True)]
    velocity = [(start + end) / 2.0 for start, end in zip(before[3:], after[3:], strict=True)]
    flown_s = sum(along * rate for along, rate in zip(chord, velocity, strict=True)) / speed**2
    if abs(flown_s) > _LONGEST_ARC_S or math.hypot(*velocity) < 0.9 * speed:
        return False
    flown_s *= (speed / math.hypot(*velocity)) ** 2
    step_s = stamped_s - flown_s
    if abs(step_s) < SMALLEST_STEP_S or math.dist(chord, [rate * flown_s for rate in velocity]) > _OFF_ARC_M:
        return False
    period_s = math.tau / math.sqrt(EARTH_GM * (2.0 / radius - speed**2 / EARTH_GM) ** 3)
    # After whole turns it would be back in the same place, though over many turns never so exactly.
    whole_turns = abs(math.remainder(step_s, period_s)) < _PERIOD_ERROR * abs(step_s) < 0.1 * period_s
    return None if whole_turns else True
