"""Which workers are alive, and what they have agreed on."""

from dataclasses import asdict, dataclass
from typing import Any

import msgpack

from boresight.errors import UserError
from boresight.settings import Settings
from workers.bus.capacity import Capacity
from workers.bus.connection import Bus
from workers.bus.layout import META, WORKERS
from workers.bus.problems import Problem
from workers.bus.scripts import script, whole_script


@dataclass(frozen=True)
class Membership:
    workers: dict[str, dict[str, Any]]
    """Each live worker's last report, by name: `pid`, `ready`, `partitions`, `memory_mb` and its faults."""
    capacity: Capacity

    @property
    def problems(self) -> list[Problem]:
        """What keeps a worker from storing its results."""
        reports = self.workers.values()
        disks = [Problem("disk_full", report["disk_fault"]) for report in reports if report["disk_fault"]]
        return disks + [Problem(*report["server_fault"]) for report in reports if report.get("server_fault")]


def read_membership(bus: Bus) -> Membership:
    return _parse(bus.call(*script("members", [META, WORKERS], [])))


def renew_membership(
    bus: Bus, name: str, lease_s: float, report: dict[str, Any], settings: Settings, capacity: Capacity
) -> Membership:
    """Raises `UserError` if live workers have other settings, since results would then depend on who does the work."""
    mine = asdict(settings)
    arguments = [name, round(lease_s * 1000), *map(msgpack.packb, (report, mine, asdict(capacity)))]
    reply = bus.call(*whole_script("members", [META, WORKERS], arguments))
    if isinstance(reply, bytes):
        theirs = msgpack.unpackb(reply)
        differing = ", ".join(f"--{k.replace('_', '-')} {v}" for k, v in theirs.items() if mine.get(k) != v)
        raise UserError(f"the running workers use {differing or 'another version'}: use the same, or stop them first")
    return _parse(reply)


def forget_members(bus: Bus, prefix: str) -> None:
    bus.run([("HDEL", WORKERS, name) for name in read_membership(bus).workers if name.startswith(prefix)])


def _parse(reply: list[Any]) -> Membership:
    capacity, *reports = reply
    workers = {name.decode(): msgpack.unpackb(data) for name, data in zip(reports[::2], reports[1::2], strict=True)}
    return Membership(workers, Capacity(**msgpack.unpackb(capacity)) if capacity else Capacity())
