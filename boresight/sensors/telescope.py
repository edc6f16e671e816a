"""A telescope: its states, and its RA and Dec as the view of a camera that points straight at the object."""

from typing import TYPE_CHECKING

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import SPEED_OF_LIGHT_MPS
from boresight.astro.environment import Environment
from boresight.astro.observer import barycentric_states
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.sensors import camera
from boresight.sensors.states import ATTITUDE, CLOCK, OWN_POSITION, POINTING, THERMAL, Motion, State

if TYPE_CHECKING:
    from boresight.messages import Sensor

HALF_FIELD = 0.01  # a telescope does not declare its field
# Real angles hold errors that last for many minutes: from the plate solution, the catalog and the air.
SLOW_ERROR_SHARE, SLOW_ERROR_S = 2.0, 900.0
CLOCK_CORRELATION_S = 20 * 86_400.0  # so that it differs from one night to the next by a third of its sigma


def _slow_sigma(sensor: "Sensor") -> float:
    usual = SLOW_ERROR_SHARE * (sensor.noise_rad or 0.0)
    return usual if sensor.attitude_sigma_rad is None else sensor.attitude_sigma_rad


STATES = (
    *(state for state in camera.STATES if state.group in (POINTING, THERMAL, OWN_POSITION)),
    State(ATTITUDE, 3, Motion.GIMBALLED, _slow_sigma, lambda sensor: sensor.attitude_correlation_s or SLOW_ERROR_S),
    State(CLOCK, 1, Motion.NIGHTLY, lambda sensor: sensor.clock_sigma_s, lambda sensor: CLOCK_CORRELATION_S),
)


def telescope_views(
    states: Floats, times_ns: Integers, ra_rad: Floats, dec_rad: Floats, reduced: np.ndarray, environment: Environment
) -> Floats:
    """The (n, 4) camera-to-GCRF quaternions of a telescope at `states` (n, 6): +x east, +y north, +z the sighting.

    Measuring against catalog stars takes out the aberration that those stars show, annual and diurnal, so for the
    sightings that are `reduced` it is put back, and they are raw again.
    """
    if reduced.any():
        beta = (
            barycentric_states(times_ns, states[:, POSITION_XYZ], states[:, VELOCITY_XYZ], environment)[:, 3:]
            / SPEED_OF_LIGHT_MPS
        )
        measured = np.column_stack(
            [np.cos(dec_rad) * np.cos(ra_rad), np.cos(dec_rad) * np.sin(ra_rad), np.sin(dec_rad)]
        )
        x, y, z = (measured + beta * (1.0 + 0.5 * (measured * beta).sum(axis=1, keepdims=True))).T
        ra_rad, dec_rad = np.where(reduced, [np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], [ra_rad, dec_rad])
    # A turn about z by RA + 90 degrees, after one about x by 90 degrees - Dec.
    swing, tilt = 0.5 * ra_rad + 0.25 * np.pi, 0.25 * np.pi - 0.5 * dec_rad
    parts = [np.cos(swing) * np.cos(tilt), np.cos(swing) * np.sin(tilt), np.sin(swing) * np.sin(tilt)]
    return np.column_stack([*parts, np.sin(swing) * np.cos(tilt)])
