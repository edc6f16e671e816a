"""Cameras that do as a plan says."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from boresight.astro.propagation import coast
from boresight.astro.time import parse_time
from boresight.simulation.cameras import Cameras
from boresight.simulation.imaging import Schedule


def with_looks(own: Schedule, looks: Iterable[Mapping[str, Any]], cameras: Cameras, span_ns: range) -> Schedule:
    """Add the frames of the looks that fall in the span. They point where the plan expects the object, right or not."""
    parts = [(*own[:3], np.full((len(own.sensors), 6), np.nan))]
    for look in looks:
        if look["sensor_id"] in cameras.ids:
            sensor, start_ns = cameras.ids.index(look["sensor_id"]), parse_time(look["start"])
            times_ns = np.arange(start_ns, parse_time(look["end"]), cameras.period_ns[sensor])
            times_ns = times_ns[(times_ns >= span_ns.start) & (times_ns < span_ns.stop)]
            aims = np.tile([*look["position_m"], *look["velocity_mps"]], (len(times_ns), 1))
            coast(aims, (times_ns - start_ns) * 1e-9)
            parts.append((np.full(len(times_ns), sensor), times_ns, np.full(len(times_ns), -1), aims))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[1], kind="stable")
    return Schedule(*(column[order] for column in columns))
