"""The connection to one Redis server or to a cluster."""

import secrets
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import hiredis
import redis
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisClusterException, RedisError, ResponseError
from redis.retry import Retry

from boresight.errors import UserError
from workers.bus.addresses import Addresses
from workers.bus.layout import DEFAULT_PARTITIONS, FORMAT, INBOX, META, UPGRADING, Layout, Snapshot, State, beside, key
from workers.bus.problems import BacklogFull, Unavailable

__all__ = ["FAULTS", "BacklogFull", "Bus", "Command", "Unavailable", "flat"]

Command: TypeAlias = tuple[Any, ...]

FAULTS = (RedisError, RedisClusterException, OSError)
_TIMEOUT_S = 10.0
_REPLICAS_TIMEOUT_MS = 3000
# The server's code for an error, the problem that it shows, and what to say before the server's own words.
_REFUSALS = {
    "OOM": ("server_full", "its memory is full, so raise maxmemory"),
    "NOPERM": ("forbidden", "its ACL forbids what the service needs"),
    "MISCONF": ("disk_full", "it cannot write to its disk"),
    "NOREPLICAS": ("read_only", "it takes no writes"),
}


class Bus:
    """Connects at first use and again after a fault. Safe to share among threads.

    `url` is `redis://`, `rediss://` (TLS) or `unix://`; any node's address serves for a cluster, whose other nodes
    are kept in `nodes_file`. `partitions` is used if the server holds no data yet, and must otherwise agree with it.
    `replicas` is stored, and so holds for every part of the service until another number is given.
    """

    def __init__(
        self, url: str, partitions: int | None = None, replicas: int | None = None, nodes_file: Path | None = None
    ) -> None:
        self._addresses = Addresses(url, nodes_file)
        self.address = self._addresses.public
        self.connections = 0
        """How often it has connected. Between two connections the data may have gone back, by a failover."""
        self._partitions, self._given_replicas, self._replicas = partitions, replicas, 0
        self._client: Any = None
        self._host = ""
        self._layout: Layout | None = None
        self._upgrading = False
        self._settled: dict[str, State] = {}
        self._connecting = threading.Lock()

    def run(self, commands: Sequence[Command], settled: bool = False) -> list[Any]:
        """Send commands in one round trip to each node. After `Unavailable`, any of them may have been carried out.

        With `settled`, it returns only once the awaited replicas hold all that the commands wrote or read.
        """
        if not commands:
            return []
        replicas = self.replicas if settled else 0
        with self.explaining_faults():
            client = self._connected()
            return self._run_settled(client, commands, replicas) if replicas else _pipelined(client, commands)

    def call(self, *command: Any) -> Any:
        return self.run([command])[0]

    def by_script(self, partitions: Iterable[str]) -> list[list[str]]:
        """Groups that one script may change together, and so with one sync. On a cluster each is alone in its slot."""
        with self.explaining_faults():
            in_cluster = isinstance(self._connected(), redis.RedisCluster)
        groups = [[name] for name in partitions] if in_cluster else [list(partitions)]
        return [group for group in groups if group]

    def ping(self) -> None:
        """Raise `Unavailable` unless the server answers and has loaded its data."""
        self._replicas = int(self.call("HGET", META, "replicas") or 0)

    def answers(self) -> bool:
        try:
            self.ping()
        except Unavailable:
            return False
        return True

    @property
    def replicas(self) -> int:
        """How many must confirm a write, as of the last `ping`."""
        _ = self.layout
        return self._replicas

    @property
    def layout(self) -> Layout:
        if self._layout is None:
            # Reading comes first, so that results can be read from a server that takes no writes.
            meta = self.call("HGETALL", META)
            if not {b"format", b"partitions", b"identity"} <= meta.keys():
                *_, meta = self.run([
                    ("HSETNX", META, "format", FORMAT),
                    ("HSETNX", META, "partitions", self._partitions or DEFAULT_PARTITIONS),
                    ("HSETNX", META, "identity", secrets.randbits(32)),
                    ("HGETALL", META),
                ])  # fmt: skip
            stored_format, count = int(meta[b"format"]), int(meta[b"partitions"])
            if b"restoring" in meta:
                raise UserError(f"{self.address} holds a backup that is only partly restored: empty it, and restore")
            if stored_format > FORMAT:
                raise UserError(f"{self.address} holds data of format {stored_format}: upgrade boresight")
            if self._partitions not in (None, count):
                raise UserError(f"--partitions: the stored data has {count}, and that cannot be changed")
            if stored_format < FORMAT:  # From now on it may hold what an earlier release cannot read.
                self.call("HSET", META, "format", FORMAT, UPGRADING, stored_format)
            self._upgrading = stored_format < FORMAT or UPGRADING.encode() in meta
            self._replicas = int(meta.get(b"replicas", 0))
            if self._given_replicas is not None and self._given_replicas != self._replicas:
                self.call("HSET", META, "replicas", self._given_replicas)
                self._replicas = self._given_replicas
            self._layout = Layout(count)
        return self._layout

    def is_upgrading(self) -> bool:
        """Whether some of the data is still of an earlier format. Once none is, asking costs nothing."""
        _ = self.layout
        self._upgrading = self._upgrading and bool(self.call("HEXISTS", META, UPGRADING))
        return self._upgrading

    def snapshot(self, settled: bool = False) -> Snapshot:
        """A `settled` one shows nothing that a failover could undo, so another partition may build on it."""
        reads = {name: ("HGETALL", key(name, "state")) for name in self.layout.all}
        inbox, *replies = self.run([("XLEN", INBOX), *reads.values()])
        states = dict(zip(reads, map(State.parse, replies), strict=True))
        if settled and self.replicas:
            moved = [name for name in reads if states[name] != self._settled.get(name)]
            again = self.run([reads[name] for name in moved], settled=True)
            self._settled = states = states | dict(zip(moved, map(State.parse, again), strict=True))
        return Snapshot(self.layout, states, inbox)

    def primaries(self) -> dict[str, redis.Redis]:
        """By address, the client of each server that holds keys. Use them within `explaining_faults`."""
        client = self._connected()
        if not isinstance(client, redis.RedisCluster):
            return {self.address: client}
        self._addresses.learn(map(_host_of, client.get_nodes()))
        return {_host_of(node): client.get_redis_connection(node) for node in client.get_primaries()}

    def home_of(self, name: str) -> str:
        """The host that held a key when it was last used."""
        client = self._connected()
        return _host_of(client.get_node_from_key(name)) if isinstance(client, redis.RedisCluster) else self._host

    def node(self) -> redis.Redis:
        """A new client of the server, or of one primary of the cluster."""
        return redis.Redis.from_url(self._addresses.url_of(self.home_of(META)), **_options())

    @contextmanager
    def explaining_faults(self) -> Iterator[None]:
        """Turns the library's errors into `Unavailable`."""
        try:
            yield
        except FAULTS as error:
            code, cause = _explain(error)
            if code in ("server_away", "slot_moving"):
                self._client = None  # A cluster's slots may have moved, so start afresh.
            raise Unavailable(f"Redis at {self.address}: {cause}", code=code) from None

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()

    def _run_settled(self, client: Any, commands: Sequence[Command], replicas: int) -> list[Any]:
        # WAIT covers only the writes of its own connection. So it goes around the library's cluster pipeline, which
        # may repeat a command on another connection, and follows a write of its own, in case the commands made none.
        keys = [command[3] if command[0] == "EVAL" else command[1] for command in commands]
        by_node, in_cluster = defaultdict(list), isinstance(client, redis.RedisCluster)
        for index, name in enumerate(keys):
            node = client.get_redis_connection(client.get_node_from_key(name)) if in_cluster else client
            by_node[node].append(index)
        replies: dict[int, Any] = {}
        for node, indices in by_node.items():
            ending = [("INCR", beside(keys[indices[0]], "settled")), ("WAIT", replicas, _REPLICAS_TIMEOUT_MS)]
            *found, _, confirmed = _pipelined(node, [*(commands[index] for index in indices), *ending])
            if confirmed < replicas:
                self._client = None  # It may be a primary that has been replaced, and does not know it yet.
                reason = f"Redis at {self.address}: {confirmed} replicas confirmed a write, of the {replicas} awaited"
                raise Unavailable(reason, code="too_few_replicas")
            replies.update(zip(indices, found, strict=True))
        return [replies[index] for index in range(len(commands))]

    def _connected(self) -> Any:
        with self._connecting:
            client, faults = self._client, []
            if client is not None:
                return client
            for host in self._addresses.hosts():
                try:
                    self._client = client = self._connect(host)
                except FAULTS as error:
                    self._addresses.note_failure(host)
                    faults.append(error)
                else:
                    self._host, self.connections = host, self.connections + 1
                    return client
            raise faults[-1]

    def _connect(self, host: str) -> Any:
        url = self._addresses.url_of(host)
        client = redis.Redis.from_url(url, **_options())
        if not client.info("cluster").get("cluster_enabled"):
            if self._addresses.is_given(host):
                return client
            client.close()
            raise redis.ConnectionError(f"{host} is no longer a node of a cluster")
        client.close()
        cluster = redis.RedisCluster.from_url(url, **_options())
        self._addresses.learn(map(_host_of, cluster.get_nodes()))
        return cluster


