"""Real servers on loopback, from the program that `serve` would embed, for tests and benchmarks."""

import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import redis
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.retry import Retry

from service.children import Child, Family
from service.server_programs import program_for

SLOTS = 16384
NODE_TIMEOUT_MS = 1500

Found = TypeVar("Found")


@dataclass(frozen=True)
class Servers:
    ports: list[int]
    family: Family
    clients: list[redis.Redis]
    certificate: Path | None

    @property
    def url(self) -> str:
        if self.certificate:
            return f"rediss://127.0.0.1:{self.ports[0]}?ssl_ca_certs={self.certificate}"
        return f"redis://127.0.0.1:{self.ports[0]}"

    def cluster(self, node: int, *words: Any) -> Any:
        return self.clients[node].execute_command("CLUSTER", *words)

    def owner(self, key: str) -> int:
        """The node that holds a key, in the view of the first that answers."""
        slot = key_slot(key.encode())
        asked = next(node for node, client in enumerate(self.clients) if _answers(client))
        return next(self.ports.index(one[2][1]) for one in self.cluster(asked, "SLOTS") if one[0] <= slot <= one[1])

    def primaries(self) -> list[int]:
        return list(filter(self.is_primary, range(len(self.ports))))

    def is_primary(self, node: int) -> bool:
        return _answers(self.clients[node]) and self.clients[node].info("replication")["role"] == "master"

    def signal(self, node: int, number: int) -> None:
        process = self.family.children[f"node-{node + 1}"].process
        assert process
        process.send_signal(number)
        if number == signal.SIGKILL:
            process.wait()

    def cut_off_replica(self, primary: int) -> int:
        """Pause it and break its link, so that it misses all that is written from now on. Returns its node."""
        replica = self.replica_of(primary)
        self.signal(replica, signal.SIGSTOP)
        self.clients[primary].client_kill_filter(_type="replica")
        return replica

    def replace_primary(self, primary: int, replica: int) -> None:
        """Kill it, and wait until the cluster has elected the replica."""
        self.signal(primary, signal.SIGKILL)
        self.signal(replica, signal.SIGCONT)
        wait_until(lambda: self.is_primary(replica), 120)

    def replica_of(self, node: int) -> int:
        return self.ports.index(self.clients[node].info("replication")["slave0"]["port"])

    def is_whole(self, replicas: int) -> bool:
        """Whether all nodes answer and agree, and each primary has its replicas in step."""
        with suppress(redis.RedisError):
            views = {
                str(sorted(one[:2] + one[2][:2] for one in self.cluster(n, "SLOTS"))) for n in range(len(self.ports))
            }
            roles = [client.info("replication") for client in self.clients]
            linked = sum(role.get("master_link_status") == "up" for role in roles)
            served = [
                sum(isinstance(one, dict) and one.get("state") == "online" for one in role.values()) for role in roles
            ]
            return (
                len(views) == 1
                and all(b"cluster_state:ok" in self.cluster(node, "INFO") for node in range(len(roles)))
                and not any(b"fail" in self.cluster(node, "NODES") for node in range(len(roles)))
                and linked == sum(served) == replicas * len(roles) // (replicas + 1)
                and max(served) == replicas
            )
        return False

    def move_slot(self, key: str, target: int, between_keys: Callable[[], object] = lambda: None) -> int:
        """Move a key's slot as a resharding does, but a key at a time. Returns how many keys it held."""
        slot, source, moved = key_slot(key.encode()), self.owner(key), 0
        self.cluster(target, "SETSLOT", slot, "IMPORTING", self.cluster(source, "MYID"))
        self.cluster(source, "SETSLOT", slot, "MIGRATING", target_id := self.cluster(target, "MYID"))
        while names := self.cluster(source, "GETKEYSINSLOT", slot, 1):
            between_keys()
            self.clients[source].execute_command("MIGRATE", "127.0.0.1", self.ports[target], names[0], 0, 30_000)
            moved += 1
        for node in dict.fromkeys([target, source, *self.primaries()]):
            self.cluster(node, "SETSLOT", slot, "NODE", target_id)
        return moved


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def wait_until(condition: Callable[[], Found | None], timeout_s: float = 60.0, every_s: float = 0.03) -> Found:
    """Returns what was true, which may no longer be so if it is asked again."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not so after {timeout_s} s")
        time.sleep(every_s)
    return found


def self_signed(folder: Path) -> tuple[Path, Path]:
    """A certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*request.split(), *names, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key


@contextmanager
def servers(
    folder: Path, nodes: int = 1, password: str | None = None, replicas: int = 0, tls: bool = False
) -> Iterator[Servers]:
    """One server, or a cluster of `nodes` primaries with `replicas` each. Every write is on disk before its reply."""
    count, program, family = nodes * (1 + replicas), program_for().path, Family()
    ports = free_ports(2 * count)
    ports, cluster_ports = ports[:count], ports[count:]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        certificate, key = self_signed(folder) if tls else (None, None)
        for number, (port, cluster_port) in enumerate(zip(ports, cluster_ports, strict=True), 1):
            home = folder / f"node-{number}"
            home.mkdir()
            settings = {"bind": "127.0.0.1", "port": port, "dir": home, "save": "", "logfile": home / "log"}
            settings |= {"appendonly": "yes", "appendfsync": "always", "requirepass": password or ""}
            if nodes > 1:
                settings |= {"cluster-enabled": "yes", "cluster-port": cluster_port}
            if replicas:
                settings |= {"cluster-node-timeout": NODE_TIMEOUT_MS, "cluster-replica-validity-factor": 0}
                settings |= {"repl-diskless-sync-delay": 0, "cluster-allow-replica-migration": "no"}
            if tls:
                settings |= {"port": 0, "tls-port": port, "tls-cert-file": certificate, "tls-key-file": key}
                settings |= {"tls-ca-cert-file": certificate, "tls-auth-clients": "no"}
                settings |= {"tls-cluster": "yes", "tls-replication": "yes"}
            words = [word for name, value in settings.items() for word in (f"--{name}", str(value))]
            family.start(Child(home.name, [program, *words]))
        options = {"password": password, "retry": Retry(NoBackoff(), 0), "protocol": 2, "socket_timeout": 30}
        options |= {"ssl": True, "ssl_ca_certs": str(certificate)} if tls else {}
        started = Servers(ports, family, [redis.Redis("127.0.0.1", port, **options) for port in ports], certificate)
        wait_until(lambda: all(map(_answers, started.clients)))
        if nodes > 1:
            _form_cluster(started, nodes, cluster_ports)
            wait_until(lambda: started.is_whole(replicas), every_s=0.1)
        yield started
    finally:
        family.stop(list(family.children), 0)
        family.close()


def _form_cluster(started: Servers, primaries: int, cluster_ports: list[int]) -> None:
    for node in range(len(started.ports)):
        started.cluster(node, "SET-CONFIG-EPOCH", node + 1)
        if node < primaries:
            started.cluster(node, "ADDSLOTSRANGE", node * SLOTS // primaries, (node + 1) * SLOTS // primaries - 1)
        for other in range(node):
            started.cluster(node, "MEET", "127.0.0.1", started.ports[other], cluster_ports[other])
    for node in range(primaries, len(started.ports)):
        primary = started.cluster(node % primaries, "MYID")
        wait_until(lambda node=node, primary=primary: primary in started.cluster(node, "NODES"))
        started.cluster(node, "REPLICATE", primary)


def _answers(client: redis.Redis) -> bool:
    with suppress(redis.ConnectionError):
        return bool(client.ping())
    return False
