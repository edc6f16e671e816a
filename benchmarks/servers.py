"""Real servers on loopback, from the embedded program, for tests and benchmarks."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.children import Child, Family
from service.embedded import server_program

SLOTS = 16384


@dataclass(frozen=True)
class Servers:
    ports: list[int]
    family: Family

    @property
    def url(self) -> str:
        return f"redis://127.0.0.1:{self.ports[0]}"


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def wait_until(condition: Callable[[], object], timeout_s: float = 60.0, every_s: float = 0.03) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not so after {timeout_s} s")
        time.sleep(every_s)


@contextmanager
def servers(folder: Path, nodes: int = 1, password: str | None = None) -> Iterator[Servers]:
    """One server, or a cluster of several, with every write on disk before its reply."""
    ports, family = free_ports(2 * nodes), Family()
    ports, cluster_ports = ports[:nodes], ports[nodes:]
    try:
        for number, (port, cluster_port) in enumerate(zip(ports, cluster_ports, strict=True), 1):
            home = folder / f"node-{number}"
            home.mkdir(parents=True)
            settings = {"bind": "127.0.0.1", "port": port, "dir": home, "save": "", "logfile": home / "log"}
            settings |= {"appendonly": "yes", "appendfsync": "always", "requirepass": password or ""}
            if nodes > 1:
                settings |= {"cluster-enabled": "yes", "cluster-port": cluster_port}
            words = [word for name, value in settings.items() for word in (f"--{name}", str(value))]
            family.start(Child(home.name, [server_program(), *words]))
        clients = [redis.Redis("127.0.0.1", port, password=password, retry=Retry(NoBackoff(), 0)) for port in ports]
        wait_until(lambda: all(map(_answers, clients)))
        if nodes > 1:
            for index, client in enumerate(clients):
                first, last = index * SLOTS // nodes, (index + 1) * SLOTS // nodes - 1
                client.execute_command("CLUSTER", "ADDSLOTSRANGE", first, last)
                client.execute_command("CLUSTER", "MEET", "127.0.0.1", ports[0], cluster_ports[0])
            wait_until(
                lambda: all("cluster_state:ok" in str(one.execute_command("CLUSTER", "INFO")) for one in clients)
            )
        for client in clients:
            client.close()
        yield Servers(ports, family)
    finally:
        family.stop(list(family.children), 0)
        family.close()


def _answers(client: redis.Redis) -> bool:
    with suppress(redis.ConnectionError):
        return bool(client.ping())
    return False
