"""Feeds a running service, and compares what it stored with what `process` wrote."""

import gzip
import http.client
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import urlsplit

import orjson

from benchmarks.servers import wait_until
from boresight.formats.rows import bias_lines, track_lines
from boresight.simulation.satellite import messages, simulate
from service.embedded import EmbeddedServer
from service.gateway.options import GatewayOptions
from service.supervisor import Service, ServiceOptions
from workers.bus.connection import Bus
from workers.bus.membership import read_membership
from workers.bus.reader import Reader

ResultLines: TypeAlias = dict[str, list[bytes]]
"""The sorted lines of `tracks`, `sensor_tracks` and `biases`, with those of radars."""

THIS_CHECKOUT = Path(__file__).parent.parent
_EVERYTHING = 10**9


class Served(NamedTuple):
    url: str
    redis_url: str


def new_service(data: Path, **options: Any) -> Service:
    return Service(ServiceOptions(data=data, gateway=GatewayOptions(port=0), **{"log_level": "error"} | options))


@contextmanager
def serving(checkout: Path = THIS_CHECKOUT, workers: int = 2, *flags: str) -> Iterator[Served]:
    """That checkout's `serve`, warmed up. The server is always the one that this checkout would embed."""
    with ExitStack() as stack:
        data = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def start(command: list[str], **options: Any) -> "subprocess.Popen[str]":
            process = stack.enter_context(subprocess.Popen(command, text=True, **options))
            stack.callback(process.terminate)
            return process

        server = EmbeddedServer(data)
        stack.callback(server.clean_up)
        start(server.command(server.choose_program()))
        bus = stack.enter_context(closing(Bus(server.url)))
        wait_until(bus.answers)
        command = [sys.executable, "-P", "-m", "service", "serve", "--data", str(data), "--redis", server.url]
        command += ["--port", "0", "--workers", str(workers), "--log-level", "error", *flags]
        serve = start(command, env=os.environ | {"PYTHONPATH": str(checkout.resolve())}, stdout=subprocess.PIPE)
        if not (serve.stdout and (announced := serve.stdout.readline())):
            raise RuntimeError(f"the service of {checkout} did not start")
        wait_until_working(server.url, workers)
        yield Served(announced.split()[-1], server.url)


def wait_until_working(redis_url: str, workers: int) -> None:
    """Until every worker has warmed up and holds its share."""
    with closing(Bus(redis_url)) as bus:

        def settled() -> bool:  # without `bus.layout`, which would begin to upgrade an earlier release's data
            shares = [len(report["partitions"]) for report in read_membership(bus).workers.values()]
            return len(shares) == workers and min(shares) >= max(1, max(shares) - 1)

        wait_until(settled, 600, every_s=0.1)


def read_lines(path: Path) -> list[bytes]:
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).splitlines()


def simulated_lines(scenario: str, changes: dict[str, Any]) -> list[bytes]:
    return [orjson.dumps(message) for message in messages(simulate(scenario, changes))]


def bodies(lines: list[bytes], size: int) -> Iterator[bytes]:
    return (b"\n".join(lines[start : start + size]) for start in range(0, len(lines), size))


class Caller:
    """One connection to a gateway. It repeats a request until it is answered with success."""

    def __init__(self, url: str, timeout_s: float = 60.0, patience_s: float = 600.0) -> None:
        self._connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=timeout_s)
        self._patience_s = patience_s

    def get(self, path: str) -> bytes:
        return self._request("GET", path, None)

    def post(self, body: bytes) -> dict[str, Any]:
        return orjson.loads(self._request("POST", "/v1/messages", body))

    def flush(self) -> dict[str, Any]:
        return orjson.loads(self._request("POST", "/v1/flush", b""))

    def close(self) -> None:
        self._connection.close()

    def _request(self, method: str, path: str, body: bytes | None) -> bytes:
        deadline, last = time.monotonic() + self._patience_s, ""
        while not last or time.monotonic() < deadline:
            try:
                self._connection.request(method, path, body, {"Content-Type": "application/x-ndjson"})
                reply = self._connection.getresponse()
                content = reply.read()
            except (OSError, http.client.HTTPException) as error:
                self._connection.close()
                last = repr(error)
            else:
                if reply.status < 300:
                    return content
                last = f"{reply.status} {content[:300]!r}"
                if reply.status not in (429, 503):
                    break
            time.sleep(0.1)
        raise RuntimeError(f"{method} {path}: {last}")


def send(url: str, lines: list[bytes], size: int = 1000) -> dict[str, Any]:
    """Post the messages and flush. Returns the status."""
    with closing(Caller(url)) as caller:
        for body in bodies(lines, size):
            caller.post(body)
        return caller.flush()


def metric(url: str, name: str) -> float:
    with closing(Caller(url)) as caller:
        return float(caller.get("/metrics").partition(f"\n{name} ".encode())[2].split()[0])


def cpu_by_part(url: str, bus: Bus) -> Counter[str]:
    """Seconds so far: of the `gateway`, the `server`, each worker and each partition's batches. Linux only."""
    status, server = Reader(bus).status(), bus.node().info("cpu")
    found = {"gateway": metric(url, "process_cpu_seconds_total")}
    found["server"] = server["used_cpu_sys"] + server["used_cpu_user"]
    for number, (_, report) in enumerate(sorted(status.workers.items()), 1):
        user, system = Path(f"/proc/{report['pid']}/stat").read_text().rpartition(")")[2].split()[11:13]
        found[f"worker {number}"] = (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
    return Counter(found | status.partition_cpu_s)


def stored_lines(redis_url: str) -> ResultLines:
    with closing(Bus(redis_url)) as bus:
        reader, found = Reader(bus), {"tracks": [], "sensor_tracks": [], "biases": []}
        everything = reader.changes()
        for track_id in (everything.names[track] for track in everything.tracks["track"].tolist()):
            own = reader.sensor_tracks(track_id)
            for sensor_id in (None, *(own.names[sensor] for sensor in own.records["sensor"].tolist())):
                rows = reader.track_history(track_id, sensor_id, limit=_EVERYTHING)
                found["sensor_tracks" if sensor_id else "tracks"] += track_lines(rows.records, rows.names).splitlines()
        for sensor_id in everything.sensors:
            rows = reader.bias_history(sensor_id, limit=_EVERYTHING)
            found["biases"] += bias_lines(rows.records, rows.names).splitlines()
    return {name: sorted(lines) for name, lines in found.items()}


def written_lines(out: Path) -> ResultLines:
    found = {name: read_lines(out / f"{name}.jsonl") for name in ("tracks", "sensor_tracks", "biases")}
    found["biases"] += [line for path in out.glob("radar_biases.jsonl") for line in read_lines(path)]
    return {name: sorted(lines) for name, lines in found.items()}


def differing(found: ResultLines, expected: ResultLines) -> dict[str, int]:
    """For each kind of row in which they differ, how many lines are in only one of them, or in one more often."""
    pairs = {name: (Counter(found[name]), Counter(lines)) for name, lines in expected.items()}
    return {name: (a - b).total() + (b - a).total() for name, (a, b) in pairs.items() if a != b}
