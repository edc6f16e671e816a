"""A guess at a camera's mount, from its frames alone.

Two detections of a frame, taken for two stars as far apart, fix the mount. The attitude and the gimbal then say where
every other detection looks, so even a field that seldom holds three stars can tell the right pair from the rest.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from boresight.arrays import Floats, Integers, Record, Records
from boresight.astro.camera import gimbal_matrix
from boresight.data.stars import load_stars

_FAINTEST = 8.5
_CLOSEST_RAD, _WIDEST_RAD = 1.5e-3, 0.04
_SEEDS, _SEEDS_A_FRAME, _BRIGHTEST, _WITNESSES, _MOST_GUESSES = 32, 12, 8, 32, 1500
_MAGNITUDE_REACH = 0.6
_SCALE_DOUBT, _STILL_RAD = 2e-3, 1e-4
_FIRST_REACH_RAD = 1.5e-3  # a pair gives the roll poorly, and the bias turns with the gimbal
_FEWEST_STARS = 4


class _Sky(NamedTuple):
    directions: Floats
    magnitudes: Floats
    tree: KDTree
    pairs: Integers
    chords: Floats
    """Of each pair, rising."""


@cache
def _sky() -> _Sky:
    stars = load_stars()
    directions, magnitudes = (part[stars.magnitude < _FAINTEST] for part in (stars.direction, stars.magnitude))
    tree = KDTree(directions)
    pairs = tree.query_pairs(_WIDEST_RAD, output_type="ndarray").astype(np.int32)
    chords = np.linalg.norm(directions[pairs[:, 0]] - directions[pairs[:, 1]], axis=1)
    order = np.argsort(chords)
    return _Sky(directions, magnitudes, tree, pairs[order], chords[order])


def likeliest_mount(camera: Record, frames: Records, magnitudes: Floats, rays: Floats) -> Floats | None:
    """As w, x, y, z. Each frame's detections, which have these `magnitudes` and `rays`, come brightest first."""
    owners = np.repeat(np.arange(len(frames)), frames["detection_count"])
    bodies = Rotation.from_quat(np.roll(frames["attitude"], -1, axis=1)).as_matrix()[owners]
    gimbals = np.array([gimbal_matrix(*angles) for angles in frames["gimbal"].tolist()])[owners]
    in_mount = np.einsum("nij,nj->ni", gimbals, rays)
    ranks = np.arange(len(rays)) - frames["first_detection"][owners]
    best_count, best = _FEWEST_STARS - 1, None
    for seed in _seeds(frames, rays):
        pairs = _pairs_like(rays[seed], magnitudes[seed], float(camera["noise"]))
        if not len(pairs):
            continue
        mounts = _axes(_sky().directions[pairs] @ bodies[seed[0]]) @ _axes(in_mount[seed][None])[0].T
        # Bright detections of frames nearby, though not so near that all are the same few stars.
        distances = np.abs(owners - owners[seed[0]])
        near = np.argsort(distances + 4 * ranks, kind="stable")[: 3 * _WITNESSES : 3]
        stars = _stars_at(
            np.einsum("nij,mjk,nk->mni", bodies[near], mounts, in_mount[near], optimize=True), magnitudes[near]
        )
        for mount in mounts[np.argsort(-_different(stars), kind="stable")[:3]]:
            count, refined = _refined(mount, bodies, in_mount, magnitudes)
            if count > best_count:
                best_count, best = count, refined
    return None if best is None else np.roll(Rotation.from_matrix(best).as_quat(canonical=True), 1)


def _seeds(frames: Records, rays: Floats) -> list[list[int]]:
    """Pairs of detections, from frames all through the sample."""
    seeds = []
    # Hot pixels stay put. So does every star of a camera that does not turn, and then all are kept.
    moving = KDTree(rays).query_ball_point(rays, _STILL_RAD, return_length=True) <= len(frames) / 2
    moving |= np.count_nonzero(moving) < len(frames)
    for first, count in frames[["first_detection", "detection_count"]].tolist():
        pairs = sorted(
            combinations((first + np.flatnonzero(moving[first : first + count])[:_BRIGHTEST]).tolist(), 2), key=max
        )
        usable = (
            list(pair) for pair in pairs if _CLOSEST_RAD < np.linalg.norm(rays[pair[0]] - rays[pair[1]]) < _WIDEST_RAD
        )
        seeds += [pair for pair, _ in zip(usable, range(_SEEDS_A_FRAME), strict=False)]
    return [seeds[index] for index in np.linspace(0, len(seeds) - 1, min(_SEEDS, len(seeds))).round().astype(int)]


def _pairs_like(rays: Floats, magnitudes: Floats, noise: float) -> Integers:
    """Pairs of stars that these two detections could be, the likeliest first."""
    sky, chord = _sky(), float(np.linalg.norm(rays[0] - rays[1]))
    reach = 5.0 * noise + _SCALE_DOUBT * chord
    within = slice(*sky.chords.searchsorted([chord - reach, chord + reach]))
    pairs = np.vstack([sky.pairs[within], sky.pairs[within, ::-1]])
    misses = np.nan_to_num(np.abs(sky.magnitudes[pairs] - magnitudes)).max(axis=1) / _MAGNITUDE_REACH
    costs = misses**2 + np.tile((sky.chords[within] - chord) / reach, 2) ** 2
    if np.isnan(magnitudes).any():
        costs += sky.magnitudes[pairs].max(axis=1) / 2.0
    order = np.argsort(costs, kind="stable")
    return pairs[order[misses[order] < 1.0][:_MOST_GUESSES]]


def _axes(pairs: Floats) -> Floats:
    """For each pair of unit vectors, the columns of a frame that they fix."""
    middle, along = pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]
    axes = np.stack([middle, along, np.cross(middle, along)], axis=-1)
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _stars_at(directions: Floats, magnitudes: Floats, reach: float = _FIRST_REACH_RAD) -> Integers:
    """The star near each direction that is about as bright, or -1."""
    sky = _sky()
    distances, stars = sky.tree.query(directions, distance_upper_bound=reach)
    unlike = np.abs(sky.magnitudes.take(stars, mode="clip") - magnitudes) > _MAGNITUDE_REACH
    return np.where((distances < reach) & ~unlike, stars, -1)


def _different(stars: Integers) -> Integers:
    return np.count_nonzero(np.diff(np.sort(stars), prepend=-1), axis=-1)


def _refined(mount: Floats, bodies: Floats, in_mount: Floats, magnitudes: Floats) -> tuple[int, Floats]:
    """The mount that best fits the stars that this one finds, and how many different stars it then finds."""
    for reach in (_FIRST_REACH_RAD, _FIRST_REACH_RAD, 0.5 * _FIRST_REACH_RAD, 0.3 * _FIRST_REACH_RAD):
        stars = _stars_at(np.einsum("nij,nj->ni", bodies, in_mount @ mount.T), magnitudes, reach)
        if _different(stars) < _FEWEST_STARS:
            return 0, mount
        in_body = np.einsum("nji,nj->ni", bodies[stars >= 0], _sky().directions[stars[stars >= 0]])
        mount = Rotation.align_vectors(in_body, in_mount[stars >= 0])[0].as_matrix()
    return int(_different(stars)), mount
