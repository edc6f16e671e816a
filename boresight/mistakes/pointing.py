"""Mistakes in where a camera looks: each other reading of its frames is given to the star matcher."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from boresight.arrays import Floats, Integers, Records, join
from boresight.findings import Mistake
from boresight.stars.calibration import Calibrated, Calibrator
from boresight.stars.layouts import CANDIDATE, MAX_CANDIDATES, SENSOR

SURE_STARS = 6
"""So many different stars under one lock are no chance. A wrong reading can follow one or two."""
_LEAD = 2.5  # over the stars of any reading that would give another code
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])

_TURNS = {"attitude": "body vectors into GCRF vectors", "mount": "mount vectors into body vectors"}
_ORDERS = {1: "x, y, z, w written as w, x, y, z", -1: "w, x, y, z written as x, y, z, w"}


@dataclass(frozen=True)
class Sample:
    """Some frames of one camera, with their unlabelled detections."""

    camera: Records
    """One `DESCRIPTION`."""
    frames: Records
    detections: Records


@dataclass(frozen=True)
class _Reading:
    code: str
    change: str
    advice: str
    sample: Sample


def pointing_mistake(sample: Sample, calibrator: Calibrator, seek_mount: bool) -> Mistake | None:
    """The one reading under which the stars match, if that is not the declared one."""
    declared, done = _match(sample, calibrator)
    if declared >= SURE_STARS:
        return None
    readings = [*_quaternion_readings(sample), *_image_readings(sample), *_gimbal_readings(sample)]
    stars = [_match(reading.sample, calibrator)[0] for reading in readings]
    # Some mount mimics any of those while the body hardly turns, so a mount is the last resort.
    if seek_mount and max(stars) < SURE_STARS:
        mounts = list(_mount_readings(sample, done))
        readings, stars = readings + mounts, stars + [_match(reading.sample, calibrator)[0] for reading in mounts]
    most = max(stars)
    best = readings[stars.index(most)]
    rivals = [count for reading, count in zip(readings, stars, strict=True) if reading.code != best.code]
    if most < max(SURE_STARS, _LEAD * max(declared, *rivals)):
        return None
    return Mistake(
        best.code,
        f"In {len(sample.frames)} frames, {most} different stars match with {best.change}, and {declared} as they "
        f"are given. {best.advice}",
    )


def stars_by_lock(done: Calibrated, counts: Integers, rows: slice, first: int) -> Iterator[tuple[float, list[int]]]:
    """For each of these frames, what tells its lock from others, and the stars that the lock matched in it.

    The frames have `counts` detections each, from `first` on.
    """
    locks, matched = done.frames["step_variance"][rows].tolist(), done.biases["stars"][rows].tolist()
    for lock, count, stars in zip(locks, counts.tolist(), matched, strict=True):
        yield lock, [number for number in done.star_numbers[first : first + count].tolist() if number] if stars else []
        first += count


def _match(sample: Sample, calibrator: Calibrator) -> tuple[int, Calibrated]:
    """The most different stars that a new filter matches under one lock."""
    count = len(sample.frames)
    blank = np.zeros(1, SENSOR), np.zeros((1, MAX_CANDIDATES), CANDIDATE)
    cameras, owners = join([sample.camera] * count), np.zeros(count, np.int64)
    done = calibrator.calibrate(sample.frames, sample.detections, cameras, owners, *blank)
    locks: dict[float, set[int]] = {}
    for lock, stars in stars_by_lock(done, sample.frames["detection_count"], slice(None), 0):
        locks.setdefault(lock, set()).update(stars)
    return max(map(len, locks.values())), done


def _with(records: Records, **fields: Floats) -> Records:
    changed = records.copy()
    for name, values in fields.items():
        changed[name] = values
    return changed


def _has_mount(sample: Sample) -> bool:
    return bool(sample.camera["mount"][0, 1:].any())


def _turned(sample: Sample, names: tuple[str, ...], change: Callable[[Floats], Floats]) -> Sample:
    if "attitude" in names:
        sample = replace(sample, frames=_with(sample.frames, attitude=change(sample.frames["attitude"])))
    if "mount" in names:
        sample = replace(sample, camera=_with(sample.camera, mount=change(sample.camera["mount"])))
    return sample


def _quaternion_readings(sample: Sample) -> Iterator[_Reading]:
    for names in [("attitude",), ("attitude", "mount"), ("mount",)][: 3 if _has_mount(sample) else 1]:
        fields = " and ".join(f"`{name}`" for name in names)
        rule = ", and ".join(f"`{name}` must turn {_TURNS[name]}" for name in names)
        conjugated = _turned(sample, names, lambda quaternions: quaternions * _CONJUGATE)
        yield _Reading(f"{names[0]}_conjugated", f"{fields} conjugated", f"Negate x, y and z: {rule}.", conjugated)
        for places, order in _ORDERS.items():
            moved = _turned(sample, names, lambda quaternions: np.roll(quaternions, places, axis=1))  # noqa: B023
            change = f"{fields} read as {order}"
            advice = f"Put the scalar part in `w`: it is now in `{'z' if places > 0 else 'x'}`."
            yield _Reading("quaternion_order", change, advice, moved)
            if places > 0:  # as libraries that follow JPL's convention give it
                both = _turned(moved, names, lambda quaternions: quaternions * _CONJUGATE)
                yield _Reading("quaternion_order", f"{change}, and conjugated", f"{advice} Then negate the rest.", both)


def _image_readings(sample: Sample) -> Iterator[_Reading]:
    camera = sample.camera[0]
    last_px = (2.0 * camera["half_field"] * camera["focal_length_px"]).round() - 1.0
    for swapped, *flipped in list(product((False, True), repeat=3))[1:]:
        names = ("y_px", "x_px") if swapped else ("x_px", "y_px")
        places, sent = {}, []
        for name, source, flip, last in zip(("x_px", "y_px"), names, flipped, last_px.tolist(), strict=True):
            places[name] = last - sample.detections[source] if flip else sample.detections[source]
            if flip or swapped:
                sent.append(f"`{f'{last:.0f} - ' if flip else ''}{source}` as `{name}`")
        axes = " and ".join(axis for axis, flip in zip("xy", flipped, strict=True) if flip)
        change = " and then ".join(["x and y swapped"] * swapped + [f"{axes} reversed"] * bool(axes))
        code, advice = "image_transposed" if swapped else "image_flipped", f"Send {', and '.join(sent)}."
        yield _Reading(code, change, advice, replace(sample, detections=_with(sample.detections, **places)))
    if last_px[0] != last_px[1]:
        turned = _with(sample.camera, **{name: camera[name][::-1] for name in ("half_field", "centre_px", "middle")})
        detections = _with(sample.detections, x_px=sample.detections["y_px"], y_px=sample.detections["x_px"])
        advice = "Swap `x_px` with `y_px`, and `width_px` with `height_px`."
        yield _Reading("image_transposed", "x and y swapped", advice, Sample(turned, sample.frames, detections))


def _gimbal_readings(sample: Sample) -> Iterator[_Reading]:
    angles = sample.frames["gimbal"]
    for signs, fields in (((-1, 1), "`azimuth_rad`"), ((1, -1), "`elevation_rad`"), ((-1, -1), "both angles")):
        if angles[:, np.less(signs, 0)].any(axis=0).all():
            negated = replace(sample, frames=_with(sample.frames, gimbal=angles * signs))
            advice = "Negate it: azimuth turns the boresight toward the mount's +x, and elevation toward its +y."
            yield _Reading("gimbal_sign", f"the other sign for {fields} of `gimbal`", advice, negated)


def _mount_readings(sample: Sample, done: Calibrated) -> Iterator[_Reading]:
    from boresight.mistakes.mounts import likeliest_mount  # SciPy is slow to import

    mount = likeliest_mount(sample.camera[0], sample.frames, sample.detections["magnitude"], done.rays)
    if mount is None:
        return
    mounted = replace(sample, camera=_with(sample.camera, mount=mount))
    parts = ", ".join(f'"{name}": {part:.6f}' for name, part in zip("wxyz", mount.tolist(), strict=True))
    advice = f"The stars give `{{{parts}}}`, with the pointing bias in it."
    angle_deg = math.degrees(2.0 * math.acos(min(abs(mount @ sample.camera["mount"][0]), 1.0)))
    if _has_mount(sample):
        change = f"a mount {angle_deg:.1f} degrees from the declared one"
        yield _Reading("mount_wrong", change, f"Correct `mount` in the `sensor` message. {advice}", mounted)
    else:
        change = f"the camera turned {angle_deg:.1f} degrees from the body's axes"
        yield _Reading("mount_missing", change, f"Give `mount` in the `sensor` message. {advice}", mounted)
