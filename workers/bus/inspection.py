"""Asks each server whether it can be trusted with the data."""

import threading
import time
from collections.abc import Iterator
from typing import Any

import redis

from boresight.errors import UserError
from workers.bus.capacity import MEGABYTE
from workers.bus.connection import Bus
from workers.bus.layout import META
from workers.bus.problems import Problem, Unavailable
from workers.bus.scripts import script

FULL_SHARE = 0.9
"""Of `maxmemory`. The rest is for the workers to finish what was accepted."""
_FRESH_S = 0.5
_UNFIT = ("may_evict", "forbidden")


class Inspector:
    """Safe to share among threads. Every method raises `Unavailable` if a server does not answer."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._found: list[Problem] = []
        self._began = self._fresh_until = 0.0
        self._keeping = threading.Lock()
        self._refused_config_on = -1

    def problems(self) -> list[Problem]:
        if (began := time.monotonic()) >= self._fresh_until:
            found = self._inspect()
            with self._keeping:  # a slow look must not replace one that began after it
                if began > self._began:
                    self._found, self._began, self._fresh_until = found, began, time.monotonic() + _FRESH_S
        return self._found

    def check_fit(self) -> None:
        """Raise `Unavailable` if no work should be done on this server until somebody has reconfigured it."""
        for problem in self.problems():
            if problem.code in _UNFIT:
                raise Unavailable(problem.detail, 30, problem.code)

    def refuse_unfit(self) -> None:
        """The same for a command that is starting, which should not wait."""
        try:
            self.check_fit()
        except Unavailable as error:
            raise (UserError(error.reason) if error.code in _UNFIT else error) from None

    def _inspect(self) -> list[Problem]:
        bus, found = self._bus, []
        bus.ping()
        try:
            bus.call(*script("permissions", [META], []))
        except Unavailable as error:
            if error.code != "forbidden":
                raise
            return [error.problem]
        replicas = bus.replicas
        with bus.explaining_faults():
            for address, server in bus.primaries().items():
                for code, cause in _judge(server.info(), self._fsync_policy(server), replicas):
                    found.append(Problem(code, f"Redis at {address} {cause}"))
        return found

    def _fsync_policy(self, server: redis.Redis) -> str | None:
        """INFO does not tell it. A server that refuses CONFIG logs each try, so it is asked once a connection."""
        if self._refused_config_on != self._bus.connections:
            try:
                return server.config_get("appendfsync").get("appendfsync")
            except redis.ResponseError:
                self._refused_config_on = self._bus.connections
        return None


def refuse_eviction(bus: Bus) -> None:
    """For a server that holds no service yet."""
    with bus.explaining_faults():
        for address, server in bus.primaries().items():
            if cause := dict(_judge(server.info(), None, 0)).get("may_evict"):
                raise UserError(f"Redis at {address} {cause}")


def _judge(info: dict[str, Any], fsync: str | None, replicas: int) -> Iterator[tuple[str, str]]:
    limit, policy = info.get("maxmemory", 0), info.get("maxmemory_policy", "noeviction")
    used = info.get("used_memory", 0) - info.get("mem_not_counted_for_evict", 0)
    if limit and policy != "noeviction":
        yield "may_evict", f"may evict keys, as its maxmemory-policy is {policy}: set that to noeviction"
    elif limit and used >= FULL_SHARE * limit:
        sizes = f"{used / MEGABYTE:.0f} of its {limit / MEGABYTE:.0f} MB"
        yield "server_full", f"is full, with {sizes} in use: raise maxmemory, or lower --retention-mb"
    if evicted := info.get("evicted_keys"):
        yield "evicted", f"has evicted {evicted:,} keys: if any was the service's, restore a backup"
    if info.get("aof_enabled") and info.get("aof_last_write_status", "ok") != "ok":
        yield "disk_full", "cannot write its append-only file: its disk is full or faulty"
    if info.get("aof_enabled") == 0:
        yield "not_durable", "has appendonly no: set appendonly yes and appendfsync always"
    elif fsync is None:
        yield "durability_unknown", "does not allow CONFIG GET, so see for yourself that it has appendfsync always"
    elif fsync != "always":
        yield "not_durable", f"has appendfsync {fsync}: set that to always"
    if info.get("role") == "slave" and not info.get("cluster_enabled"):
        yield "read_only", "is a replica: give the address of its primary"
    online = sum(
        one.get("state") == "online" for name, one in info.items() if name[5:].isdigit() and name[:5] == "slave"
    )
    if online < replicas and info.get("role") == "master":
        yield "too_few_replicas", f"has {online} replicas, and --wait-replicas is {replicas}: add one, or lower that"
    elif online and not replicas:
        yield "replicas_not_awaited", f"has replicas that may lag: pass --wait-replicas {online}"
