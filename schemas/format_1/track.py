"""The track stage's checkpoint of format 1, as today's."""

from typing import Any

import numpy as np

from boresight.arrays import Floats, Records, join
from boresight.astro.propagation import DRAG, LIGHT_PRESSURE, ORBIT, STATES
from boresight.pipeline.packing import pack
from boresight.records import CUE, NO_KEY
from boresight.sensors.states import CLOCK, FIRST_STARLESS, GROUPS
from boresight.tracking.changes import RATES
from boresight.tracking.estimate import BIAS_STEP, BURN, OBJECT_STATES, USUAL_DRAG, Estimate, first_estimate
from boresight.tracking.follower import Follower
from boresight.tracking.manoeuvres import Manoeuvres, Orbit
from boresight.tracking.track import Track
from schemas.format_1 import layouts
from schemas.format_1.fields import by_name, copy_fields
from schemas.format_1.records import sightings
from schemas.format_1.sensors import Sensors

_BURN_ONSETS = 8
_OBJECT = np.array([*range(ORBIT), DRAG, LIGHT_PRESSURE])
_AIR_SHARE = 0.3  # how far the usual drag may be from that of the moment, which is all that format 1 knew


def checkpointed(name: str, packed: bytes, sensors: Sensors) -> bytes:
    """One value of the checkpoint."""
    old = layouts.unpack(packed)
    if "/chunk/" in name:
        return pack(sightings(old, sensors))
    if "/page/" in name:
        return pack([_track(old[0], sensors).saved(), sightings(old[1], sensors)])
    if name.startswith("track/"):
        return pack(old | {"cues": by_name(old["cues"], CUE), "base": _track(old["base"], sensors).saved()})
    return pack(old)


def _track(saved: list[Any], sensors: Sensors) -> Track:
    fused, own, waiting, *rest = saved
    followers = [_follower(one, sensors) for one in own]
    return Track(
        fused=fused and _follower(fused, sensors),
        own={follower.sensor: follower for follower in followers},
        waiting=[sightings(part, sensors) for part in waiting],
        **dict(zip(("tried", "spent_cue_ns", "time_ns", "shown", "object"), rest, strict=True)),
    )


def _follower(saved: list[Any], sensors: Sensors) -> Follower:
    estimate, sensor, anchor, history, recent_ns, unburnt = saved
    follower = Follower(_estimate(estimate, sensors), sensor, manoeuvres=Manoeuvres(recent_ns=recent_ns))
    if anchor:
        follower.anchor = _estimate(anchor, sensors)
        past = join(history) if history else np.empty(0, layouts.SIGHTING)
        past = past if sensor == NO_KEY else past[past["sensor"] == sensor]
        follower.history = [sightings(past, sensors)] if len(past) else []
    if unburnt:
        onset_ns, state, covariance = unburnt
        carried = np.eye(STATES)[:, _OBJECT]
        follower.manoeuvres.unburnt = Orbit(onset_ns, carried @ state, carried @ covariance @ carried.T)
        follower.manoeuvres.last = recent_ns[-1], onset_ns, 0.0
    return follower


def _estimate(saved: list[Any], sensors: Sensors) -> Estimate:
    """The old states with all their correlations, and the new ones at their priors."""
    book, slots, changes, mean, covariance, effects = saved
    slots = slots[: book["slots"][0]]
    sizes = [int(sensors[key].layout["size"]) for key in slots["sensor"].tolist()]
    new = first_estimate(int(book["time_ns"][0]), mean, covariance[:ORBIT, :ORBIT]).with_room(len(slots), sum(sizes))
    copy_fields(book, new.book)
    copy_fields(slots, new.slots)
    new.book["size"], new.book["values"], new.book["visit_taken"] = len(new.mean), 2 * book["taken"], book["taken"]

    carried = np.zeros((len(new.mean), len(mean)))
    carried[_OBJECT, np.arange(layouts.OBJECT_STATES)] = 1.0
    carried[USUAL_DRAG] = carried[DRAG]
    known = carried.any(axis=1)
    new.mean[known] = new.covariance[known] = new.covariance[:, known] = 0.0
    drag, drag_variance = carried[DRAG] @ mean, carried[DRAG] @ covariance @ carried[DRAG]
    new.covariance[USUAL_DRAG, USUAL_DRAG] = _AIR_SHARE**2 * (drag**2 + drag_variance)
    for index in range(len(slots)):
        _add_slot(new, index, OBJECT_STATES + sum(sizes[:index]), carried, sensors)
    new.mean[:] += carried @ mean
    new.covariance[:] += carried @ covariance @ carried.T
    _carry_changes(changes, carried @ effects, slots, new)
    return new


def _add_slot(new: Estimate, index: int, first: int, carried: Floats, sensors: Sensors) -> None:
    """Fill its rows of `carried`, and put in `new` what is to be added to the states that they carry."""
    slot, old_first = new.slots[index], layouts.OBJECT_STATES + layouts.SLOT_STATES * index
    sensor = sensors[int(slot["sensor"])]
    layout, own = sensor.layout, slice(first, first + sensor.size)
    slot["model"], slot["noise"] = sensor.description["model"], sensor.description["noise"]
    slot["first"], slot["size"], slot["scatter"] = first, layout["size"], 1.0
    carried[own, old_first : old_first + layouts.SENSOR_STATES] = sensor.carried
    new.mean[own], new.covariance[own, own] = sensor.mean, sensor.root @ sensor.root.T
    for group in range(FIRST_STARLESS, GROUPS):
        for state in first + int(layout["first"][group]) + np.arange(layout["count"][group]):
            if group == CLOCK:  # Its state is now what the description leaves.
                carried[state, old_first + layouts.SENSOR_STATES], new.mean[state] = 1.0, -sensor.description["clock"]
            else:
                new.covariance[state, state] = float(layout["sigma"][group]) ** 2


def _carry_changes(changes: Records, effects: Floats, slots: Records, new: Estimate) -> None:
    """The burns and the steps of bias that were being weighed."""
    for kind, indices in ((BURN, range(_BURN_ONSETS)), (BIAS_STEP, range(_BURN_ONSETS, len(changes)))):
        open_ones = [index for index in indices if changes["span_s"][index] > 0.0]
        for index, place in zip(open_ones, np.flatnonzero(new.changes["kind"] == kind), strict=False):
            copy_fields(changes[index : index + 1], new.changes[place : place + 1])
            new.changes["expected"][place] = RATES[kind] * changes["span_s"][index]
            new.changes["sensor"][place] = slots["sensor"][changes["slot"][index]] if kind == BIAS_STEP else NO_KEY
            new.effects[:, 3 * place : 3 * place + 3] = effects[:, 3 * index : 3 * index + 3]
    new.book["change_probability"] = new.changes["probability"].sum()
