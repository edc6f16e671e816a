"""Where the server is: the URL's hosts, and whatever other nodes its cluster has named."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import redis

from boresight.errors import UserError
from workers.bus.disk import write_durably


class Addresses:
    """A URL may list several hosts with commas between. `memory` keeps a cluster's nodes for the next start."""

    def __init__(self, url: str, memory: Path | None = None) -> None:
        scheme, _, rest = url.partition("://")
        authority = rest.partition("/")[0].partition("?")[0]
        user, at, hosts = authority.rpartition("@")
        self._before, self._after = f"{scheme}://{user}{at}", rest[len(authority) :]
        self._given = hosts.split(",")
        try:
            paths = [urlsplit(self.url_of(host)).path for host in self._given]
            for host in self._given:
                redis.connection.parse_url(self.url_of(host))
        except ValueError:
            raise UserError(
                "--redis: expected redis://[USER:PASSWORD@]HOST:PORT[,HOST:PORT...], rediss://... or unix:///PATH, "
                "with any special character of the password percent-encoded"
            ) from None
        self.public = f"{scheme}://{hosts}{paths[0] if scheme == 'unix' else ''}"
        """The URL without its secrets."""
        self._memory = memory
        self._learned: list[str] = []
        self._failed: list[str] = []

    def url_of(self, host: str) -> str:
        return f"{self._before}{host}{self._after}"

    def hosts(self) -> list[str]:
        """In the order in which to try them: one that has failed waits for the others, as it may cost a timeout."""
        known = list(dict.fromkeys([*self._given, *(self._learned or self._remembered())]))
        return [host for host in known if host not in self._failed] + [host for host in self._failed if host in known]

    def is_given(self, host: str) -> bool:
        return host in self._given

    def note_failure(self, host: str) -> None:
        self._failed = [*(other for other in self.hosts() if other in self._failed and other != host), host]

    def learn(self, hosts: Iterable[str]) -> None:
        self._learned = sorted(hosts)
        if self._memory and self._learned != self._remembered():
            with suppress(OSError):  # The running process knows them all the same.
                write_durably(self._memory, "\n".join([self.public, *self._learned, ""]).encode())

    def _remembered(self) -> list[str]:
        """None, if they were learned through another URL."""
        with suppress(OSError, ValueError):
            public, *hosts = self._memory.read_text().splitlines() if self._memory else [""]
            return hosts if public == self.public else []
        return []
