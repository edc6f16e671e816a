"""Which workers are alive, and what they have agreed on."""

from dataclasses import dataclass
from typing import Any

import msgpack

from workers.bus.capacity import Capacity
from workers.bus.connection import Bus
from workers.bus.layout import META, WORKERS
from workers.bus.scripts import script


@dataclass(frozen=True)
class Membership:
    workers: dict[str, dict[str, Any]]
    """Each live worker's last report, by name: `pid`, `partitions`, `memory_mb` and `disk_fault`."""
    capacity: Capacity

    @property
    def disk_fault(self) -> str | None:
        return next((report["disk_fault"] for report in self.workers.values() if report["disk_fault"]), None)


def read_membership(bus: Bus) -> Membership:
    return _parse(bus.call(*script("members", [META, WORKERS], [])))


def _parse(reply: list[Any]) -> Membership:
    capacity, *reports = reply
    workers = {name.decode(): msgpack.unpackb(data) for name, data in zip(reports[::2], reports[1::2], strict=True)}
    return Membership(workers, Capacity(**msgpack.unpackb(capacity)) if capacity else Capacity())
