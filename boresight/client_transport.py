"""The client's HTTP: keys, errors in one line, and retries. Every route of the gateway is safe to repeat."""

import math
import random
import time
from collections.abc import Iterator
from typing import Any

import httpx

from boresight.errors import UserError

_TRY_AGAIN = (429, 502, 503, 504)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class GatewayError(UserError):
    """The gateway refused, or could not be reached. `status` is the HTTP status, or None if there was no reply."""

    def __init__(self, reason: str, status: int | None = None) -> None:
        super().__init__(reason)
        self.status = status


class Transport:
    def __init__(self, url: str, keys: dict[str, str | None], timeout_s: float, patience_s: float) -> None:
        address = _parse_url(url)
        self.url = str(address.copy_with(username=None, password=None)).rstrip("/")
        self._keys = {role: key.strip() for role, key in keys.items() if key}
        if not all(key.isascii() and key.isprintable() for key in self._keys.values()):
            raise GatewayError("a key may hold only printable ASCII characters")
        self._patience_s = patience_s
        self._has_answered = False
        self._http = httpx.Client(base_url=address, timeout=timeout_s, trust_env=address.host not in _LOOPBACK)

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, stream: bool = False, **options: Any) -> httpx.Response:
        """A reply of 2xx or 422. While the gateway is busy or away it is asked again, for up to `patience_s`."""
        role = "read" if method == "GET" else "write"
        request = self._http.build_request(method, path, **options)
        if role in self._keys:
            request.headers["Authorization"] = f"Bearer {self._keys[role]}"
        deadline = time.monotonic() + self._patience_s
        pauses = _pauses()
        while True:
            pause_s = next(pauses)
            try:
                reply = self._http.send(request, stream=stream)
                self._has_answered = True
                if reply.is_success or reply.status_code == 422:
                    return reply
                reply.read()
            except httpx.RequestError as error:
                failure = GatewayError(f"no gateway answers at {self.url} ({error}); is `boresight serve` running?")
                if not self._has_answered and isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
                    raise failure from error  # far more often a wrong address than a restart
            else:
                failure = GatewayError(self._describe(reply, role), reply.status_code)
                if reply.status_code not in _TRY_AGAIN:
                    raise failure
                pause_s = max(pause_s, _retry_after_s(reply))
            if time.monotonic() + pause_s > deadline:
                raise failure
            time.sleep(pause_s)

    def _describe(self, reply: httpx.Response, role: str) -> str:
        if reply.status_code == 401:
            trouble = f"refused the {role} key" if role in self._keys else f"needs a {role} key"
            return f"{self.url} {trouble}; give the right one with --{role}-key or BORESIGHT_{role.upper()}_KEY"
        try:
            problem = reply.json()
            reason = f"{problem['field']}: {problem['error']}" if problem.get("field") else problem["error"]
        except (ValueError, LookupError, AttributeError):
            reason = f"{reply.reason_phrase}; is this the address of a boresight gateway?"
        return f"{self.url} answered {reply.status_code}: {' '.join(str(reason).split())}"


def _parse_url(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address.copy_with(path=address.path.rstrip("/").removesuffix("/v1/messages") or "/")
    except httpx.InvalidURL:
        pass
    raise GatewayError("the gateway's address must look like http://127.0.0.1:8765")


def _pauses() -> Iterator[float]:
    """Growing, and uneven so that many senders do not all come back at once."""
    pause_s = _FIRST_PAUSE_S
    while True:
        yield pause_s * random.uniform(0.5, 1.0)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


def _retry_after_s(reply: httpx.Response) -> float:
    try:
        seconds = float(reply.headers.get("Retry-After", 0))
    except ValueError:
        return _LONGEST_PAUSE_S
    return seconds if math.isfinite(seconds) else _LONGEST_PAUSE_S
