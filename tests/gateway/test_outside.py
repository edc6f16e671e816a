"""The gateway as proxies, probes and browsers meet it."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import msgpack
import pytest

from benchmarks.servers import servers, wait_until
from boresight.client import Client, GatewayError
from tests.bus.tls import tls_front


@pytest.mark.parametrize("route", ["/healthz", "/healthz/", "/", "/docs", "/metrics", "/v1/tracks/", "/v1/stream"])
def test_head_is_answered_as_get_and_nothing_is_redirected(http, route):
    reply = http.head(route)
    assert (reply.status_code, reply.content) == (200, b"")


@pytest.mark.parametrize(("size", "status"), [(60_000, b"200"), (100_000, b"400")])
def test_a_large_header_is_refused_though_it_comes_in_one_piece(http, size, status):
    with socket.create_connection((http.base_url.host, http.base_url.port)) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nX-Long: %s\r\n\r\n" % (b"a" * size))
        assert connection.recv(100).split()[1] == status


def test_the_pages_work_under_a_path_of_a_proxy_with_tls(tmp_path, http, browser):
    from playwright.sync_api import expect

    strays = []

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/space/"):
                strays.append(self.path)
            reply = http.get(self.path.removeprefix("/space"))
            self.send_response(reply.status_code)
            for name, value in reply.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.content)

        def log_message(self, *_):
            pass

    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy,
        tls_front(tmp_path, proxy.server_port) as (port, _),
        browser.new_context(ignore_https_errors=True) as context,
    ):
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        base, page = f"https://127.0.0.1:{port}/space", context.new_page()
        try:
            page.goto(f"{base}/")
            expect(page.locator(".connection")).to_contain_text("Live", timeout=60_000)
            page.goto(f"{base}/docs/")
            page.get_by_text("/v1/status", exact=True).click()
            page.get_by_role("button", name="Try it out").click()
            with page.expect_response(f"{base}/v1/status") as tried:
                page.get_by_role("button", name="Execute").click()
            assert (page.url.partition("#")[0], tried.value.status, strays) == (f"{base}/docs", 200, [])
        finally:
            proxy.shutdown()


def test_a_browser_that_connects_during_an_outage_resumes(tmp_path, start_gateway, page):
    with servers(tmp_path) as started:
        http = start_gateway(started.url)
        version = http.get("/v1/tracks").json()["version"]
        page.goto(f"{http.base_url}/healthz")
        started.signal(0, 9)
        with Client(str(http.base_url), patience_s=0) as client, pytest.raises(GatewayError, match="Redis at"):
            next(client.follow(since=version))
        page.evaluate("""() => {
            window.seen = [];
            const source = new EventSource("v1/stream");
            for (const kind of ["unavailable", "sync"]) source.addEventListener(kind, () => seen.push(kind));
        }""")
        page.wait_for_function("() => seen.includes('unavailable')")
        wait_until(lambda: started.family.restart_the_dead() or "sync" in page.evaluate("seen"))


def test_a_browser_is_not_turned_away_for_good_by_replaced_data_or_a_crowd(http, redis_url, start_gateway, monkeypatch):
    version, other = http.get("/v1/tracks").json()["version"], start_gateway(redis_url)
    with other.stream("GET", "/v1/stream", headers={"Last-Event-ID": version}) as reply:
        kinds = (line for line in reply.iter_lines() if line.startswith("event"))
        assert [next(kinds), next(kinds)] == ["event: reset", "event: sync"]
    monkeypatch.setattr("service.gateway.routes.stream.MAX_STREAMS", 0)
    reply = other.get("/v1/stream", headers={"Accept": "text/event-stream"})
    assert reply.status_code == 200 and reply.text.startswith("retry: 5000")


@pytest.mark.parametrize(
    "junk",
    [b"\x90" * 2**24, msgpack.packb({"a": [[]] * 2_000_000}) * 8, msgpack.packb({"a": [{}] * 200}) * 80_000],
    ids=["empty arrays", "a few messages of them", "many messages of them"],
)
def test_a_body_of_empty_lists_is_refused_before_most_of_it_is_parsed(http, junk):
    reply = http.post("/v1/messages", content=junk, headers={"Content-Type": "application/msgpack"})
    assert reply.status_code == 413 and "1,000,000 parts" in reply.json()["error"]
