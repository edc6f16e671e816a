"""How well the default forces predict a measured orbit: fit a day of it, and compare at the end of the next.

python -m benchmarks.measured_orbit FILE.sp3
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from boresight.arrays import Floats, Integers
from boresight.astro.environment import Environment
from boresight.astro.propagation import follow, trajectory
from boresight.astro.reference_orbit import ReferenceOrbit
from boresight.astro.time import DAY_NS, format_time
from boresight.data.environment import load_environment
from boresight.formats.sp3 import parse_sp3
from boresight.tracking.estimate import FORCE_COEFFICIENTS

STEP_NS = DAY_NS // 288


def fitted(times_ns: Integers, states: Floats, environment: Environment) -> Floats:
    """Position, velocity, drag and light pressure at the first time."""
    fit = least_squares(
        lambda state: (trajectory(state, times_ns[0], times_ns, environment) - states)[:, :3].ravel(),
        np.concatenate([states[0], FORCE_COEFFICIENTS]),
        lambda state: np.vstack(list(follow(state, times_ns[0], times_ns, environment)[1][:, :3])),
        x_scale="jac",
        xtol=None,
        ftol=1e-4,
    )
    return fit.x


def two_day_spans(path: Path) -> Iterator[tuple[Integers, Floats]]:
    """Times and measured states, from the start of each day."""
    (segments,) = parse_sp3(path.read_bytes(), print).values()
    orbit, epochs_ns = ReferenceOrbit(segments), segments[0][0]
    for first_ns in range(epochs_ns[0], epochs_ns[-1] - 2 * DAY_NS + 1, DAY_NS):
        times_ns = np.arange(first_ns, first_ns + 2 * DAY_NS + 1, STEP_NS)
        yield times_ns, orbit.states(times_ns)


def main(path: Path) -> None:
    for times_ns, states in two_day_spans(path):
        first_ns, day, errors = times_ns[0], times_ns <= times_ns[0] + DAY_NS, []
        for environment in (load_environment(), load_environment(20)):
            state = fitted(times_ns[day], states[day], environment)
            errors.append(np.linalg.norm((trajectory(state, first_ns, times_ns, environment) - states)[-1, :3]))
        print(f"From {format_time(first_ns)}: {errors[0]:.1f} m off, and {errors[1]:.0f} m with a 20x20 field")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
