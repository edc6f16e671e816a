"""Who may read and who may write.

Without keys the gateway listens on loopback only, so the one stranger that can reach it is a page in the user's own
browser. Such a page is known by its Origin, or, if its site has pointed its own name at loopback, by the Host.
"""

import hashlib
import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.gateway.errors import Refused
from service.gateway.options import GatewayOptions, is_loopback

_READING_METHODS = ("GET", "HEAD", "OPTIONS")
_DATA_PATHS = ("/v1", "/metrics")
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
# Swagger UI starts from an inline script and styles its elements inline.
_DOCS_POLICY = f"{_POLICY}; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'"
_PROTECTIVE_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
]


class Guard:
    """Refuses strangers before a byte of the body is read, and tells browsers to keep replies to this site."""

    def __init__(self, app: ASGIApp, options: GatewayOptions) -> None:
        self._app = app
        self._has_keys = options.has_keys
        self._origins = options.allowed_origins
        self._read_digest = _digest(options.read_key or "")
        self._write_digest = _digest(options.write_key or "")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        policy = _DOCS_POLICY if scope["path"] == "/docs" else _POLICY

        async def send_protected(message: Message) -> None:
            if message["type"] == "http.response.start":
                protective = [*_PROTECTIVE_HEADERS, (b"content-security-policy", policy.encode())]
                message["headers"] = [*message["headers"], *protective]
            await send(message)

        try:
            self._admit(Headers(scope=scope), scope["path"], writes=scope["method"] not in _READING_METHODS)
        except Refused as refused:
            await refused.response()(scope, receive, send_protected)
        else:
            await self._app(scope, receive, send_protected)

    def _admit(self, headers: Headers, path: str, writes: bool) -> None:
        if not self._has_keys and not is_loopback(_host_name(headers.get("host", "localhost"))):
            raise Refused(403, "without keys the gateway answers only to localhost or a loopback address")
        if writes or path.startswith(_DATA_PATHS):
            self._check_site(headers, writes)
            if self._has_keys:
                self._check_key(headers.get("authorization", ""), writes)

    def _check_site(self, headers: Headers, writes: bool) -> None:
        origin = _foreign_origin(headers, writes)
        if origin is None:
            return
        if origin not in self._origins and "*" not in self._origins:
            raise Refused(403, "another site's page may not call the gateway, unless --cors-origin names the site")
        if writes and not self._has_keys:
            raise Refused(403, "another site's page may only read, unless keys are set and it sends the write key")

    def _check_key(self, authorization: str, writes: bool) -> None:
        scheme, _, key = authorization.partition(" ")
        given = _digest(key.strip())
        may_read = hmac.compare_digest(given, self._read_digest)
        may_write = hmac.compare_digest(given, self._write_digest)
        needed = "write" if writes else "read"
        if scheme.lower() != "bearer" or not (may_read or may_write):
            fault = "the key is wrong" if scheme.lower() == "bearer" else "a key is needed"
            reason = f"{fault}: send the {needed} key as Authorization: Bearer KEY"
            raise Refused(401, reason, headers={"WWW-Authenticate": "Bearer"})
        if not (may_write if writes else may_read):
            raise Refused(403, f"this needs the {needed} key, and was sent the {'read' if writes else 'write'} key")


def _digest(key: str) -> bytes:
    """Digests are compared in place of keys, so that the time taken does not give away a key's length either."""
    return hashlib.sha256(key.encode()).digest()


def _host_name(host: str) -> str:
    name, _, port = host.rpartition(":")
    return name if name and port.isdecimal() else host


def _foreign_origin(headers: Headers, writes: bool) -> str | None:
    """The site whose page made the request ("null" if it is hidden), or None for our own page and for programs."""
    site = headers.get("sec-fetch-site")
    origin = headers.get("origin") or (headers.get("referer") if writes else None)
    if origin is None:
        follows_link = not writes and headers.get("sec-fetch-dest") == "document"
        return "null" if site in ("cross-site", "same-site") and not follows_link else None
    try:
        parts = urlsplit(origin.lower())
    except ValueError:
        return "null"
    # A proxy may have rewritten Host; the browser's own verdict still holds then.
    ours = site == "same-origin" or (parts.netloc and parts.netloc == headers.get("host", "").lower())
    return None if ours else f"{parts.scheme}://{parts.netloc}" if parts.netloc else "null"
