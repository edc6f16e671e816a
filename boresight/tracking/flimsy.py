"""Objects that are light for their size, such as insulation foil: light and air push them ten times harder than most.

One prior wide enough for them would let every other track's slow errors pass for light pressure. So the prior is
narrow, and is exchanged for a wide one once the sightings favour that. For a coefficient that hardly changes this is
exact: the narrow prior's information is taken out again, and the odds follow from what is left (Savage and Dickey).
"""

import math

import numpy as np

from boresight.astro.propagation import LIGHT_PRESSURE
from boresight.tracking.estimate import FORCE_COEFFICIENTS, FORCE_SIGMAS, USUAL_DRAG, Estimate

FLIMSY_SIGMA, FLIMSY_SHARE = 0.3, 0.2
"""In m^2/kg, and the share of objects that are like that."""
_STATES = (USUAL_DRAG, LIGHT_PRESSURE)


def flimsy_forces(estimate: Estimate) -> list[int]:
    """The indices among FORCE_COEFFICIENTS whose wide prior has just become the likelier."""
    found = []
    for force in np.flatnonzero(estimate.book["flimsy"][0] == 0).tolist():
        information, pull = _sightings_alone(estimate, force)
        narrow, wide = (1.0 + information * sigma**2 for sigma in (FORCE_SIGMAS[force], FLIMSY_SIGMA))
        gain = pull**2 * (FLIMSY_SIGMA**2 / wide - FORCE_SIGMAS[force] ** 2 / narrow) - math.log(wide / narrow)
        if pull > 0.0 and 0.5 * gain + math.log(FLIMSY_SHARE / (1.0 - FLIMSY_SHARE)) > 0.0:
            found.append(force)
    return found


def widened(estimate: Estimate, forces: list[int]) -> Estimate:
    """A copy, as if these coefficients had had the wide prior all along."""
    estimate = estimate.copy()
    mean, covariance, effects = estimate.mean, estimate.covariance, estimate.effects
    for force in forces:
        state, (information, pull) = _STATES[force], _sightings_alone(estimate, force)
        before, after = covariance[state, state], 1.0 / (information + FLIMSY_SIGMA**-2)
        gain = covariance[:, state] / before
        mean += gain * (FORCE_COEFFICIENTS[force] + after * pull - mean[state])
        covariance += np.outer(gain, gain) * (after - before)
        effects += np.outer(gain, effects[state]) * (after / before - 1.0)
        estimate.book["flimsy"][0, force] = 1
    return estimate


def _sightings_alone(estimate: Estimate, force: int) -> tuple[float, float]:
    """Their information on a coefficient, and that times how far they put it from the usual value."""
    state = _STATES[force]
    variance = float(estimate.covariance[state, state])
    information = max(1.0 / variance - FORCE_SIGMAS[force] ** -2, 0.0)
    return information, float(estimate.mean[state] - FORCE_COEFFICIENTS[force]) / variance
