"""Asks the associate stage, which holds the catalog, for a cue when a label may be a catalog number."""

import numpy as np

from boresight.arrays import Records
from boresight.pipeline.stages.calibrate_sensors import Station
from boresight.records import CUE, SECOND_NS

ASK_AGAIN_NS = 3600 * SECOND_NS


def catalog_requests(sightings: Records, stations: list[Station], names: dict[int, str]) -> Records:
    """A CUE whose state is NaN, for each sighting of a number that its sensor has not seen for an hour.

    That depends on the sensor's frames alone, so the cues are the same however those are cut into batches.
    """
    numbers = [key for key in np.unique(sightings["object"]).tolist() if catalog_number(names[key])]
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
