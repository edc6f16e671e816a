"""A simulation's frames as messages, in the order in which they arrive."""

import math
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from boresight.astro.time import format_times
from boresight.records import NO_KEY
from boresight.simulation.randomness import stream
from boresight.simulation.simulator import Simulation, Stretch

Message: TypeAlias = dict[str, Any]
Arrival: TypeAlias = tuple[float, Message]
"""Seconds after the start, and what arrives then."""


def arrivals(simulation: Simulation, stretches: Iterable[Stretch]) -> Iterator[Arrival]:
    """The sensors and cues, then what `stretches` hold, with each camera's delay, disorder and repeats."""
    yield from ((0.0, message) for message in simulation.sensor_messages() + simulation.cue_messages())
    random, column = stream(simulation.scenario.seed, "delivery"), simulation.cameras.column
    waiting: list[Arrival] = []
    for stretch in stretches:
        sensors, messages = stretch.sensors, osm_messages(stretch, simulation.names)
        repeated = np.flatnonzero(random.random(len(sensors)) < column("repeated_share")[sensors])
        sent = np.concatenate([np.arange(len(sensors)), repeated])
        due_s = ((stretch.frames["time_ns"] - simulation.start_ns) / 1e9 - stretch.biases[:, 3])[sent]
        due_s += column("delay_s")[sensors[sent]] + column("disorder_s")[sensors[sent]] * random.random(len(sent))
        waiting += zip(np.round(due_s, 6).tolist(), (messages[index] for index in sent.tolist()), strict=True)
        waiting += (((time_ns - simulation.start_ns) / 1e9, message) for time_ns, message in stretch.reports)
        waiting.sort(key=itemgetter(0))
        end_s = (stretch.end_ns - simulation.start_ns) / 1e9
        yield from (arrival for arrival in waiting if arrival[0] < end_s)
        waiting = [arrival for arrival in waiting if arrival[0] >= end_s]
    yield from waiting


def osm_messages(stretch: Stretch, names: dict[int, str]) -> list[Message]:
    detections = []
    for x_px, y_px, magnitude, key in stretch.detections[["x_px", "y_px", "magnitude", "object"]].tolist():
        detection = {"x_px": x_px, "y_px": y_px}
        if not math.isnan(magnitude):
            detection["magnitude"] = magnitude
        if key != NO_KEY:
            detection["object_id"] = names[key]
        detections.append(detection)
    fields = ("sensor", "position", "velocity", "attitude", "gimbal", "first_detection", "detection_count")
    return [
        {
            "type": "osm",
            "sensor_id": names[sensor],
            "time": time,
            "position_m": position,
            "velocity_mps": velocity,
            "attitude": {"w": w, "x": x, "y": y, "z": z},
            "gimbal": {"azimuth_rad": azimuth, "elevation_rad": elevation},
            "detections": detections[first : first + count],
        }
        for time, sensor, position, velocity, (w, x, y, z), (azimuth, elevation), first, count in zip(
            format_times(stretch.frames["time_ns"]), *(stretch.frames[name].tolist() for name in fields), strict=True
        )
    ]
