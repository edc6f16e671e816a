"""What the routes share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import anyio
from fastapi import Depends, Request

from service.gateway.bodies import BodyReader
from service.gateway.errors import try_again
from service.gateway.health import Health
from service.gateway.metrics import Metrics
from service.gateway.mirror import Mirror
from service.gateway.options import GatewayOptions
from workers.bus.conjunctions import ConjunctionReader
from workers.bus.connection import Bus
from workers.bus.plans import PlanReader
from workers.bus.publisher import Publisher
from workers.bus.reader import Reader
from workers.bus.tables import TableFollower

Result = TypeVar("Result")


class Lane:
    """Threads for one kind of slow work, so that a flood of it can starve no other kind."""

    def __init__(self, work: str, threads: int, max_waiting: int) -> None:
        self._work = work
        self._limiter = anyio.CapacityLimiter(threads)
        self._room = threads + max_waiting

    async def run(self, job: Callable[[], Result]) -> Result:
        if self._room == 0:
            raise try_again(503, f"too many {self._work} are under way")
        self._room -= 1
        try:
            return await anyio.to_thread.run_sync(job, abandon_on_cancel=True, limiter=self._limiter)
        finally:
            self._room += 1


class Backend:
    def __init__(self, bus: Bus, options: GatewayOptions, folder: Path | None = None) -> None:
        self.bus = bus
        self.options = options
        self.publisher = Publisher(bus)
        self.reader = Reader(bus)
        self.conjunctions = ConjunctionReader(bus)
        self.plans = PlanReader(bus)
        self.tables = TableFollower(bus)
        self.mirror = Mirror(self.reader, self.tables)
        self.health = Health(bus, self.publisher, self.mirror, options.silent_after_s, folder)
        self.metrics = Metrics(self.reader, self.mirror, self.health, options.silent_after_s)
        self.bodies = BodyReader()
        self.posts = Lane("posts", threads=4, max_waiting=2000)
        self.flushes = Lane("flushes and orders", threads=16, max_waiting=0)
        self.computations = Lane("predictions, ephemerides and catalogs", threads=2, max_waiting=64)
        self.catalog_fits = anyio.CapacityLimiter(1)
        self.open_streams = 0
        self.stopping = False


async def _backend(request: Request) -> Backend:
    return request.app.state.backend


Shared = Annotated[Backend, Depends(_backend)]
