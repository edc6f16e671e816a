"""Where simulated messages can be sent: a gateway, or Redis itself."""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgpack

from boresight.client import Client
from boresight.errors import UserError
from workers.bus.connection import BacklogFull, Bus, Unavailable
from workers.bus.publisher import Publisher

_PATIENCE_S = 120.0


class GatewayDestination:
    def __init__(self, url: str, write_key: str | None) -> None:
        self._client = Client(url, write_key=write_key)

    def set_catalog(self, text: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "catalog.tle")
            path.write_text(text, encoding="ascii")
            self._client.set_catalog(path)

    def send(self, messages: list[dict[str, Any]]) -> int:
        """Returns how many were rejected, having named each on standard error."""
        rejected = self._client.send(messages).rejected
        for each in rejected:
            print(f"{_routing_id(messages[each.index])}: {each.field}: {each.reason}", file=sys.stderr)
        return len(rejected)

    def flush(self) -> None:
        self._client.flush(_PATIENCE_S)

    def close(self) -> None:
        self._client.close()


class RedisDestination:
    """Waits out a full backlog or a restart by calling `pause`, and drops the work if that returns something true."""

    def __init__(self, url: str, pause: Callable[[float], object] = time.sleep) -> None:
        self._bus, self._pause = Bus(url), pause
        self._bus.ping()  # a wrong address should fail at once
        self._publisher = Publisher(self._bus)

    def set_catalog(self, text: str) -> None:
        self._patiently(lambda: self._publisher.set_catalog(text.encode(), "the simulated catalog"))

    def send(self, messages: list[dict[str, Any]]) -> int:
        """Returns 0: on this path it is the workers that judge messages."""
        packed = [(_routing_id(message), msgpack.packb(message)) for message in messages]
        self._patiently(lambda: self._publisher.publish(packed))
        return 0

    def flush(self) -> None:
        if not self._publisher.flush(_PATIENCE_S):
            raise UserError(f"the workers had not finished after {_PATIENCE_S:g} s; is one running?")

    def close(self) -> None:
        self._bus.close()

    def _patiently(self, action: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while True:
            try:
                action()
                return
            except Unavailable as error:
                if time.monotonic() > deadline and not isinstance(error, BacklogFull):
                    raise
                if self._pause(error.retry_after_s):
                    return


def connect(url: str, write_key: str | None) -> GatewayDestination | RedisDestination:
    scheme = url.partition("://")[0].lower()
    if scheme in ("http", "https"):
        return GatewayDestination(url, write_key)
    if scheme in ("redis", "rediss", "unix"):
        return RedisDestination(url)
    raise UserError(
        "--to: must begin with http:// or https:// for a gateway, or redis://, rediss:// or unix:// for Redis"
    )


def _routing_id(message: dict[str, Any]) -> str:
    return message.get("sensor_id") or message["object_id"]
