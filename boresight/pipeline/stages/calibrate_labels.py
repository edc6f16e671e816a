"""What the associate stage hears of labelled objects: where they were seen, and which may be in its catalog."""

import numpy as np

from boresight.arrays import Integers, Records
from boresight.pipeline.stages.calibrate_sensors import Station
from boresight.records import CUE, MARK, SECOND_NS
from boresight.sensors.corrected import corrected_angles
from boresight.sensors.states import is_ranging

ASK_AGAIN_NS = 3600 * SECOND_NS
MARK_SPACING_NS = 30 * SECOND_NS


def marked_frames(times_ns: Integers, counts: Integers, before_ns: Integers) -> np.ndarray:
    """Which frames are their sensor's first in a half minute. Each sensor has `counts` frames, and had one before."""
    previous_ns = np.roll(times_ns, 1)
    previous_ns[(np.cumsum(counts) - counts)[counts > 0]] = before_ns[counts > 0]
    return times_ns // MARK_SPACING_NS != previous_ns // MARK_SPACING_NS


def marks_of(sightings: Records) -> Records:
    marks = np.zeros(len(sightings), MARK)
    if not len(marks):
        return marks
    for name in ("track", "object", "sensor", "clock_sigma"):
        marks[name] = sightings[name]
    marks["time_ns"] = sightings["time_ns"] - np.round(sightings["clock"] * SECOND_NS).astype(np.int64)
    marks["origin"], marks["motion"] = sightings["position"], sightings["velocity"]
    if len(seen := np.flatnonzero(~is_ranging(sightings["layout"]["kind"]))):
        ra, dec, covariances = corrected_angles(sightings["ray"][seen], sightings.take(seen))
        marks["direction"][seen] = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
        marks["sigma"][seen] = np.sqrt(covariances.diagonal(axis1=1, axis2=2).max(axis=1))
    return marks


def catalog_requests(sightings: Records, stations: list[Station], names: dict[int, str]) -> Records:
    """A CUE whose state is NaN, for each sighting of a number that its sensor has not seen for an hour.

    That depends on the sensor's frames alone, so the cues are the same however those are cut into batches.
    """
    numbers = [key for key in set(sightings["object"].tolist()) if catalog_number(names[key])]
    chosen = np.flatnonzero(np.isin(sightings["object"], numbers)) if numbers else np.empty(0, np.int64)
    seen = {station.key: station.labels for station in stations}
    columns, asked = (sightings[name][chosen].tolist() for name in ("sensor", "object", "time_ns")), []
    for row, sensor, key, time_ns in zip(chosen.tolist(), *columns, strict=True):
        if abs(time_ns - seen[sensor].get(key, -(2**62))) > ASK_AGAIN_NS:
            asked.append(row)
        seen[sensor][key] = time_ns
    for station in stations:
        oldest_ns = max(station.labels.values(), default=0) - ASK_AGAIN_NS
        station.labels = {key: time_ns for key, time_ns in station.labels.items() if time_ns >= oldest_ns}
    requests = np.zeros(len(asked), CUE)
    for name in ("track", "object", "time_ns"):
        requests[name] = sightings[name][asked]
    requests["state"] = np.nan
    return requests


def catalog_number(label: str) -> str | None:
    """The label as a catalog spells it, if it could be one of its numbers."""
    return label.lstrip("0") if label.isascii() and label.isdigit() else None
