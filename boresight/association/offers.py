"""A tracklet's points as corrected places on the sky."""

import numpy as np

from boresight.arrays import Floats, Records


def sky_places(points: Records) -> tuple[Floats, Floats, Floats]:
    """Right ascension, declination, and the (n, 2, 2) covariance toward east and north, of some POINTs.

    Each is corrected by its own frame's bias estimate, whose error is in the covariance.
    """
    frames, rays = points["frame"], points["ray"]
    camera, (azimuth, elevation, roll) = frames["camera_to_gcrf"], frames["bias"][:, :3].T
    turn = np.column_stack([elevation, -azimuth, -roll])
    shift = np.cross(turn, rays)
    x, y, z = np.einsum("nij,nj->in", camera, rays + shift + 0.5 * np.cross(turn, shift))
    ra, dec = np.arctan2(y, x) % (2.0 * np.pi), np.arctan2(z, np.hypot(x, y))
    east = np.column_stack([-np.sin(ra), np.cos(ra), np.zeros_like(ra)])
    north = np.column_stack([-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)])
    # A turn w moves the ray along an axis a by w . (ray x a), and w is (-elevation, azimuth, roll).
    by_turn = np.cross(rays[:, None], np.stack([east, north], axis=1) @ camera)
    root = np.zeros((len(points), 3, 3))
    root[:, *np.tril_indices(3)] = frames["bias_root"][:, :6]
    spread = (by_turn[:, :, [1, 0, 2]] * [1.0, -1.0, 1.0]) @ root
    white = frames["noise"] ** 2 + frames["jitter"] ** 2
    return ra, dec, spread @ spread.swapaxes(1, 2) + white[:, None, None] * np.eye(2)
