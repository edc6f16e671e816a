"""Sightings as right ascension and declination, for those who keep their own orbit determination."""

import numpy as np

from boresight.arrays import Floats, Records
from boresight.sensors.camera import true_rays

_LOWER = np.tril_indices(3)


def corrected_angles(rays: Floats, frames: Records) -> tuple[Floats, Floats, Floats]:
    """The apparent RA and Dec of measured rays, less the bias that the stars showed, and their covariances.

    `frames` has a FRAME, or a SIGHTING, for each ray.
    A covariance is 2 by 2, eastward (RA times cos Dec) then northward, and holds noise, jitter and the bias error.
    """
    to_gcrf, true_ray = np.array(frames["camera_to_gcrf"]), true_rays(rays, frames["bias"][:, :3])
    x, y, z = np.einsum("nij,nj->in", to_gcrf, true_ray)
    ra, dec = np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))

    east = np.einsum("nij,in->nj", to_gcrf[:, :2], np.array([-np.sin(ra), np.cos(ra)]))
    north = np.cross(true_ray, east)
    # A turn about north moves the ray east, and one about east moves it south; the bias is (-elevation, azimuth, roll).
    slopes = np.stack([north, -east], axis=1)[:, :, [1, 0, 2]] * [1.0, -1.0, 1.0]
    root = np.zeros((len(frames), 3, 3))
    root[:, *_LOWER] = frames["bias_root"][:, :6]
    spread = slopes @ root
    white = frames["noise"] ** 2 + frames["jitter"] ** 2
    return ra, dec, np.einsum("nik,njk->nij", spread, spread) + white[:, None, None] * np.eye(2)
