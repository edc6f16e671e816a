"""A worker: it holds a share of the partitions and works them, upstream first."""

import logging
import sys
import time
from contextlib import suppress
from typing import Any, TypeAlias

from boresight.pipeline.warm_up import warm_up
from workers.bus.associating import AssociatePartition
from workers.bus.calibrating import CalibratePartition
from workers.bus.committing import Committer
from workers.bus.connection import Bus, Unavailable
from workers.bus.heartbeat import Heartbeat
from workers.bus.inspection import Inspector
from workers.bus.journal import announce_settings
from workers.bus.layout import ASSOCIATE, ROUTER, WORKERS, Snapshot
from workers.bus.lease import Lease, LeaseLost
from workers.bus.options import WorkerOptions
from workers.bus.partition import Partition, read_ahead
from workers.bus.planning import Planner
from workers.bus.routing import Router
from workers.bus.screening import Screener
from workers.bus.searching import SearchPartition
from workers.bus.tables import TableFollower
from workers.bus.tracking import TrackPartition
from workers.bus.upgrading import upgrade
from workers.bus.waking import Subscription

_TIDY_EVERY_S = 1.0
_SWITCH_S = 0.001
"""The longest that a thread waits for the interpreter. One that commits needs it again every few hundred kilobytes."""
_IDLE_S = 0.1
"""The inbox's publishers do not wake the workers, so they look this often."""

Held: TypeAlias = Router | Partition[Any]
log = logging.getLogger(__name__)


