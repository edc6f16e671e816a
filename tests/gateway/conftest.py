import json
import os
import shutil
import threading
from contextlib import ExitStack, closing

import httpx
import pytest

from boresight.pipeline.process import process
from service.gateway.listening import address_of, listen
from service.gateway.options import GatewayOptions
from service.gateway.server import GatewayServer
from service.supervisor import Service, ServiceOptions
from tests.gateway.scene import awkward_messages, send
from workers.bus.connection import Bus

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")


@pytest.fixture(scope="package")
def sent():
    burn = {"at_s": 200, "cross_mps": 20.0, "group": 1}
    return awkward_messages(**{"duration_s": 300, "objects.burns": [burn]})


@pytest.fixture(scope="package")
def loaded(tmp_path_factory, sent):
    """A whole service that has processed `sent`. Tests only read from it."""
    options = ServiceOptions(tmp_path_factory.mktemp("data"), GatewayOptions(port=0), log_level="warning")
    with Service(options) as service:
        with httpx.Client(base_url=service.url, timeout=300, trust_env=False) as http:
            send(http, sent)
        yield service


@pytest.fixture
def http(loaded):
    with httpx.Client(base_url=loaded.url, timeout=120, trust_env=False) as client:
        yield client


@pytest.fixture(scope="package")
def processed(tmp_path_factory, sent):
    """The folder that `process` makes of the same messages."""
    folder = tmp_path_factory.mktemp("processed")
    (folder / "messages.jsonl").write_text("\n".join(map(json.dumps, sent)))
    process(folder / "messages.jsonl", folder / "out")
    return folder / "out"


@pytest.fixture
def start_gateway():
    """Starts one more gateway on a bus, within this process, and gives a client of it. `.stop()` ends it early."""
    with ExitStack() as stack:

        def start(redis_url, port=0, **options):
            listener = stack.enter_context(listen("127.0.0.1", port))
            server = GatewayServer(stack.enter_context(closing(Bus(redis_url))), GatewayOptions(**options))
            thread = threading.Thread(target=server.run, args=([listener],))

            def stop():
                server.should_exit = True
                thread.join()

            client = httpx.Client(base_url=address_of(listener), timeout=60, trust_env=False)
            thread.start()
            stack.callback(stop)
            stack.callback(client.close)
            client.stop = stop
            client.get("/healthz")
            return client

        yield start


@pytest.fixture(scope="package")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        found = [*filter(None, map(shutil.which, BROWSERS)), playwright.chromium.executable_path]
        if not os.path.exists(found[0]):
            reason = "the browser tests need Chromium: put it on PATH, or run `playwright install chromium`"
            (pytest.fail if os.environ.get("BORESIGHT_REQUIRE_BROWSER") == "1" else pytest.skip)(reason)
        with closing(playwright.chromium.launch(executable_path=found[0])) as chromium:
            yield chromium


@pytest.fixture
def page(browser):
    """A page that notes its `errors` and the URLs it `requested`."""
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    with browser.new_context(viewport={"width": 1400, "height": 900}, reduced_motion="reduce") as context:
        context.set_default_timeout(60_000)
        opened = context.new_page()
        opened.errors, opened.requested = [], []
        opened.on("console", lambda message: message.type == "error" and opened.errors.append(message.text))
        opened.on("pageerror", lambda error: opened.errors.append(str(error)))
        opened.on("request", lambda request: opened.requested.append(request.url))
        yield opened
