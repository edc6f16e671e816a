"""Runs the whole service: the embedded server, the workers and the gateway."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Self

from boresight.approaches.options import SCREEN_EVERY_S, ScreeningOptions
from boresight.data.tables import Tables, read_tables
from boresight.errors import UserError
from boresight.settings import Settings
from boresight.tasking.options import PLAN_EVERY_S, TaskingOptions
from service.children import Child, Family
from service.data_folder import NODES, lock_data_folder
from service.embedded import EmbeddedServer
from service.gateway.listening import address_of, listen, local_address
from service.gateway.options import GatewayOptions
from service.logs import LEVEL_VARIABLE
from service.server_programs import Program
from workers.bus.capacity import DEFAULT_LEASE_S, Capacity
from workers.bus.connection import Bus
from workers.bus.inspection import Inspector
from workers.bus.membership import forget_members, read_membership
from workers.bus.publisher import Publisher
from workers.bus.tables import store_tables

SERVER, GATEWAY = "server", "gateway"
_CHECK_EVERY_S = 0.05
_TEND_EVERY_S = 0.5
_PATIENCE_S = 8.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ServiceOptions:
    data: Path
    gateway: GatewayOptions = field(default_factory=GatewayOptions)
    workers: int = 1
    redis: str | None = field(default=None, repr=False)
    """An outside server, in place of the embedded one."""
    settings: Settings = field(default_factory=Settings)
    catalog: Path | None = None
    capacity: Capacity = field(default_factory=Capacity)
    partitions: int | None = None
    lease_s: float = DEFAULT_LEASE_S
    log_level: str = "info"
    wait_replicas: int | None = None
    earth_orientation: Path | None = None
    leap_seconds: Path | None = None
    space_weather: Path | None = None
    screening: ScreeningOptions = field(default_factory=ScreeningOptions)
    screen_every_s: float = SCREEN_EVERY_S
    tasking: TaskingOptions = field(default_factory=TaskingOptions)
    plan_every_s: float = PLAN_EVERY_S


class Service:
    """A context manager. Inside it the parts answer, and a thread restarts any that dies.

    Entering raises `UserError` if a part cannot start. It returns early if `stopping` is set meanwhile.
    """

    url: str
    redis_url: str
    family: Family
    program: Program
    """That of the embedded server, if there is one."""

    def __init__(self, options: ServiceOptions) -> None:
        self.options = options
        self.stopping = threading.Event()
        self._cleanup = ExitStack()
        self._embedded: EmbeddedServer | None = None

    def __enter__(self) -> Self:
        with ExitStack() as self._cleanup:
            self._start()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def stop_on_signals(self) -> None:
        """Let Ctrl-C, SIGTERM and a closed terminal set `stopping`. Call it from the main thread."""
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                # From another thread, as the interrupted one may be holding the event's lock.
                signal.signal(number, lambda *_: threading.Thread(target=self.stopping.set).start())

    def wait(self) -> None:
        while not self.stopping.wait(1.0):
            pass

    @property
    def pids(self) -> dict[str, int]:
        """Of the parts, by name: `server`, `gateway`, `worker-1` and so on."""
        return {name: child.process.pid for name, child in self.family.children.items() if child.process}

    @property
    def _worker_prefix(self) -> str:
        """A worker keeps its name when it is restarted, and so gets its partitions back at once."""
        return f"{socket.gethostname()}:{self.options.data.resolve()}:" if self.options.redis else "worker-"

    def _start(self) -> None:
        options, cleanup = self.options, self._cleanup
        options.gateway.check()
        if options.wait_replicas and not options.redis:
            raise UserError("--wait-replicas needs --redis: the embedded server has no replicas")
        catalog = options.catalog.read_bytes() if options.catalog else None
        tables = read_tables(options.earth_orientation, options.leap_seconds, options.space_weather)
        lock = cleanup.enter_context(lock_data_folder(options.data))
        listener = cleanup.enter_context(listen(options.gateway.host, options.gateway.port))
        self.url = address_of(listener)
        self.family = Family()
        cleanup.callback(self.family.close)
        self.redis_url = options.redis or self._start_server(lock.fileno())
        bus = Bus(
            self.redis_url, options.partitions, options.wait_replicas if options.redis else 0, options.data / NODES
        )
        cleanup.callback(bus.close)
        if self._embedded and not self._until(bus.answers):
            return
        log.info("connected", extra={"redis": bus.address, "partitions": bus.layout.count})
        publisher, disk_fault = Publisher(bus), self._embedded and self._embedded.disk_fault
        publisher.inspector.refuse_unfit()
        if not disk_fault and bus.is_upgrading():
            from workers.bus.upgrading import upgrade  # It loads all the numerical code.

            upgrade(bus, self.stopping.is_set)
        store_tables(bus, tables)
        if catalog is not None:
            if disk_fault:
                raise UserError(f"--catalog cannot be stored, as {disk_fault}")
            publisher.set_catalog(catalog, str(options.catalog))
        if not disk_fault:
            # The lock proves that this folder's earlier workers are dead, so their settings bind nobody.
            forget_members(bus, self._worker_prefix)
        workers = [self._worker(number + 1) for number in range(options.workers)]
        cleanup.callback(self.family.stop, [GATEWAY, *(worker.name for worker in workers)], _PATIENCE_S)
        for child in (self._gateway(listener), *workers):
            self.family.start(child)
        pids = {self.pids[worker.name] for worker in workers}
        self._until(lambda: _have_joined(bus, pids, publisher.inspector) or bool(disk_fault))
        self._until(lambda: _serves(listener))
        watcher = threading.Thread(target=self._watch, args=(bus,), daemon=True)
        watcher.start()
        cleanup.callback(watcher.join)
        cleanup.callback(self.stopping.set)

    def _start_server(self, lock: int) -> str:
        self._embedded = server = EmbeddedServer(self.options.data)
        self.program = program = server.choose_program()
        log.info(f"the embedded server is {program}", extra={"program": program.path})
        self._cleanup.callback(server.clean_up)
        self._cleanup.callback(self.family.stop, [SERVER], _PATIENCE_S)
        # The server holds the lock too, so that no second one can start on its files while it lives.
        command = partial(server.command, program)
        self.family.start(Child(SERVER, command(), {"LC_ALL": "C"}, [lock], command, server.last_words))
        return server.url

    def _gateway(self, listener: socket.socket) -> Child:
        gateway, descriptor = self.options.gateway, listener.fileno()
        settings = {
            "host": gateway.host,
            "port": listener.getsockname()[1],
            "fd": descriptor,
            "serve_folder": self.options.data.resolve(),
            "silent_after_s": gateway.silent_after_s,
            "read_key": gateway.read_key,
            "write_key": gateway.write_key,
            "cors_origin": " ".join(gateway.cors_origins or ()),
        }
        return Child(GATEWAY, _command("gateway"), self._environment(settings), [descriptor])

    def _worker(self, number: int) -> Child:
        options = self.options
        settings = {
            "name": f"{self._worker_prefix}{number}",
            "data": options.data.resolve(),
            "lease_s": options.lease_s,
            **asdict(options.settings),
            **asdict(options.capacity),
            **asdict(options.screening),
            "screen_every_s": options.screen_every_s,
            **asdict(options.tasking),
            "plan_every_s": options.plan_every_s,
        }
        return Child(f"worker-{number}", _command("worker"), self._environment(settings))

    def _environment(self, settings: dict[str, object]) -> dict[str, str]:
        """Settings travel as variables, because other users can read a command line."""
        variables = {f"BORESIGHT_{name.upper()}": str(value) for name, value in settings.items() if value is not None}
        inherited = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
        common = {
            "BORESIGHT_REDIS": self.redis_url,
            LEVEL_VARIABLE: self.options.log_level,
            "OPENBLAS_NUM_THREADS": "1",
        }
        return inherited | common | variables

    def _until(self, ready: Callable[[], bool]) -> bool:
        while not ready():
            for name, child in self.family.children.items():
                if child.status is not None:
                    cause = child.last_words() if child.last_words else "see above"
                    raise UserError(f"{name} could not start: {cause or f'status {child.status}'}")
            if self.stopping.wait(_CHECK_EVERY_S):
                return False
        return True

    def _watch(self, bus: Bus) -> None:
        tended = 0.0
        while not self.stopping.wait(_CHECK_EVERY_S):
            try:
                self.family.restart_the_dead()
                if self._embedded and time.monotonic() - tended > _TEND_EVERY_S:
                    self._embedded.tend(bus)
                    tended = time.monotonic()
            except (OSError, UserError) as error:
                log.error("could not restart a part", extra={"reason": str(error)})
                time.sleep(1)


_NOT_INHERITED = {
    f"BORESIGHT_{name.upper()}"
    for name in ("catalog", "partitions", "wait_replicas", "read_key", "write_key", *asdict(Tables()))
}


def _command(part: str) -> list[str]:
    # -P keeps the working folder out of the search path: it may hold a user's own package named `service`.
    return [sys.executable, "-P", "-m", "service", part]


def _have_joined(bus: Bus, pids: set[int], inspector: Inspector) -> bool:
    """Or cannot for now, for a cause that the gateway will tell."""
    if pids <= {report["pid"] for report in read_membership(bus).workers.values()}:
        return True
    return any(problem.severity == "error" for problem in inspector.problems())


def _serves(listener: socket.socket) -> bool:
    """Whether the gateway answers at all: it may rightly say that it is full."""
    try:
        with socket.create_connection(local_address(listener), 1) as connection:
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
            return connection.recv(4096).startswith(b"HTTP/")
    except OSError:
        return False
