"""Finds what is wrong with the service, for `/healthz`, the status, the metrics and the log."""

import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from boresight.data.tables import table_warnings
from service.embedded import LEAST_FREE_MB
from service.gateway.clocks import wall_time
from service.gateway.mirror import Mirror
from workers.bus.connection import Bus
from workers.bus.disk import lack_of_room
from workers.bus.layout import INBOX, ROUTER, Snapshot
from workers.bus.membership import read_membership
from workers.bus.problems import Problem, Unavailable
from workers.bus.publisher import Publisher

STALLED_AFTER_S = 30.0
LOOK_EVERY_S = 2.0
_LOSS_TOLD_FOR_S = 86_400
_SENSORS_NAMED = 5
_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING, "notice": logging.WARNING}

log = logging.getLogger(__name__)


class Health:
    """Safe to share among threads. `folder` is the data folder, where the gateway runs beside it."""

    def __init__(
        self, bus: Bus, publisher: Publisher, mirror: Mirror, silent_after_s: float, folder: Path | None
    ) -> None:
        self._bus, self._publisher, self._mirror = bus, publisher, mirror
        self._silent_after_s, self._folder = silent_after_s, folder
        self._waiting: dict[str, tuple[object, float]] = {}
        """Where each partition that has work stands, and since when."""

    def check_room(self) -> None:
        """Raise `Unavailable` unless a message would be accepted."""
        if self._folder and (full := lack_of_room(self._folder, LEAST_FREE_MB)):
            raise Unavailable(full, 30, "disk_full")
        self._publisher.check_room()

    def problems(self) -> list[Problem]:
        """The worst first. It raises nothing: a server that is away is one of them."""
        found = []
        try:
            self.check_room()
        except Unavailable as error:
            found.append(error.problem)
        if not found or found[0].code != "server_away":
            try:
                found += self._publisher.inspector.problems()
                snapshot = self._bus.snapshot()
                found += [*_losses(snapshot), *self._stalls(snapshot), *self._silences(), *self._old_tables()]
            except Unavailable as error:
                found.append(error.problem)
        first_of_code = {problem.code: problem for problem in reversed(found)}
        return sorted(first_of_code.values(), key=lambda one: (list(_LEVELS).index(one.severity), found.index(one)))

    def watch(self, stopping: threading.Event) -> None:
        """Look now and then, so that a stall is timed though nobody asks, and log what begins and ends."""
        known: dict[str, Problem] = {}
        while not stopping.wait(LOOK_EVERY_S):
            try:
                now = {problem.code: problem for problem in self.problems()}
            except Exception:
                log.exception("could not tell how the service is doing")
                continue
            if stopping.is_set():  # The connection may have been closed under it.
                return
            for code in now.keys() - known.keys():
                log.log(_LEVELS[now[code].severity], now[code].text, extra={"code": code, "detail": now[code].detail})
            for code in known.keys() - now.keys():
                log.info(f"no longer so: {known[code].text}", extra={"code": code})
            known = now

    def _stalls(self, snapshot: Snapshot) -> Iterator[Problem]:
        now_s, before, waiting = time.time(), self._waiting, {}
        for name in filter(snapshot.waiting, snapshot.layout.all):
            place = self._place(snapshot, name)
            waiting[name] = before[name] if name in before and before[name][0] == place else (place, now_s)
        self._waiting = waiting
        if stalled := [name for name, (_, since_s) in waiting.items() if now_s - since_s > STALLED_AFTER_S]:
            first, workers = stalled[0], read_membership(self._bus).workers  # It may be holding up the others.
            holders = [name for name, report in workers.items() if first in report["partitions"]]
            if holders:
                cause = f"it is held by {holders[0]}, whose log may say why"
            elif any(report["ready"] for report in workers.values()):
                cause = "no worker holds it, as during a backup"
            else:
                cause = "the workers are still starting" if workers else "no worker is running"
            others = f" Also waiting: {', '.join(stalled[1:])}." if stalled[1:] else ""
            since = wall_time(waiting[first][1])
            yield Problem("stalled", f"{first} has had work and done none since {since}: {cause}.{others}")

    def _place(self, snapshot: Snapshot, partition: str) -> object:
        if partition == ROUTER:
            return [entry_id for entry_id, _ in self._bus.call("XRANGE", INBOX, "-", "+", "COUNT", 1)]
        state = snapshot.states[partition]
        return state["worked"] + sum(state[f"taken:{source}"] for source in snapshot.layout.sources(partition))

    def _old_tables(self) -> Iterator[Problem]:
        if (now_ns := self._mirror.picture().now_ns) and (lines := table_warnings(now_ns, now_ns)):
            yield Problem("table_too_old", " ".join(lines))

    def _silences(self) -> Iterator[Problem]:
        if silent := self._mirror.picture().silent(self._silent_after_s):
            named = [f"{name!r} since {heard.since}" for name, heard in list(silent.items())[:_SENSORS_NAMED]]
            more = f", and {len(silent) - len(named):,} more" if len(silent) > len(named) else ""
            yield Problem("sensor_silent", f"no frame from {', '.join(named)}{more}")


def _losses(snapshot: Snapshot) -> Iterator[Problem]:
    found_s = max(state["undone_at"] for state in snapshot.states.values())
    if time.time() - found_s < _LOSS_TOLD_FOR_S:
        advice = "replay the archive for the rows, and pass --wait-replicas"
        yield Problem("writes_lost", f"found at {wall_time(found_s)}, most likely after a failover: {advice}")
