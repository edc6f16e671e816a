import os
import subprocess
import sys

import httpx
import pytest

from boresight.errors import UserError
from service.gateway.examples import SENSOR
from service.gateway.listening import listen
from service.gateway.options import GatewayOptions

KEYS = {"read_key": "a-key-that-reads", "write_key": "a-key-that-writes"}
READER, WRITER = ({"Authorization": f"Bearer {key}"} for key in KEYS.values())
OTHER_SITE = "https://other.example"


def statuses(gateway, headers):
    """Of a read and of a write."""
    replies = gateway.get("/v1/tracks", headers=headers), gateway.post("/v1/messages", json=SENSOR, headers=headers)
    return tuple(reply.status_code for reply in replies)


def test_without_keys_only_programs_and_our_own_page_get_in(redis_url, start_gateway):
    gateway = start_gateway(redis_url)
    port = gateway.base_url.port
    for headers in (
        {"Origin": OTHER_SITE, "Content-Type": "text/plain"},
        {"Origin": "null"},
        {"Origin": "http://["},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}", "Sec-Fetch-Site": "same-origin"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "localhost.other.example"},
    ):
        assert statuses(gateway, headers) == (403, 403), headers
    assert statuses(gateway, {"Referer": f"{OTHER_SITE}/form"}) == (200, 403)
    assert statuses(gateway, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}) == (200, 403)
    assert gateway.get("/v1/status").json()["backlog"] == 0
    for headers in ({}, {"Origin": f"http://127.0.0.1:{port}"}, {"Host": "LOCALHOST:9"}, {"Host": f"[::1]:{port}"}):
        assert statuses(gateway, headers) == (200, 202), headers
    assert "access-control-allow-origin" not in gateway.get("/v1/tracks", headers={"Origin": OTHER_SITE}).headers
    assert "default-src 'self'" in gateway.get("/").headers["content-security-policy"]


def test_keys_for_reading_and_writing_are_apart(redis_url, start_gateway):
    gateway = start_gateway(redis_url, **KEYS)
    assert statuses(gateway, READER) == (200, 403)
    assert statuses(gateway, WRITER | {"Host": "tracks.example"}) == (403, 202)
    for wrong in (b"", b"Bearer", b"Bearer a-key-that", b"Basic a-key-that-reads", b"Bearer \xe9"):
        assert statuses(gateway, {"Authorization": wrong}) == (401, 401), wrong
    routes = gateway.get("/openapi.json").json()["paths"]
    assert len(routes) > 15
    for route, methods in routes.items():
        for method in methods:
            assert gateway.request(method, route).status_code == (200 if route == "/healthz" else 401), route
    for respelled in ("/%761/tracks", "/%6detrics", "/V1/tracks", "/v1/tracks/"):
        assert gateway.get(respelled).status_code in (401, 404), respelled
    assert gateway.get("/").status_code == gateway.head("/healthz").status_code == 200


def test_a_named_origin_may_read_and_with_keys_write(redis_url, start_gateway):
    page = {"Origin": OTHER_SITE}
    open_gateway = start_gateway(redis_url, cors_origins=["https://Other.example/"])
    assert statuses(open_gateway, page) == (200, 403)
    assert statuses(open_gateway, {"Origin": "https://third.example"}) == (403, 403)
    assert "ETag" in open_gateway.get("/v1/tracks", headers=page).headers["access-control-expose-headers"]

    gateway = start_gateway(redis_url, cors_origins=[OTHER_SITE], **KEYS)
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    for reply in (gateway.options("/v1/messages", headers=page | asking), gateway.get("/v1/tracks", headers=page)):
        assert reply.headers["access-control-allow-origin"] == OTHER_SITE
    assert statuses(gateway, page | WRITER) == (403, 202)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"host": "0.0.0.0"}, "needs keys"),
        ({"host": ""}, "needs keys"),
        ({"host": "tracks.example"}, "needs keys"),
        ({"read_key": KEYS["read_key"]}, "BORESIGHT_WRITE_KEY is not set"),
        (KEYS | {"write_key": "short"}, "12 or more"),
        (KEYS | {"write_key": KEYS["read_key"]}, "must differ"),
        ({"cors_origins": ["*"]}, "every site"),
        ({"cors_origins": ["other.example"]}, "not an origin"),
    ],
)
def test_unsafe_options_are_refused(options, words):
    with pytest.raises(UserError, match=words):
        GatewayOptions(**options).check()


def gateway_command(redis_url, port):
    keys = {f"BORESIGHT_{name.upper()}": key for name, key in KEYS.items()}
    command = [sys.executable, "-m", "service", "gateway", "--redis", redis_url, "--port", str(port)]
    environment = os.environ | keys | {"BORESIGHT_LOG_LEVEL": "debug"}
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_port_in_use_gets_one_line(redis_url):
    with listen("127.0.0.1", 0) as taken, gateway_command(redis_url, taken.getsockname()[1]) as gateway:
        _, errors = gateway.communicate()
    assert (gateway.returncode, errors.count("\n"), "is in use" in errors) == (2, 1, True)


def test_the_command_logs_no_key_and_stops_cleanly_with_a_stream_open(redis_url):
    with gateway_command(redis_url, 0) as gateway:
        try:
            address = gateway.stdout.readline().split()[-1]
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as http:
                assert statuses(http, WRITER) == (403, 202)
                assert http.get("/v1/tracks", params={"key": KEYS["read_key"]}).status_code == 401
                with http.stream("GET", "/v1/stream", headers=READER):
                    gateway.terminate()
                    printed = "".join(gateway.communicate(timeout=30))
        finally:
            gateway.kill()
    assert gateway.returncode == 0
    assert "a-key" not in printed + repr(GatewayOptions(**KEYS))
    assert "Traceback" not in printed
