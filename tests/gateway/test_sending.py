"""POSTs, on a server with no workers: the backlog then counts exactly what was stored."""

import gzip
import json
import socket
from contextlib import closing, contextmanager

import msgpack
import pytest

from benchmarks.servers import wait_until
from boresight.limits import MAX_BODY_BYTES, MAX_BODY_MESSAGES
from service.gateway import models
from service.gateway.examples import FRAME, SENSOR
from service.gateway.server import MAX_HEAD_BYTES
from tests.gateway.scene import every
from workers.bus.capacity import Capacity
from workers.bus.connection import Bus
from workers.bus.publisher import Publisher

PAIR = [SENSOR, FRAME]
LINES = "\n".join(map(json.dumps, PAIR)).encode()
CURL_TYPE = "application/x-www-form-urlencoded"
TDM = b"""CCSDS_TDM_VERS = 2.0
CREATION_DATE = 2026-03-14T10:00:00
ORIGINATOR = TEST
META_START
TIME_SYSTEM = UTC
PARTICIPANT_1 = dome
PARTICIPANT_2 = 25544
PATH = 2,1
ANGLE_TYPE = RADEC
REFERENCE_FRAME = EME2000
META_STOP
DATA_START
ANGLE_1 = 2026-03-14T09:00:00 10.0
ANGLE_2 = 2026-03-14T09:00:00 20.0
ANGLE_1 = 2026-03-14T09:00:05 10.1
ANGLE_2 = 2026-03-14T09:00:05 20.1
DATA_STOP
"""


@pytest.fixture
def gateway(redis_url, start_gateway):
    return start_gateway(redis_url)


def post(gateway, body, content_type="application/json", **headers):
    return gateway.post("/v1/messages", content=body, headers={"Content-Type": content_type, **headers})


def backlog(gateway):
    return gateway.get("/v1/status").json()["backlog"]


def test_every_kind_of_body_is_stored(gateway):
    bodies = [
        (json.dumps(PAIR), "application/json; charset=utf-8"),
        (LINES, "application/x-ndjson"),
        (msgpack.packb(PAIR), "application/msgpack"),
        (msgpack.packb(PAIR), CURL_TYPE),
        (LINES.replace(b"\n", b""), CURL_TYPE),  # what `curl -d @file` makes of lines
        (LINES.decode().encode("utf-16"), "text/plain"),
        (gzip.compress(LINES[:50]) + gzip.compress(LINES[50:]), CURL_TYPE),
        (TDM, "application/x-ccsds-tdm"),
        (TDM, CURL_TYPE),
    ]
    for body, content_type in sorted(bodies, key=lambda pair: pair[0] != TDM):
        reply = post(gateway, body, content_type)
        assert (reply.status_code, reply.json()) == (202, {"accepted": 2, "rejected": []}), (body, content_type)
    assert post(gateway, gzip.compress(json.dumps(FRAME).encode()), **{"Content-Encoding": "gzip"}).status_code == 202
    assert post(gateway, LINES, Connection="Upgrade", Upgrade="h2c").status_code == 202
    assert backlog(gateway) == 2 * len(bodies) + 3


def test_a_tdms_clock_bias_is_named_as_not_applied(gateway):
    body = TDM.replace(b"DATA_START\n", b"DATA_START\nCLOCK_BIAS = 2026-03-14T09:00:00 0.25\n")
    receipt = post(gateway, body, "application/x-ccsds-tdm").json()
    assert (receipt["accepted"], receipt["rejected"]) == (2, [])
    assert receipt["notes"][0].startswith("CLOCK_BIAS: is not applied") and receipt["notes"][0].endswith("(line 13)")


def test_headers_that_never_end_are_cut_off(gateway):
    with socket.create_connection(("127.0.0.1", gateway.base_url.port), timeout=30) as sender:
        sender.sendall(b"GET /v1/status HTTP/1.1\r\nHost: localhost\r\nCookie: ".ljust(MAX_HEAD_BYTES + 1, b"a"))
        assert sender.recv(1000).startswith(b"HTTP/1.1 400")


