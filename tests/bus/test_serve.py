"""`boresight serve` and `boresight worker` as an operator runs them."""

import json
import os
import signal
import stat
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import orjson
import pytest

from benchmarks.driving import Caller, bodies, differing, send, stored_lines, written_lines
from benchmarks.faults import LAGGING, run_with_faults
from benchmarks.servers import free_ports, servers, wait_until
from boresight.pipeline.process import process
from service.embedded import EmbeddedServer
from tests.bus.tls import tls_front
from workers.bus.connection import Bus
from workers.bus.membership import read_membership
from workers.bus.reader import Reader

BORESIGHT = [sys.executable, "-m", "service"]


@contextmanager
def serving(data, log, *flags):
    command = [*BORESIGHT, "serve", "--data", data, "--port", "0", "--workers", "1", *flags]
    with log.open("ab") as errors, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as serve:
        try:
            serve.url = serve.stdout.readline().split()[-1]
            yield serve
        finally:
            serve.kill()


def refusal(*words):
    done = subprocess.run([*BORESIGHT, *map(str, words)], capture_output=True, text=True, timeout=120)
    (line,) = [line for line in done.stderr.splitlines() if not line.startswith("{")]
    assert done.returncode == 2
    return line


def living(group):
    table = subprocess.run(["ps", "-A", "-o", "pgid=,stat="], capture_output=True, text=True, check=True).stdout
    return [line for line in table.splitlines() if line.split()[0] == str(group) and "Z" not in line]


def worker_pid(url):
    (report,) = read_membership(Bus(url)).workers.values()
    return report["pid"]


def pages(caller, path, field):
    rows, cursor = [], ""
    while cursor is not None:
        page = orjson.loads(caller.get(f"{path}?limit=150" + (f"&cursor={cursor}" if cursor else "")))
        rows, cursor = rows + page[field], page["next"]
    return rows


@pytest.fixture(scope="module", autouse=True)
def idle(tmp_path_factory):
    """Started first, so that its half minute of idleness passes during the other tests."""
    folder = tmp_path_factory.mktemp("idle")
    with serving(folder / "data", folder / "log", "--max-lateness-s", "0") as serve:
        serve.folder, serve.since = folder, time.monotonic()
        yield serve


def test_serve_carries_on_after_sigkill_and_sigterm_and_gives_the_rows_of_process(tmp_path, case):
    data, log = tmp_path / ("a long name " * 10) / "data", tmp_path / "log"
    with serving(data, log) as serve, closing(Caller(serve.url)) as caller:
        for body in bodies(case.lines[:500], 100):
            caller.post(body)
        paused = worker_pid(EmbeddedServer(data).url)
        group = os.getpgid(paused)
        assert len(living(group)) >= 3
        os.kill(paused, signal.SIGSTOP)
        serve.kill()
        wait_until(lambda: not living(group))

    with serving(data, log) as serve, closing(Caller(serve.url)) as caller:
        assert caller.post(b"\n".join(case.lines[500:]))["accepted"] == len(case.lines) - 500
        assert caller.flush()["counts"] == case.counts
        url = EmbeddedServer(data).url
        assert not differing(stored_lines(url), case.rows)
        for path, field, name, id_field in (
            ("/v1/tracks/{}/history", "states", "tracks", "track_id"),
            ("/v1/sensors/{}/bias/history", "biases", "biases", "sensor_id"),
        ):
            rows = sorted(map(orjson.loads, case.rows[name]), key=lambda row: row["time"].rstrip("Z"))
            chosen = rows[-1][id_field]
            assert pages(caller, path.format(chosen), field) == [row for row in rows if row[id_field] == chosen]
        group = os.getpgid(worker_pid(url))
        serve.terminate()
        assert serve.wait(60) == 0 and not living(group)

    assert {json.loads(line)["level"] for line in log.read_text().splitlines()} == {"info"}
    assert not differing(written_lines(process(data / "archive", tmp_path / "again").out), case.rows)


@pytest.mark.parametrize("cluster", [False, True])
def test_random_kills_pauses_slot_moves_and_failovers_change_no_row(tmp_path, case, cluster):
    report = run_with_faults(case.path, tmp_path, faults=6, seed=3 + cluster, cluster=cluster, replicas=int(cluster))
    assert not cluster or {"slot moved", "failover", LAGGING} <= report["faults"].keys()
    assert sum(report["faults"].values()) == 6 and report["rows"] > 3000
    assert not (report["differing"] or report["differing_in_archive"] or report["frames_missing"])


def test_the_embedded_server_is_reachable_only_by_its_owner(idle):
    server = EmbeddedServer(idle.folder / "data")
    assert stat.S_IMODE(server.socket.stat().st_mode) == 0o600
    assert stat.S_IMODE(server.socket.parent.stat().st_mode) == 0o700
    settings = Bus(server.url).node().config_get("*")
    assert (settings["port"], settings["appendonly"], settings["appendfsync"]) == ("0", "yes", "always")


def test_each_mistake_gets_one_line(tmp_path, idle):
    data, url = idle.folder / "data", EmbeddedServer(idle.folder / "data").url
    assert "in use by another" in refusal("serve", "--data", data, "--port", 0)
    assert "is in use" in refusal("serve", "--data", tmp_path, "--port", idle.url.rpartition(":")[2])
    assert "--max-lateness-s 0" in refusal("worker", "--redis", url, "--data", tmp_path)
    assert "expected redis://" in refusal("worker", "--redis", "127.0.0.1")
    assert "none.tle" in refusal("serve", "--data", tmp_path, "--port", 0, "--catalog", tmp_path / "none.tle")
    line = refusal("serve", "--data", tmp_path, "--port", 0, "--redis", f"redis://:s3cret@127.0.0.1:{free_ports(1)[0]}")
    assert "refused" in line and "s3cret" not in line
    (tmp_path / "format").write_text("3\n")
    assert "format 3" in refusal("serve", "--data", tmp_path, "--port", 0)


def test_an_outside_server_with_a_password_and_tls(tmp_path, case):
    with servers(tmp_path, password="s3cret") as started, tls_front(tmp_path, started.ports[0]) as (port, certificate):
        url = f"rediss://:s3cret@127.0.0.1:{port}"
        assert "certificate verify failed" in refusal("worker", "--redis", url)
        url += f"?ssl_ca_certs={certificate}"
        assert "password was refused" in refusal("worker", "--redis", url.replace("s3cret", "wrong"))
        with serving(tmp_path / "data", tmp_path / "log", "--redis", url) as serve:
            assert send(serve.url, case.lines)["counts"] == case.counts
            assert "s3cret" not in subprocess.check_output(
                ["ps", "-ww", "-o", "args=", str(worker_pid(url))], text=True
            )
            assert not differing(stored_lines(url), case.rows)
    assert "127.0.0.1" in (tmp_path / "log").read_text() and "s3cret" not in (tmp_path / "log").read_text()


def test_a_frame_after_half_a_minute_of_silence_is_processed_with_no_error(idle, case):
    time.sleep(max(0, idle.since + 30 - time.monotonic()))
    frame = next(line for line in case.lines if b'"osm"' in line)
    reader = Reader(Bus(EmbeddedServer(idle.folder / "data").url))
    with closing(Caller(idle.url, patience_s=0.01)) as caller:
        caller.post(b"\n".join([*(line for line in case.lines if b'"type":"sensor"' in line), frame]))
    wait_until(lambda: reader.status().counts["frames"] == 1)
    assert {json.loads(line)["level"] for line in (idle.folder / "log").read_text().splitlines()} == {"info"}
