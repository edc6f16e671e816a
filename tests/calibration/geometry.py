"""Sightings made with NumPy and SciPy alone, but for the orbits, so that they share no geometry with the fit."""

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.astro.constants import EARTH_GM, SPEED_OF_LIGHT_MPS
from boresight.astro.propagation import trajectory
from boresight.astro.time import parse_time
from boresight.bias.batch import ReferenceOrbit
from boresight.data.environment import load_environment
from boresight.records import SIGHTING

START = parse_time("2026-03-14T09:00:00Z")


def circular(height_km, inclination_deg, node_deg, latitude_deg):
    radius = 6378e3 + 1e3 * height_km
    turn = Rotation.from_euler("ZXZ", [node_deg, inclination_deg, latitude_deg], degrees=True)
    return np.r_[turn.apply([radius, 0, 0]), turn.apply([0, np.sqrt(EARTH_GM / radius), 0])]


OBJECT = circular(900, 70, 10, 5)
CAMERAS = [circular(1350, 58, 0, 18), circular(1350, 58, 20, -12), circular(1500, 85, -5, 0)]


def times(seconds):
    return START + np.round(np.asarray(seconds) * 1e9).astype(np.int64)


def path(state, seconds):
    return trajectory(state, START, times(seconds), load_environment())


def reference(state, first_s=-1200, last_s=3000, step_s=60):
    seconds = np.arange(first_s, last_s, step_s)
    return ReferenceOrbit([(times(seconds), path(state, seconds)[:, :3])])


def observe(sensor, camera, target, seconds, random, *, bias=(0, 0, 0), clock_s=0.0, noise=1e-5, label=7, sweep=0.4):
    """`target` is a state, or its path. The object circles the field at `sweep` radians from the axis."""
    seconds = np.asarray(seconds, float)
    own, seen = path(camera, seconds), path(target, seconds) if np.ndim(target) == 1 else target
    offset = seen[:, :3] - own[:, :3]
    offset -= (seen[:, 3:] - own[:, 3:]) * np.linalg.norm(offset, axis=1, keepdims=True) / SPEED_OF_LIGHT_MPS
    forward = offset / np.linalg.norm(offset, axis=1, keepdims=True)
    right = np.cross(own[:, :3], forward)
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    aside = Rotation.from_rotvec(sweep * np.c_[np.cos(seconds / 40), np.sin(seconds / 40), 0 * seconds])
    to_gcrf = np.stack([right, np.cross(forward, right), forward], axis=2) @ aside.as_matrix()
    azimuth, elevation, roll = np.broadcast_to(bias, (len(seconds), 3)).T
    rays = Rotation.from_rotvec(np.c_[-elevation, azimuth, roll]).apply(np.einsum("nji,nj->ni", to_gcrf, forward))
    rays = rays / rays[:, 2:] + random.normal(0, noise, rays.shape) * [1, 1, 0]
    sightings = np.zeros(len(seconds), SIGHTING)
    sightings["time_ns"], sightings["sensor"], sightings["object"] = times(seconds + clock_s), sensor, label
    sightings["position"], sightings["velocity"], sightings["camera_to_gcrf"] = own[:, :3], own[:, 3:], to_gcrf
    sightings["ray"], sightings["noise"] = rays / np.linalg.norm(rays, axis=1, keepdims=True), noise
    return sightings
