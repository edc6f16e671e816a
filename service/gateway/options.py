"""Where the gateway listens, and whom it lets in."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from boresight.errors import UserError

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8765
MIN_KEY_LENGTH = 12

_ORIGIN = re.compile(r"https?://[a-z0-9.\-\[\]:]+")
_KEY = re.compile(r"[!-~]+")


def is_loopback(host: str) -> bool:
    """Whether a name or address can only mean this machine. No name is looked up: its owner could change the answer."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


@dataclass(frozen=True)
class GatewayOptions:
    host: str = DEFAULT_HOST
    port: int = DEFAULT_PORT
    read_key: str | None = field(default=None, repr=False)
    write_key: str | None = field(default=None, repr=False)
    cors_origins: Sequence[str] = ()
    silent_after_s: float = 3600.0

    @property
    def has_keys(self) -> bool:
        return bool(self.read_key or self.write_key)

    @property
    def allowed_origins(self) -> list[str]:
        """The CORS origins as a browser spells them."""
        return [origin.lower().removesuffix("/") for origin in self.cors_origins or ()]

    def check(self) -> None:
        """Raise `UserError` if these options would let a stranger in."""
        if self.has_keys:
            self._check_keys()
        elif not is_loopback(self.host):
            raise UserError(
                f"--host {self.host} can be reached from other machines, so it needs keys: "
                "set BORESIGHT_READ_KEY and BORESIGHT_WRITE_KEY"
            )
        for origin in self.allowed_origins:
            if origin == "*" and not self.has_keys:
                raise UserError("--cors-origin * would let every site read your tracks: name the origins, or set keys")
            if origin != "*" and not _ORIGIN.fullmatch(origin):
                raise UserError(f"--cors-origin {origin!r} is not an origin such as https://example.org:8443")

    def _check_keys(self) -> None:
        for name, key in (("BORESIGHT_READ_KEY", self.read_key), ("BORESIGHT_WRITE_KEY", self.write_key)):
            if not key:
                raise UserError(f"{name} is not set: give both a read key and a write key, or neither")
            if len(key) < MIN_KEY_LENGTH or not _KEY.fullmatch(key):
                raise UserError(f"{name} must be {MIN_KEY_LENGTH} or more printable ASCII characters, with no spaces")
        if self.read_key == self.write_key:
            raise UserError("BORESIGHT_READ_KEY and BORESIGHT_WRITE_KEY must differ")