def flat(pairs: Mapping[Any, Any]) -> list[Any]:
    """As the words of a command."""
    return list(chain.from_iterable(pairs.items()))


def _pipelined(client: Any, commands: Sequence[Command]) -> list[Any]:
    if isinstance(client, redis.RedisCluster):
        pipeline = client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        replies: list[Any] = pipeline.execute(raise_on_error=False)
    else:
        replies = _exchange(client, commands)
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


def _exchange(server: redis.Redis, commands: Sequence[Command]) -> list[Any]:
    """As the library's pipeline, which looks at every word in Python and takes three times as long."""
    request, replies = b"".join([hiredis.pack_command(tuple(command)) for command in commands]), []
    connection = server.connection_pool.get_connection()
    try:
        connection.send_packed_command([request])
        for command in commands:
            try:
                replies.append(server.parse_response(connection, command[0]))
            except ResponseError as refusal:
                replies.append(refusal)
    except BaseException:
        connection.disconnect()  # The next to use it would read the remaining replies.
        raise
    finally:
        server.connection_pool.release(connection)
    return replies


def _explain(error: Exception) -> tuple[str, str]:
    if isinstance(error, AuthenticationError) or isinstance(error.__cause__, AuthenticationError):
        return "server_away", "the user name or password was refused"
    status, words = getattr(error, "status_code", None), str(error).partition(" script: ")[0]
    if status in _REFUSALS:
        code, cause = _REFUSALS[status]
        return code, f"{cause} ({words})"
    if status in ("TRYAGAIN", "ASK") or "TTL exhausted" in words:
        return "slot_moving", "a slot is being moved, and its partition waits until the move has ended"
    if status == "READONLY":
        return "server_away", f"it is a replica ({words})"
    return "server_away", words


def _host_of(node: Any) -> str:
    return f"[{node.host}]:{node.port}" if ":" in node.host else f"{node.host}:{node.port}"


def _options() -> dict[str, Any]:
    # The library would repeat a write whose reply was lost. Its cluster pipeline still may, so all are safe to repeat.
    return {
        "retry": Retry(NoBackoff(), 0),
        "protocol": 2,
        "socket_timeout": _TIMEOUT_S,
        "socket_connect_timeout": _TIMEOUT_S / 2,
        "max_connections": 1000,
    }
