"""Keeps a worker's leases and its membership, and learns its share of the partitions."""

import os
import resource
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from boresight.errors import UserError
from workers.bus.capacity import MEGABYTE
from workers.bus.connection import Bus, Unavailable
from workers.bus.disk import lack_of_room
from workers.bus.lease import Lease
from workers.bus.membership import renew_membership
from workers.bus.options import WorkerOptions


class Heartbeat:
    """It beats in a thread, so that a long batch or the first compilation costs no lease."""

    def __init__(self, bus: Bus, options: WorkerOptions, leases: Callable[[], list[Lease]]) -> None:
        self._bus, self._options, self._leases = bus, options, leases
        self._thread = threading.Thread(target=self._keep_beating, daemon=True)
        self._due, self._stopping = threading.Event(), False
        # What the worker has to report.
        self.ready = False
        self.archive_fault: str | None = None
        self.server_fault: Unavailable | None = None
        # What the last beat learned.
        self.share: set[str] = set()
        self.lapsed: set[Lease] = set()
        self.capacity = options.capacity
        self.refusal: UserError | None = None

    def start(self) -> None:
        self._thread.start()

    def report_ready(self) -> None:
        self.ready = True
        self._due.set()

    def stop(self) -> None:
        self._stopping = True
        self._due.set()
        self._thread.join()

    def beat(self) -> None:
        """Raises `UserError` if the other workers have other settings."""
        options, partitions, leases = self._options, self._bus.layout.all, self._leases()
        renewed = self._bus.run([lease.renewal() for lease in leases])
        self.lapsed = {lease for lease, reply in zip(leases, renewed, strict=True) if reply is None}
        # A gateway cannot see these for itself, if it is only a large commit or this worker's user that is refused.
        fault = self.server_fault
        unseen = [fault.code, fault.reason] if fault and fault.code in ("server_full", "forbidden") else None
        report = {
            "pid": os.getpid(),
            "ready": self.ready,
            "partitions": sorted(lease.partition for lease in leases),
            "memory_mb": _peak_memory_mb(),
            "disk_fault": self.archive_fault or lack_of_room(options.archive, self.capacity.min_free_disk_mb),
            "server_fault": unseen,
        }
        members = renew_membership(self._bus, options.name, options.lease_s, report, options.settings, options.capacity)
        names = sorted(name for name, theirs in members.workers.items() if theirs["ready"])
        self.share = set(partitions[names.index(options.name) :: len(names)] if options.name in names else ())
        self.capacity = members.capacity
        if options.health_file:
            with suppress(OSError):  # The check that reads it will then fail, as it should.
                options.health_file.touch()

    def _keep_beating(self) -> None:
        while True:
            self._due.wait(min(1.0, self._options.lease_s / 4))
            self._due.clear()
            if self._stopping:
                return
            try:
                self.beat()
            except Unavailable:
                continue
            except UserError as refusal:
                self.refusal = refusal


def _peak_memory_mb() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // MEGABYTE
    # On Linux `ru_maxrss` starts from the peak of the parent.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 // MEGABYTE
