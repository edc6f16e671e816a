"""When each sensor was last heard, by the wall clock and by its own."""

import time
from typing import Any

import msgpack

from boresight.batches import Results
from boresight.records import SECOND_NS, key_of
from workers.bus.connection import Bus
from workers.bus.layout import key

BREAK_NS = 300 * SECOND_NS
"""A longer gap between a sensor's frames ends a run of them. Its clock may have jumped."""


class Hearing:
    """Adds `heard` to the sensors' records: `unix_s`, and the `from_ns` and `to_ns` of the latest run of frames."""

    def __init__(self, bus: Bus, partition: str) -> None:
        self._bus, self._records = bus, key(partition, "sensors")
        self._heard: dict[str, dict[str, Any]] = {}

    def note(self, results: Results) -> None:
        if unknown := [name for name in results.sensors if name not in self._heard]:
            stored = self._bus.call("HMGET", self._records, *map(key_of, unknown))
            for name, data in zip(unknown, stored, strict=True):
                self._heard[name] = msgpack.unpackb(data, strict_map_key=False).get("heard", {}) if data else {}
        runs, now_s = _latest_runs(results), round(time.time(), 3)
        for name, record in results.sensors.items():
            heard = self._heard[name] or {"unix_s": now_s}
            if key_of(name) in runs:
                first_ns, from_ns, to_ns = runs[key_of(name)]
                goes_on = first_ns == from_ns and "to_ns" in heard and abs(first_ns - heard["to_ns"]) <= BREAK_NS
                heard = {"unix_s": now_s, "from_ns": heard["from_ns"] if goes_on else from_ns, "to_ns": to_ns}
            self._heard[name] = heard
            results.sensors[name] = record | {"heard": heard}


def _latest_runs(results: Results) -> dict[int, tuple[int, int, int]]:
    """For each sensor, the time of its first frame here, and those of the ends of its last run."""
    runs: dict[int, tuple[int, int, int]] = {}
    for sensor, time_ns in zip(results.biases["sensor"].tolist(), results.biases["time_ns"].tolist(), strict=True):
        first_ns, from_ns, to_ns = runs.get(sensor) or (time_ns, time_ns, time_ns)
        runs[sensor] = first_ns, from_ns if abs(time_ns - to_ns) <= BREAK_NS else time_ns, time_ns
    return runs
