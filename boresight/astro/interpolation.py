"""States between two that are known."""

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ


def cubic_between(before: Floats, after: Floats, step_s: Floats, share: Floats) -> Floats:
    """Hermite's cubic, `share` of the way through a step. In low orbit it is good to a millimetre over 10 s."""
    start, first, last = before[..., POSITION_XYZ], before[..., VELOCITY_XYZ], after[..., VELOCITY_XYZ]
    mean = (after[..., POSITION_XYZ] - start) / step_s
    square, cube = 3.0 * mean - 2.0 * first - last, first + last - 2.0 * mean
    position = start + step_s * share * (first + share * (square + share * cube))
    return np.concatenate([position, first + share * (2.0 * square + 3.0 * share * cube)], axis=-1)


def orbit_between(before: Floats, after: Floats, step_s: Floats, share: Floats) -> Floats:
    """With the remainder of a Kepler orbit. The cubic alone is 1 cm/s off over 50 s in low orbit."""
    states, bow = cubic_between(before, after, step_s, share), share * (1.0 - share)
    remainder = _fourth_derivative(states[..., POSITION_XYZ], states[..., VELOCITY_XYZ]) * step_s**3 / 24.0
    states[..., POSITION_XYZ] += remainder * step_s * bow**2
    states[..., VELOCITY_XYZ] += remainder * 2.0 * bow * (1.0 - 2.0 * share)
    return states


def _fourth_derivative(position: Floats, velocity: Floats) -> Floats:
    """Of the position on a Kepler orbit, from Lagrange's f and g series."""
    square, rate, speed_square = (
        np.einsum("...i,...i", a, b)[..., None]
        for a, b in ((position, position), (position, velocity), (velocity, velocity))
    )
    pull, climb = EARTH_GM / square**1.5, rate / square
    return pull * ((3.0 * speed_square / square - 2.0 * pull - 15.0 * climb**2) * position + 6.0 * climb * velocity)