def test_bad_messages_are_named_and_listed_and_the_rest_are_kept(gateway):
    reply = gateway.post("/v1/messages", json=[SENSOR | {"noise_rad": 0}, FRAME, FRAME | {"position_m": [7000, 0, 0]}])
    assert (reply.status_code, reply.json()["accepted"]) == (202, 1)
    assert [(one["index"], one["field"]) for one in reply.json()["rejected"]] == [(0, "noise_rad"), (2, "position_m")]
    assert gateway.get("/v1/status").json()["counts"]["rejected"] == 2
    listed = every(gateway, "/v1/set-aside", "messages", limit=1)
    assert [models.SetAsideRow.model_validate(one).field for one in listed] == ["position_m", "noise_rad"]

    for body in (b"", b"[]", b"{", b"[1, 2]", b"\xc1", b"[" * 100_000, b"CCSDS_TDM_VERS = 2.0"):
        reply = post(gateway, body, CURL_TYPE)
        assert (reply.status_code, reply.json()["accepted"]) == (422, 0), body[:20]
        assert reply.json()["rejected"][0].keys() == {"index", "field", "reason"}
    assert backlog(gateway) == 1


def test_bodies_past_a_limit_or_unreadable_are_refused_whole(gateway):
    swells = gzip.compress(b" " * (MAX_BODY_BYTES + 1), 1)
    unsized = (b" " * 2**20 for _ in range(MAX_BODY_BYTES // 2**20 + 1))
    for reply, status, words in [
        (post(gateway, b" " * (MAX_BODY_BYTES + 1)), 413, "16 MiB"),
        (post(gateway, unsized), 413, "16 MiB"),
        (post(gateway, swells), 413, "after decompression"),
        (post(gateway, b"{}\n" * (MAX_BODY_MESSAGES + 1)), 413, "100,000"),
        (post(gateway, gzip.compress(LINES)[:-9]), 400, "cut short"),
        (post(gateway, LINES, **{"Content-Encoding": "gzip"}), 400, "not valid gzip"),
        (post(gateway, LINES, **{"Content-Encoding": "br"}), 415, "gzip"),
        (post(gateway, LINES, "multipart/form-data; boundary=x"), 415, "application/json"),
    ]:
        assert (reply.status_code, words in reply.json()["error"]) == (status, True), reply.text
    assert backlog(gateway) == 0


def test_a_stalled_sender_holds_memory_only_for_a_while(gateway, monkeypatch):
    monkeypatch.setattr("service.gateway.bodies.MAX_HELD_BYTES", 1000)

    @contextmanager
    def stalling():
        with socket.create_connection(("127.0.0.1", gateway.base_url.port)) as sender:
            sender.sendall(b"POST /v1/messages HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999\r\n\r\n" + b" " * 900)
            yield sender

    with monkeypatch.context() as patch:
        patch.setattr("service.gateway.bodies.BODY_TIMEOUT_S", 0.2)
        with stalling() as sender:
            assert sender.recv(1000).startswith(b"HTTP/1.1 408")
    assert post(gateway, LINES).status_code == 202
    with stalling():
        backlog(gateway)
        wait_until(lambda: post(gateway, LINES).headers.get("retry-after") == "1")
        assert post(gateway, LINES).status_code == 503
    wait_until(lambda: post(gateway, LINES).status_code == 202)


def test_a_full_backlog_gets_429_and_stores_nothing(gateway, redis_url):
    with closing(Bus(redis_url)) as bus:
        Publisher(bus).publish([("lead", msgpack.packb({}))] * Capacity.max_backlog)
    wait_until(lambda: gateway.get("/healthz").status_code == 503)
    reply = post(gateway, LINES)
    assert (reply.status_code, int(reply.headers["retry-after"]) > 0) == (429, True)
    assert backlog(gateway) == Capacity.max_backlog


def test_a_flush_that_cannot_end_says_why(gateway):
    post(gateway, LINES)
    reply = gateway.post("/v1/flush?timeout_s=0.1")
    assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
    assert "0 workers" in reply.json()["error"]


def test_without_its_server_the_gateway_says_to_wait_and_keeps_the_password(start_gateway, tmp_path):
    gateway = start_gateway(f"unix://:hunter2@{tmp_path}/absent")
    for reply in (post(gateway, LINES), *map(gateway.get, ("/healthz", "/v1/tracks", "/v1/status"))):
        assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
        assert "hunter2" not in reply.text
    assert "boresight_bus_up 0" in gateway.get("/metrics").text
    assert gateway.get("/").status_code == 200
