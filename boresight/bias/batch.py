"""Batch calibration: the most likely bias of each sensor, together with the orbits of the objects that they share.

After Belfadel, "Absolute Calibration of Imaging Sensors" (2023), with the full force model, light time, clocks,
thermal drift, stars, echoes and known orbits added.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, follow
from boresight.astro.reference_orbit import ReferenceOrbit
from boresight.bias.batch_fit import Fit, ObjectBlock, Problem, StarBlock, has_pattern
from boresight.bias.batch_identify import identify
from boresight.bias.batch_model import SensorModel, SensorPrior
from boresight.bias.batch_orbits import STATES, Arc, find_arcs
from boresight.bias.batch_result import Calibration, summarise
from boresight.checks import finite, positive
from boresight.records import FRAME, NO_KEY, SIGHTING
from boresight.sensors.radar import RANGE
from boresight.sensors.states import is_ranging

__all__ = ["Calibration", "ReferenceOrbit", "SensorPrior", "calibrate", "cramer_rao_bound"]

_MOST_HALVINGS = 4
_FEWEST_TO_HALVE = 100  # so that a pattern which remains can still be seen in each half


def calibrate(
    sightings: Records,
    sensors: Mapping[int, SensorPrior],
    environment: Environment,
    *,
    references: Mapping[int, ReferenceOrbit] | None = None,
    star_frames: Records | None = None,
) -> Calibration:
    """Estimate every sensor in `sensors`, which is keyed like the sightings' `sensor`.

    `sightings` are SIGHTING records, in any order. Only `time_ns`, `sensor`, `object`, `position`, `velocity`,
    `camera_to_gcrf`, `ray`, `noise`, `jitter`, `on_ground` and `clock` need be set. A sighting is used if it matches
    one of `references`, whatever its label, or else if another sensor saw an object with the same label.
    `star_frames` are FRAME records, whose star information is used too.
    """
    sightings = _checked(sightings, sensors)
    frames = np.empty(0, FRAME) if star_frames is None else star_frames
    frames = frames[frames["star_information"].any(axis=(1, 2))]
    keys, models = list(sensors), _models(sightings, frames, sensors)
    objects, rivals = sightings["object"].copy(), {}
    known = np.zeros(len(sightings), bool)
    blocks: list[ObjectBlock | StarBlock] = []
    for index, key in enumerate(keys):
        own = np.flatnonzero(sightings["sensor"] == key)
        for label, rows in _groups(sightings, own, "object") if references else ():
            identity = identify(sightings[rows], models[index], references or {}, environment)
            for orbit in set(identity.orbits.tolist()) - {NO_KEY}:
                matched = rows[identity.orbits == orbit]
                objects[matched], known[matched] = orbit, True
                blocks.append(ObjectBlock(index, matched, sightings[matched], (references or {})[orbit]))
            if identity.rival != NO_KEY:
                rivals[key, label] = identity.rival
        if (frames["sensor"] == key).any():
            blocks.append(StarBlock.of(index, frames[frames["sensor"] == key]))

    aimed = ~np.isnan(sightings["echo"][:, :RANGE]).any(axis=1)  # ranges alone give no first orbit
    free = _groups(sightings, np.flatnonzero(~known & aimed & (objects != NO_KEY)), "object")
    arcs = [arc for _, rows in free for arc in find_arcs(sightings, rows, environment)]
    values = np.array([model.mean for model in models])
    for _ in range(_MOST_HALVINGS + 1):
        problem = Problem(models, [*blocks, *_arc_blocks(sightings, arcs, keys)], environment, arcs)
        fit = problem.fit(values)
        values, arcs = fit.point.sensors, list(_halve_misfits(problem, fit, sightings))
        if len(arcs) == len(problem.arcs):
            break
    return summarise(problem, fit, keys, sightings, objects, rivals)


def cramer_rao_bound(
    sightings: Records,
    sensors: Mapping[int, SensorPrior],
    environment: Environment,
    biases: Mapping[int, Floats],
    orbits: Mapping[int, tuple[int, Floats]],
) -> Calibration:
    """The calibration that this geometry allows at best: the covariances are taken at the true values.

    `biases` holds each sensor's azimuth, elevation, roll and clock, and `orbits` each object's time and state of
    eight. The sightings' rays do not matter.
    """
    sightings = _checked(sightings, sensors)
    keys, models = list(sensors), _models(sightings, np.empty(0, FRAME), sensors)
    groups = _groups(sightings, np.flatnonzero(np.isin(sightings["object"], list(orbits))), "object")
    arcs = [Arc(rows, orbits[key][0], finite("state", orbits[key][1], STATES)) for key, rows in groups]
    problem = Problem(models, list(_arc_blocks(sightings, arcs, keys)), environment, arcs)
    values = np.array([np.r_[finite("bias", biases[key], 4), models[index].mean[4:]] for index, key in enumerate(keys)])
    return summarise(problem, problem.evaluate(values), keys, sightings, sightings["object"], {})


def _checked(sightings: Records, sensors: Mapping[int, SensorPrior]) -> Records:
    if sightings.dtype != SIGHTING or sightings.ndim != 1:
        raise ValueError("sightings must be a row of boresight.records.SIGHTING")
    if not sensors:
        raise ValueError("sensors is empty")
    if strangers := set(sightings["sensor"].tolist()) - set(sensors):
        raise ValueError(f"sensors has no prior for sensor {min(strangers)}")
    for name in ("position", "velocity", "camera_to_gcrf", "ray", "jitter", "clock"):
        finite(name, sightings[name], *sightings[name].shape)
    positive("noise", sightings["noise"][~is_ranging(sightings["layout"]["kind"])], None)
    positive("the z of each ray", sightings["ray"][:, 2], None)
    return sightings


def _models(sightings: Records, frames: Records, sensors: Mapping[int, SensorPrior]) -> list[SensorModel]:
    models = []
    for key, prior in sensors.items():
        times_ns = np.concatenate([data["time_ns"][data["sensor"] == key] for data in (sightings, frames)])
        models.append(SensorModel(prior, int(np.median(times_ns)) if len(times_ns) else 0))
    return models


def _groups(sightings: Records, rows: Integers, field: str) -> Iterator[tuple[int, Integers]]:
    """`rows` by the value of a field, each group in time order."""
    rows = rows[np.lexsort((sightings["sensor"][rows], sightings["time_ns"][rows], sightings[field][rows]))]
    keys, starts = np.unique(sightings[field][rows], return_index=True)
    return zip(keys.tolist(), np.split(rows, starts)[1:], strict=True)


def _arc_blocks(sightings: Records, arcs: list[Arc], keys: list[int]) -> Iterator[ObjectBlock]:
    for index, arc in enumerate(arcs):
        for key, rows in _groups(sightings, arc.rows, "sensor"):
            yield ObjectBlock(keys.index(key), rows, sightings[rows], index)


def _halve_misfits(problem: Problem, fit: Fit, sightings: Records) -> Iterator[Arc]:
    """The arcs at their fitted states. One that no single orbit follows, as across a burn, comes back in halves."""
    pairs = zip(problem.blocks, fit.rows, strict=True)
    long = [(block, rows) for block, rows in pairs if len(rows.residual) >= _FEWEST_TO_HALVE]
    misfits = {block.orbit for block, rows in long if isinstance(block, ObjectBlock) and has_pattern(rows.residual)}
    for index, (arc, state) in enumerate(zip(problem.arcs, fit.point.orbits, strict=True)):
        halves = np.array_split(arc.rows, 2)
        if index not in misfits or any(len(np.unique(sightings["sensor"][half])) < 2 for half in halves):
            yield replace(arc, state=state)
            continue
        for half in halves:
            epoch_ns = sightings["time_ns"][half[len(half) // 2]]
            path, _ = follow(state, arc.epoch_ns, np.array([epoch_ns]), problem.environment)
            yield Arc(half, int(epoch_ns), np.r_[path[0], state[ORBIT:]])
