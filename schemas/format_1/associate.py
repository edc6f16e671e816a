"""The associate stage's checkpoint of format 1, as today's."""

from collections.abc import Mapping

import numpy as np

from boresight.arrays import Floats, Records
from boresight.association.places import places_of
from boresight.association.tables import SENSOR_ERRORS, empty_tables
from boresight.astro.propagation import ORBIT
from boresight.estimation.arcs import FOLLOWED
from boresight.pipeline.packing import pack
from boresight.pipeline.stages.associate_pages import Pages
from boresight.records import CUE, DETECTION
from boresight.sensors.states import CLOCK, POINTING
from schemas.format_1 import layouts
from schemas.format_1.fields import by_name
from schemas.format_1.records import frames
from schemas.format_1.sensors import Sensors

_ERRORS = [FOLLOWED.index(error) for error in ((POINTING, 0), (POINTING, 1), (POINTING, 2), (CLOCK, 0))]
_SLOTS = 4


def checkpoint(old: Mapping[str, bytes], sensors: Sensors) -> dict[str, bytes]:
    """All of it, as its tables lie across many values."""
    new: dict[str, bytes] = {}
    for name, packed in old.items():
        if name.startswith("queue:"):
            waiting, detections = layouts.unpack(packed)
            new[name] = pack((frames(waiting, sensors), by_name(detections, DETECTION)))
        elif name in ("queue", "names"):
            new[name] = pack(layouts.unpack(packed))
    for name, table in _tables(old, sensors).items():
        Pages(new, name).save(table)
    return new


def _tables(checkpointed: Mapping[str, bytes], sensors: Sensors) -> dict[str, Records]:
    dtypes = {name: table.dtype for name, table in empty_tables()._asdict().items()} | {"cues": CUE}
    old, new = {}, {}
    for name in layouts.ASSOCIATION_TABLES.keys() & checkpointed.keys():
        pages = [layouts.unpack(checkpointed[f"{name}:{page}"]) for page in range(layouts.unpack(checkpointed[name]))]
        old[name] = np.frombuffer(b"".join(pages), layouts.ASSOCIATION_TABLES[name])
        new[name] = by_name(old[name], dtypes[name], but=("frame", "errors", "variances"))
        if name in ("sensors", "points"):
            new[name]["frame"] = frames(old[name]["frame"], sensors)
    if "filters" in old:
        keys = old["sensors"]["frame"]["sensor"][old["links"]["sensor"]]
        links, filters = new["links"], new["filters"]
        links["errors"][:, _ERRORS], links["variances"][:, _ERRORS] = old["links"]["errors"], old["links"]["variances"]
        links["errors"][:, _ERRORS[-1]] -= _declared_clocks(keys, sensors)
        slots = ORBIT + SENSOR_ERRORS * np.arange(_SLOTS)[:, None] + _ERRORS
        states = np.concatenate([np.arange(ORBIT), slots.ravel()])
        filters["mean"], filters["covariance"] = 0.0, 0.0
        filters["mean"][:, states] = old["filters"]["mean"]
        filters["covariance"][:, states[:, None], states] = old["filters"]["covariance"]
        filters["mean"][:, slots[:, -1]] -= _declared_clocks(old["filters"]["slot_sensor"], sensors)
        new["places"] = places_of(filters, np.arange(len(filters)))
    return new


def _declared_clocks(keys: Records, sensors: Sensors) -> Floats:
    """A clock's state is now what its description leaves."""
    clocks = [sensors[key].description["clock"] if key else 0.0 for key in keys.ravel().tolist()]
    return np.reshape(clocks, keys.shape)
