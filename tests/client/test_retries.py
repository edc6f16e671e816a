"""The client against a scripted HTTP server, which can fail in ways that a real gateway cannot be asked to."""

import json
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice

import msgpack
import pytest

from boresight import limits
from boresight.client import Client, GatewayError
from tests.formats.samples import SENSOR, osm

HANG_UP = None
STORED = (202, {}, {"accepted": 1, "rejected": []})


@pytest.fixture
def scripted():
    """A server that gives `replies` in turn and notes its `requests`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append((self.path, self.rfile.read(int(self.headers.get("Content-Length", 0)))))
            if (reply := server.replies.pop(0)) is not HANG_UP:
                status, headers, body = reply
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.replies, server.requests = f"http://127.0.0.1:{server.server_port}", [], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    return taken


def test_the_same_body_is_sent_again_after_the_pause_that_was_asked_for(scripted, pauses):
    scripted.replies += [(429, {"Retry-After": "7"}, {"error": "full"}), HANG_UP, (503, {}, b""), STORED]
    assert Client(scripted.url).send(SENSOR).accepted == 1
    assert [msgpack.unpackb(body) for _, body in scripted.requests] == [[SENSOR]] * 4
    assert (len(pauses), pauses[0]) == (3, 7)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((429, {"Retry-After": "1000"}, {"error": "the backlog is full"}), "429: the backlog is full"),
        ((400, {}, {"error": "is wrong", "field": "at"}), "400: at: is wrong"),
        ((404, {}, b"<html>"), "address of a boresight gateway"),
        ((200, {}, b"<html>"), "does not answer as a boresight gateway"),
    ],
)
def test_what_waiting_cannot_mend_is_raised_at_once(scripted, pauses, reply, cause):
    scripted.replies.append(reply)
    with pytest.raises(GatewayError, match=cause) as raised:
        Client(scripted.url).send(SENSOR)
    assert (raised.value.status, pauses) == (reply[0], [])


def test_a_page_from_another_kind_of_server_is_one_line(scripted):
    scripted.replies.append((200, {}, b"<html>"))
    with pytest.raises(GatewayError, match="does not answer as a boresight gateway"):
        list(Client(scripted.url).tracks())


def test_no_server_is_said_at_once(pauses):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(GatewayError, match="no gateway answers"):
            Client(f"127.0.0.1:{unused.getsockname()[1]}").status()
    assert pauses == []


@pytest.mark.parametrize("url", ["redis://127.0.0.1", "http://", "http://127.0.0.1:port"])
def test_an_address_that_is_not_http_is_refused(url):
    with pytest.raises(GatewayError, match="must look like"):
        Client(url)


def test_a_message_too_large_to_send_costs_only_itself(scripted):
    scripted.replies += [STORED, STORED]
    receipt = Client(scripted.url).send([osm(), osm(1, note="x" * limits.MAX_BODY_BYTES), osm(2)])
    assert (receipt.accepted, [each.index for each in receipt.rejected]) == (2, [1])


def test_a_broken_stream_resumes_from_the_last_whole_update(scripted, pauses):
    def removed(name):
        return b'event: removed\ndata: {"track_id":"%s"}\n\n' % name

    def sync(version):
        return b'id: %d\nevent: sync\ndata: {"version":"%d"}\n\n' % (version, version)

    kind = {"Content-Type": "text/event-stream"}
    first = b": keep-alive\n\n" + removed(b"a") + sync(1) + removed(b"b")
    scripted.replies += [(200, kind | {"Content-Length": "9999"}, first), HANG_UP, (200, kind, removed(b"b") + sync(2))]
    updates = list(islice(Client(scripted.url).follow(), 2))
    assert [(update.removed, update.version) for update in updates] == [(["a"], "1"), (["b"], "2")]
    assert [path for path, _ in scripted.requests] == ["/v1/stream", "/v1/stream?since=1", "/v1/stream?since=1"]
