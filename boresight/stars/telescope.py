"""A ground telescope's RA and Dec as the view of a camera that points straight at the object."""

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import SPEED_OF_LIGHT_MPS
from boresight.astro.environment import Environment
from boresight.astro.frames import site_state
from boresight.stars.observer import barycentric_states


def telescope_views(
    site: tuple[float, float, float],
    times_ns: Integers,
    ra_rad: Floats,
    dec_rad: Floats,
    star_reduced: bool,
    environment: Environment,
) -> tuple[Floats, Floats]:
    """The site's (n, 6) GCRF states and the (n, 4) camera-to-GCRF quaternions: +x east, +y north, +z the sighting.

    `site` is latitude and longitude in radians, and height. Measuring against catalog stars takes out the aberration
    that those stars show, annual and diurnal, so with `star_reduced` it is put back and the sighting is raw again.
    """
    states = site_state(*site, times_ns, environment)
    if star_reduced:
        beta = barycentric_states(times_ns, states[:, :3], states[:, 3:], environment)[:, 3:] / SPEED_OF_LIGHT_MPS
        measured = np.column_stack(
            [np.cos(dec_rad) * np.cos(ra_rad), np.cos(dec_rad) * np.sin(ra_rad), np.sin(dec_rad)]
        )
        x, y, z = (measured + beta * (1.0 + 0.5 * (measured * beta).sum(axis=1, keepdims=True))).T
        ra_rad, dec_rad = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    # A turn about z by RA + 90 degrees, after one about x by 90 degrees - Dec.
    swing, tilt = 0.5 * ra_rad + 0.25 * np.pi, 0.25 * np.pi - 0.5 * dec_rad
    parts = [np.cos(swing) * np.cos(tilt), np.cos(swing) * np.sin(tilt), np.sin(swing) * np.sin(tilt)]
    return states, np.column_stack([*parts, np.sin(swing) * np.cos(tilt)])
