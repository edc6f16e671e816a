"""When a worker commits its batches."""

import time
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor

from workers.bus.connection import Bus, Command
from workers.bus.lease import Lease, commit_together

_GATHER_S = 0.02
"""Batches that take less CPU time than this between them are small. By the clock, a busy machine would have none."""


class Committer:
    """Small batches are committed together, since a sync costs more than they do. A large one is committed in a thread,
    so that the worker has the next in hand while the server stores it.

    Any method may raise the `Unavailable` of an earlier commit.
    """

    def __init__(self, bus: Bus, on_lost: Callable[[Lease], None]) -> None:
        self._bus, self._on_lost = bus, on_lost
        self._thread = ThreadPoolExecutor(1)
        self._gathered: dict[Lease, list[Command]] = {}
        self._began = 0.0
        self._under_way: tuple[set[str], Future[list[Lease]]] | None = None

    def begin(self) -> None:
        """Before some batches, of different partitions."""
        self._gathered, self._began = {}, time.thread_time()

    def add(self, lease: Lease, operations: list[Command]) -> None:
        self._gathered[lease] = operations
        if time.thread_time() - self._began > _GATHER_S:
            self.wait()
            partitions = {lease.partition for lease in self._gathered}
            self._under_way = partitions, self._thread.submit(commit_together, self._bus, self._gathered)
            self.begin()

    def end(self) -> None:
        """After those batches."""
        gathered, self._gathered = self._gathered, {}
        for lease in commit_together(self._bus, gathered):
            self._on_lost(lease)

    def is_committing(self, partitions: Collection[str]) -> bool:
        return bool(self._under_way and self._under_way[0].intersection(partitions))

    def wait(self) -> None:
        """Until nothing is under way."""
        under_way, self._under_way = self._under_way, None
        for lease in under_way[1].result() if under_way else ():
            self._on_lost(lease)

    def close(self) -> None:
        self._thread.shutdown()
