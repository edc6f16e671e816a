"""The connection to one Redis server or to a cluster."""

import secrets
import threading
from collections.abc import Sequence
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisClusterException, RedisError
from redis.retry import Retry

from boresight.errors import UserError
from workers.bus.layout import DEFAULT_PARTITIONS, FORMAT, INBOX, META, Layout, Snapshot, State, key

Command: TypeAlias = tuple[Any, ...]

FAULTS = (RedisError, RedisClusterException, OSError)
_TIMEOUT_S = 10.0


class Unavailable(UserError):
    """The bus cannot do this now: the server is down or loading, or a disk is full. Repeating the call is safe."""

    def __init__(self, reason: str, retry_after_s: int = 1) -> None:
        super().__init__(reason)
        self.reason = reason
        self.retry_after_s = retry_after_s


class BacklogFull(Unavailable):
    """Messages come faster than they are worked."""


class Bus:
    """Connects at first use and again after a fault. Safe to share among threads.

    `url` is `redis://`, `rediss://` (TLS) or `unix://`; any node's address serves for a cluster. `partitions` is used
    if the server holds no data yet, and must otherwise agree with it.
    """

    def __init__(self, url: str, partitions: int | None = None) -> None:
        self.address = _without_secrets(url)
        self._url = url
        self._partitions = partitions
        self._client: Any = None
        self._layout: Layout | None = None
        self._connecting = threading.Lock()

    def run(self, commands: Sequence[Command]) -> list[Any]:
        """Send commands in one round trip to each node. After `Unavailable`, any of them may have been carried out."""
        if not commands:
            return []
        try:
            pipeline = self._connected().pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = pipeline.execute(raise_on_error=False)
            for reply in replies:
                if isinstance(reply, Exception):
                    raise reply
        except FAULTS as error:
            # A cluster's slots may have moved, so start afresh.
            self._client = None
            wrong_password = isinstance(error, AuthenticationError) or isinstance(error.__cause__, AuthenticationError)
            cause = "the user name or password was refused" if wrong_password else str(error)
            raise Unavailable(f"Redis at {self.address}: {cause}") from None
        return replies

    def call(self, *command: Any) -> Any:
        return self.run([command])[0]

    def ping(self) -> None:
        """Raise `Unavailable` unless the server answers and has loaded its data."""
        self.call("HGET", META, "format")

    @property
    def layout(self) -> Layout:
        if self._layout is None:
            *_, (stored_format, count) = self.run([
                ("HSETNX", META, "format", FORMAT),
                ("HSETNX", META, "partitions", self._partitions or DEFAULT_PARTITIONS),
                ("HSETNX", META, "identity", secrets.randbits(32)),
                ("HMGET", META, "format", "partitions"),
            ])  # fmt: skip
            if int(stored_format) > FORMAT:
                raise UserError(f"{self.address} holds data of format {int(stored_format)}: upgrade boresight")
            if self._partitions not in (None, int(count)):
                raise UserError(f"--partitions: the stored data has {int(count)}, and that cannot be changed")
            self._layout = Layout(int(count))
        return self._layout

    def snapshot(self) -> Snapshot:
        names = self.layout.all
        inbox, *states = self.run([("XLEN", INBOX), *(("HGETALL", key(name, "state")) for name in names)])
        return Snapshot(self.layout, dict(zip(names, map(State.parse, states), strict=True)), inbox)

    def is_durable(self) -> bool:
        """Whether writes reach the disk before their replies. A server that will not say is taken on trust."""
        try:
            with self.node() as client:
                settings = client.config_get("append*")
        except FAULTS:
            return True
        return settings.get("appendonly", "yes") == "yes" and settings.get("appendfsync", "always") == "always"

    def node(self) -> redis.Redis:
        """A new client of the one server that the URL names."""
        return redis.Redis.from_url(self._url, **_options())

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()

    def _connected(self) -> Any:
        with self._connecting:
            client = self._client
            if client is None:
                client = self.node()
                if client.info("cluster").get("cluster_enabled"):
                    client.close()
                    client = redis.RedisCluster.from_url(self._url, **_options())
                self._client = client
            return client


def _options() -> dict[str, Any]:
    # The library would repeat a write whose reply was lost. Callers know better what may be repeated.
    return {
        "retry": Retry(NoBackoff(), 0),
        "protocol": 2,
        "socket_timeout": _TIMEOUT_S,
        "socket_connect_timeout": _TIMEOUT_S / 2,
        "max_connections": 1000,
    }


def _without_secrets(url: str) -> str:
    try:
        parts = urlsplit(url)
        redis.connection.parse_url(url)
    except ValueError:
        raise UserError(
            "--redis: expected redis://[USER:PASSWORD@]HOST:PORT, rediss://... or unix:///PATH, "
            "with any special character of the password percent-encoded"
        ) from None
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path if parts.scheme == 'unix' else ''}"
