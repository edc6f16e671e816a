"""`/healthz`, the status, the metrics and the page tell the truth, and name the cause."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest
import redis

from benchmarks.driving import wait_until_working
from benchmarks.servers import servers, wait_until
from boresight.records import SECOND_NS
from service.backups import take_backup
from service.gateway.clocks import Heard, data_clock
from tests.gateway.scene import awkward_messages, send
from workers.bus.capacity import Capacity

FEW = awkward_messages(1, ["a"], ["a1", "a2"], duration_s=10)
OPERATIONS = Path(__file__).parents[2] / "docs" / "operations.md"


@pytest.fixture
def server(redis_url):
    with redis.Redis.from_url(redis_url) as client:
        yield client


def problems(http):
    return {problem["code"]: problem for problem in http.get("/healthz").json().get("problems", [])}


def refused(http, code, *words):
    wait_until(lambda: code in problems(http))
    post = http.post("/v1/messages", json=FEW)
    assert http.get("/healthz").status_code == post.status_code == 503
    assert all(word in post.json()["error"] and word in problems(http)[code]["detail"] for word in words), post.text
    assert f'boresight_problem{{code="{code}",severity="error"}} 1' in http.get("/metrics").text


def as_user(server, redis_url, rules):
    server.execute_command("ACL", "SETUSER", "boresight", "reset", "on", ">pass", *rules.split())
    return redis_url.replace("//", "//boresight:pass@")


@pytest.mark.parametrize("part", ["serve", "worker", "gateway"])
def test_no_part_starts_on_a_server_that_may_evict(tmp_path, redis_url, server, part):
    server.config_set("maxmemory", "1gb", "maxmemory-policy", "volatile-lru" if part == "worker" else "allkeys-lru")
    command = [sys.executable, "-m", "service", part, "--redis", redis_url, *["--port", "0"] * (part != "worker")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "set that to noeviction" in done.stderr


def test_a_server_that_is_reconfigured_under_a_running_gateway(redis_url, server, start_gateway):
    http = start_gateway(redis_url)
    assert http.get("/healthz").json() == {"status": "ready"}
    server.config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
    refused(http, "may_evict", "allkeys-lru")
    server.config_set("maxmemory-policy", "noeviction", "maxmemory", server.info("memory")["used_memory"] // 2)
    refused(http, "server_full", "maxmemory")
    assert http.get("/v1/tracks").status_code == 200
    server.config_set("maxmemory", 0, "appendfsync", "everysec")
    wait_until(lambda: list(problems(http)) == ["not_durable"])
    assert (http.get("/healthz").json()["status"], http.get("/healthz?strict=true").status_code) == ("degraded", 503)
    assert http.post("/v1/messages", json=FEW).status_code == 202
    server.config_set("maxmemory-policy", "allkeys-lru", "maxmemory", 1)
    server.config_set("maxmemory", 0)
    wait_until(lambda: "evicted" in problems(http))


def test_durability_is_told_from_info_where_config_is_forbidden(redis_url, server, start_gateway):
    http = start_gateway(as_user(server, redis_url, "~* &* +@all -config"), read_key="r" * 12, write_key="w" * 12)
    assert list(problems(http)) == ["durability_unknown"]
    server.config_set("appendonly", "no")
    wait_until(lambda: list(problems(http)) == ["not_durable"])
    assert "127.0.0.1" not in http.get("/healthz").text
    (problem,) = http.get("/v1/status", headers={"Authorization": f"Bearer {'r' * 12}"}).json()["problems"]
    assert "appendonly no" in problem["detail"]


@pytest.mark.parametrize(
    ("rules", "cause"),
    [("~* +@all", "boresight:wake"), ("~* &* +@all -zremrangebylex", "ZREMRANGEBYLEX"), ("~* &* +@all -info", "info")],
)
def test_what_an_acl_forbids_is_named(redis_url, server, start_gateway, rules, cause):
    refused(start_gateway(as_user(server, redis_url, f"resetchannels {rules}")), "forbidden", cause)
    assert not server.keys("*input")


def test_the_acl_of_the_docs_serves_a_cluster_and_its_backup(tmp_path, start_service):
    rules = re.search(r"ACL SETUSER boresight on >\w+ (.*?)```", OPERATIONS.read_text(), re.DOTALL)[1]
    with servers(tmp_path / "cluster", 3, replicas=1) as nodes:
        url, *_ = [as_user(client, nodes.url, rules) for client in nodes.clients]
        small = Capacity(retention_mb=0.1)
        service = start_service(data=tmp_path / "data", redis=url, wait_replicas=1, capacity=small)
        with httpx.Client(base_url=service.url, timeout=300, trust_env=False) as http:
            send(http, awkward_messages(1, ["a"], ["a1", "a2"], duration_s=100))
            assert http.get("/v1/tracks/a").status_code == http.get("/v1/set-aside").status_code == 200
            assert http.get("/healthz").json() == {"status": "ready"}
        take_backup(tmp_path / "data", tmp_path / "backup", url)
        service.__exit__()
        denied = {entry["object"] for client in nodes.clients for entry in client.acl_log()}
        assert denied <= {"client|setinfo", "client"}  # The library gives its name, and does not mind a refusal.


def test_a_stage_that_makes_no_progress_is_named_on_the_page(start_service, start_gateway, page, monkeypatch):
    from playwright.sync_api import expect

    monkeypatch.setattr("service.gateway.health.STALLED_AFTER_S", 0.5)
    service = start_service(lease_s=600)
    http, worker = start_gateway(service.redis_url), service.family.children["worker-1"].process
    send(http, FEW)
    wait_until_working(service.redis_url, 1)
    worker.send_signal(signal.SIGSTOP)
    time.sleep(0.6)
    assert problems(http) == {}
    assert http.post("/v1/messages", json=FEW).status_code == 202
    page.goto(str(http.base_url))
    expect(page.locator(".problem")).to_contain_text(re.compile(r"no progress: calibrate-\d has had work.*worker-1"))
    expect(page.locator(".connection")).to_contain_text("Degraded")
    assert "worker-1" in http.post("/v1/flush?timeout_s=0.1").json()["error"]
    worker.send_signal(signal.SIGCONT)
    expect(page.locator(".problem")).to_have_count(0)


def test_a_silent_camera_and_one_dated_ahead(service, start_gateway, page):
    from playwright.sync_api import expect

    http, high = start_gateway(service.redis_url), {"sensors.altitude_m": 20_000e3, "objects.altitude_m": 19_000e3}
    quiet = "<b>quiet</b>"
    sent = awkward_messages(1, ["a"], ["busy", quiet], duration_s=13 * 3600, **high, **{"sensors.frame_period_s": 240})
    send(http, [one for one in sent if one.get("time", "") < "2026-03-14T10:00"])
    version = http.get("/v1/sensors").json()["version"]
    send(http, [one for one in sent if one.get("time", "") >= "2026-03-14T10:00" and one["sensor_id"] == "busy"])
    send(http, awkward_messages(1, ["b"], ["ahead", "x"], duration_s=20, start="2026-03-17T09:00:00Z")[::2])

    rows = {row["sensor_id"]: row for row in http.get("/v1/sensors", params={"since": version}).json()["sensors"]}
    since = rows[quiet]["frame"]["time"]
    assert {name: row["silent_since"] for name, row in rows.items()} == {"busy": None, quiet: since, "ahead": None}
    assert since.startswith("2026-03-14T09:5") and rows[quiet]["health"]["state"] == "silent"
    assert http.get("/v1/tracks/a").json()["state"] != "lost"
    assert http.get("/healthz").json()["status"] == "ready" and since in problems(http)["sensor_silent"]["detail"]
    metrics = http.get("/metrics").text
    assert 'boresight_sensors{state="silent"} 1' in metrics
    assert 'boresight_partition_backlog{partition="search-0"} 0.0' in metrics
    assert float(metrics.partition('partition_cpu_seconds_total{partition="associate"} ')[2].split()[0]) > 0.0
    assert f'boresight_sensor_silent_since_seconds{{sensor_id="{quiet}"}} 1.77348' in metrics
    page.goto(str(http.base_url))
    expect(page.locator(".problem")).to_contain_text(f"{quiet}' since {since}")
    expect(page.locator("tr", has_text=quiet).locator(".badge.bad")).to_have_text("silent")

    # When all stop, only the wall clock can tell.
    time.sleep(0.2)
    impatient = start_gateway(service.redis_url, silent_after_s=0.1)
    assert all(row["silent_since"] for row in impatient.get("/v1/sensors").json()["sensors"])


@pytest.mark.parametrize(
    ("runs", "now_h"),
    [
        ([(0, 1, 0), (48, 49, 0)], 1),
        ([(0, 13, 0), (0, 1, 0), (0, 1, 0)], 13),
        ([(0, 1, 0), (0, 1, 0), (-9000, -8999, 0), (6, 7, 0)], 1),
        ([(0, 1, 0), (0, 1, 0), (24, 25, 86_400)], 25),
    ],
    ids=["one ahead", "most silent", "one behind and one ahead", "the next night"],
)
def test_the_data_clock(runs, now_h):
    def stamp(hours):
        return (10**8 + hours * 3600) * SECOND_NS

    assert data_clock(Heard(unix_s, stamp(first), stamp(last)) for first, last, unix_s in runs) == stamp(now_h)
