"""Frames, batches and result rows of format 1, as today's."""

import numpy as np

from boresight import records
from boresight.arrays import Records
from boresight.astro.propagation import DRAG, LIGHT_PRESSURE, ORBIT
from boresight.batches import Sightings, Unlabelled
from boresight.pipeline.packing import pack
from boresight.sensors.states import ATTITUDE
from boresight.stars.information import VALUE
from boresight.tracking.estimate import USUAL_DRAG
from schemas.format_1 import layouts
from schemas.format_1.fields import by_name
from schemas.format_1.sensors import Embedding, Sensors, by_sensor

_LEAST_INFORMATION = 1e-12  # of the greatest: one star says nothing of roll, and rounding must not pretend that it does


def frames(old: Records, sensors: Sensors, dtype: np.dtype = records.FRAME) -> Records:
    """Or the frames within other records."""
    new = by_name(old, dtype, but=("bias", "bias_root", "star_information", "star_vector"))
    new["bend"] += layouts.LEAST_BEND * old["sees_stars"]
    for rows, sensor in by_sensor(old, sensors):
        layout = sensor.layout
        new["layout"][rows], new["model"][rows] = layout, sensor.description["model"]
        new["drift"][rows] = old["wander"][rows] + 2.0 * layout["sigma"][ATTITUDE] ** 2 * layout["decay"][ATTITUDE]
        new["bias"][rows, : sensor.size] = old["bias"][rows] @ sensor.carried.T + sensor.mean
        root = _packed_root(old["bias_root"][rows], sensor)
        new["bias_root"][rows, : root.shape[1]] = root
    _fill_star_rows(old, new)
    return new


def sightings(old: Records, sensors: Sensors) -> Records:
    return frames(old, sensors, records.SIGHTING)


def _packed_root(packed: Records, sensor: Embedding) -> Records:
    """By QR of the roots, as their squares may be too near singular for Cholesky's method."""
    old = np.zeros((len(packed), layouts.SENSOR_STATES, layouts.SENSOR_STATES))
    old[:, *np.tril_indices(layouts.SENSOR_STATES)] = packed
    wide = np.concatenate([sensor.carried @ old, np.broadcast_to(sensor.root, (len(old), *sensor.root.shape))], axis=2)
    lower = np.asarray(np.linalg.qr(wide.transpose(0, 2, 1), mode="r")).transpose(0, 2, 1)
    lower *= np.where(lower.diagonal(axis1=1, axis2=2) < 0.0, -1.0, 1.0)[:, None, :]
    return lower[:, *np.tril_indices(sensor.size)]


def _fill_star_rows(old: Records, new: Records) -> None:
    """Each principal axis of the stars' information becomes a row, with the frame's jitter added to its noise."""
    rows = np.flatnonzero(old["star_information"].any(axis=(1, 2)))
    strengths, axes = np.linalg.eigh(old["star_information"][rows])
    strengths, axes = strengths[:, ::-1], axes[:, :, ::-1].transpose(0, 2, 1)
    real = strengths > _LEAST_INFORMATION * strengths[:, :1]
    strengths = np.where(real, strengths, 1.0)
    misses = np.einsum("nij,nj->ni", axes, old["star_vector"][rows]) / strengths
    misses -= np.einsum("nij,nj->ni", axes, old["bias"][rows, :3])
    weights = real / np.sqrt(1.0 / strengths + old["jitter"][rows, None] ** 2)
    new["star_rows"][rows] = real.sum(axis=1)
    new["star_root"][rows, :3, :3], new["star_root"][rows, :3, VALUE] = weights[:, :, None] * axes, weights * misses


def batch(packed: bytes, sensors: Sensors) -> bytes:
    """What was on its way from one stage to another."""
    kind, old = layouts.unpack(packed)
    cues = by_name(old["cues"], records.CUE)
    if kind == "Sightings":
        return pack(Sightings(sightings=sightings(old["sightings"], sensors), cues=cues, names=old["names"]))
    changed = {"frames": frames(old["frames"], sensors), "detections": by_name(old["detections"], records.DETECTION)}
    return pack(Unlabelled(**old | changed | {"cues": cues}))


def track_rows(data: bytes, _: Sensors) -> Records:
    old = np.frombuffer(data, layouts.TRACK_ROW)
    new = by_name(old, records.TRACK_ROW)
    drag, light_pressure = old["force_coefficients"].T
    for state, value in ((DRAG, drag), (USUAL_DRAG, drag), (LIGHT_PRESSURE, light_pressure)):
        new["forces"][:, state - ORBIT] = value
    return new


def bias_rows(data: bytes, sensors: Sensors) -> Records:
    """Format 1 took the lens to be as declared."""
    old = np.frombuffer(data, layouts.BIAS_ROW)
    new = by_name(old, records.BIAS_ROW)
    for rows, sensor in by_sensor(old, sensors):
        lens = (np.nan, np.nan) if sensor.description["on_ground"] else (sensor.description["focal_length_px"], 0.0)
        new["kind"][rows], (new["focal_length_px"][rows], new["k1"][rows]) = sensor.layout["kind"], lens
    return new


def bias_estimates(data: bytes, _: Sensors) -> Records:
    return by_name(np.frombuffer(data, layouts.BIAS_ESTIMATE), records.BIAS_ESTIMATE)