class Worker:
    def __init__(self, bus: Bus, options: WorkerOptions) -> None:
        self.stopping = False
        """Set this to end `run` after the batch in hand."""
        self._bus = bus
        self._options = options
        self._held: dict[str, Held] = {}
        self._heartbeat = Heartbeat(bus, options, lambda: [one.lease for one in self._held.copy().values()])
        self._inspector = Inspector(bus)
        self._tables = TableFollower(bus)
        self._screener = Screener(bus, options.screening, options.screen_every_s)
        self._planner = Planner(bus, options.tasking, options.plan_every_s)
        self._announced = False
        self._wakes = Subscription(bus)
        self._committer = Committer(bus, self._lose)
        self._tidied = 0.0

    def run(self) -> None:
        """Raises `UserError` if it cannot start. After that it waits out any fault of the server."""
        self._options.archive.mkdir(parents=True, exist_ok=True)
        self._join()
        log.info("joined", extra={"redis": self._bus.address})
        self._heartbeat.start()
        try:
            # It has joined, so wrong settings were refused at once, but it gets no share until it can work it.
            warm_up()
            sys.setswitchinterval(_SWITCH_S)
            self._heartbeat.report_ready()
            self._work()
            with suppress(Unavailable):
                self._tidy(closing=True)
        finally:
            self._committer.close()
            self._screener.stop()
            self._planner.stop()
            self._heartbeat.stop()
            with suppress(Unavailable):
                self._hold(set())
                self._bus.call("HDEL", WORKERS, self._options.name)
        if self._heartbeat.refusal:
            raise self._heartbeat.refusal
        log.info("left")

    def on_signal(self, *_: object) -> None:
        self.stopping = True
        if not self._heartbeat.ready:  # It holds nothing yet, and compiling may take a minute.
            sys.exit(0)

    def _join(self) -> None:
        while True:
            try:
                self._inspector.refuse_unfit()
                upgrade(self._bus, lambda: self.stopping)
                self._heartbeat.beat()
                self._follow_tables()
            except Unavailable as error:
                if error.code == "server_away":  # Far more often a wrong address than a restart.
                    raise
                self._wait_out(error)
            else:
                for problem in self._inspector.problems():
                    log.warning(problem.text, extra={"code": problem.code, "detail": problem.detail})
                return

    def _follow_tables(self) -> None:
        if self._tables.follow():
            self._held, self._announced = {}, False
        if not self._announced:
            announce_settings(self._bus, self._options.settings)
            self._announced = True

    def _wait_out(self, error: Unavailable) -> None:
        if not self._heartbeat.server_fault or self._heartbeat.server_fault.code != error.code:
            log.warning("waiting for the server", extra={"code": error.code, "reason": error.reason})
        self._heartbeat.server_fault = error
        time.sleep(2 * _IDLE_S)

    def _work(self) -> None:
        while not (self.stopping or self._heartbeat.refusal):
            try:
                self._inspector.check_fit()
                self._follow_tables()
                self._hold(self._heartbeat.share)
                busy = self._round()
                if time.monotonic() - self._tidied > _TIDY_EVERY_S:
                    self._tidy()
                self._wakes.wait(0 if busy else _IDLE_S)
                if self._heartbeat.server_fault:
                    log.info("the server is back")
                self._heartbeat.server_fault = None
            except Unavailable as error:
                # Nobody knows whether the last commit was made, so start again from what is stored.
                self._held = {}
                self._wait_out(error)

    def _round(self) -> bool:
        layout, busy, snapshot = self._bus.layout, False, None
        for stage in ([ROUTER, *layout.calibrate], [*layout.track, ASSOCIATE], layout.search):
            if self._committer.is_committing(stage):
                self._committer.wait()
                snapshot = None
            if held := [self._held[name] for name in stage if name in self._held]:
                snapshot = snapshot or self._bus.snapshot(settled=True)
                if self._step(held, snapshot):
                    busy, snapshot = True, None
        return busy

    def _step(self, partitions: list[Held], snapshot: Snapshot) -> bool:
        """Work a batch of each, and say whether there was any."""
        read_ahead(self._bus, [one for one in partitions if isinstance(one, Partition)], snapshot)
        self._committer.begin()
        processed = False
        for partition in partitions:
            try:
                operations = None if self.stopping else partition.step(snapshot, self._heartbeat.capacity)
            except LeaseLost:
                self._lose(partition.lease)
                continue
            processed |= operations is not None
            if operations:
                self._committer.add(partition.lease, operations)
        self._committer.end()
        return processed

    def _tidy(self, closing: bool = False) -> None:
        self._committer.wait()
        snapshot, fault = self._bus.snapshot(settled=True), None
        for name, partition in list(self._held.items()):
            try:
                partition.tidy(snapshot, self._heartbeat.capacity, closing)
                if name == ROUTER and not closing:
                    for background in (self._screener, self._planner):
                        background.tend(partition.lease, behind=snapshot.backlog() > 0)
            except LeaseLost:
                self._lose(partition.lease)
            except OSError as error:
                fault = f"the archive cannot be written to the disk of {self._options.archive}: {error.strerror}"
        if fault and not self._heartbeat.archive_fault:
            log.error(fault, extra={"archive": str(self._options.archive)})
        self._heartbeat.archive_fault, self._tidied = fault, time.monotonic()

    def _hold(self, share: set[str]) -> None:
        before = set(self._held)
        for name in before - share:
            self._held.pop(name).lease.release()
        for lease in self._heartbeat.lapsed:
            self._lose(lease)
        for name in share - self._held.keys():
            lease = Lease(self._bus, name, self._options.name, self._options.lease_s)
            if lease.take():
                self._held[name] = self._open(lease)
        if before != self._held.keys():
            log.info("partitions changed", extra={"partitions": sorted(self._held)})

    def _open(self, lease: Lease) -> Held:
        name, settings = lease.partition, self._options.settings
        if name == ROUTER:
            return Router(lease)
        if name == ASSOCIATE:
            return AssociatePartition(lease, settings, self._options.archive)
        if name in self._bus.layout.search:
            return SearchPartition(lease, settings)
        if name in self._bus.layout.track:
            return TrackPartition(lease, settings)
        return CalibratePartition(lease, settings, self._options.archive)

    def _lose(self, lease: Lease) -> None:
        if lease.partition in self._held and self._held[lease.partition].lease is lease:
            log.warning("lost a lease", extra={"partition": lease.partition})
            del self._held[lease.partition]
