"""The dashboard and report.html in headless Chromium."""

import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.servers import wait_until
from boresight.records import BIAS_ROW, TRACK_ROW
from boresight.reports.results import write_report
from service.gateway.examples import SENSOR
from tests.gateway.scene import HTML_ID, SENSOR_IDS, awkward_messages

# How many of a canvas's pixels are in a strong colour. Axes, grid and text are grey, so only data counts.
COLOURED_PIXELS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4) {
    const colour = [data[at], data[at + 1], data[at + 2]];
    count += data[at + 3] > 100 && Math.max(...colour) - Math.min(...colour) > 90;
  }
  return count;
}"""


@pytest.fixture(scope="class")
def demo(browser):
    """A client of a running `boresight demo` that has all its tracks."""
    command = [sys.executable, "-m", "service", "demo", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        try:
            address = next(found[0] for line in running.stdout if (found := re.search(r"http://\S+", line)))
            threading.Thread(target=running.stdout.read, daemon=True).start()
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as http:
                wait_until(lambda: http.get("/v1/status").json().get("tracks", 0) >= 9, 300, 0.5)
                yield http
        finally:
            running.terminate()


def expect_plots(page, count):
    plots = page.locator(".plot canvas")
    expect(plots).to_have_count(count)
    wait_until(lambda: all(plot.evaluate(COLOURED_PIXELS) > 30 for plot in plots.all()))


def assert_clean(page, address):
    assert page.errors == []
    assert [url for url in page.requested if not url.startswith((str(address), "blob:", "data:"))] == []


def table_rows(page, label):
    return page.get_by_role("table", name=label, exact=True).locator("tbody tr")


class TestTheDemo:
    """A class, so that the demo stops as soon as these are done."""

    def test_the_demo_fills_the_overview_and_both_detail_pages(self, demo, page):
        page.goto(f"{demo.base_url}#/?q=trk.2")
        updated = table_rows(page, "tracks").first.locator("td").last
        expect(updated).to_have_text(re.compile(r"\d\d:\d\d:\d\d"))
        expect(updated).not_to_have_text(updated.inner_text())
        expect(table_rows(page, "sensors")).to_have_count(8)
        expect(page.get_by_role("status")).to_have_text("Live")
        expect(page.locator(".fact", has_text="Frames a second").locator("dd").first).to_have_text(re.compile("[1-9]"))
        expect(page.locator(".events")).to_contain_text("Track confirmed")
        expect_plots(page, 2)
        expect(page.get_by_role("region", name="Silent sensors")).to_be_visible()
        assert page.locator(".globe").evaluate(COLOURED_PIXELS) > 30

        # The focus must outlive a refresh, or the table could not be used by keyboard.
        table_rows(page, "tracks").first.get_by_role("link").focus()
        expect(updated).not_to_have_text(updated.inner_text())
        page.keyboard.press("Enter")
        expect(page.locator(".page h1")).to_contain_text("Track trk.")
        expect_plots(page, 4)
        expect(page.locator(".matrix tbody tr")).to_have_count(6)
        with page.expect_download() as saving:
            page.get_by_role("button", name="Download OEM", exact=True).click()
        assert saving.value.path().read_text().startswith("CCSDS_OEM_VERS")

        table_rows(page, "own tracks").get_by_role("link", name="sat-").first.click()
        expect(page.locator(".page h1")).to_contain_text("Sensor ")
        expect_plots(page, 6)
        expect(page.locator(".frame .ring").first).to_be_attached()
        assert_clean(page, demo.base_url)

    def test_an_id_made_of_html_stays_text(self, demo, page):
        start = demo.get("/v1/status").json()["newest_time"]
        sent = awkward_messages(1, duration_s=40, start=start)
        assert demo.post("/v1/messages", json=sent).json()["accepted"] == len(sent)
        page.goto(f"{demo.base_url}#/?q=onerror")
        expect(table_rows(page, "tracks")).to_have_count(1)
        table_rows(page, "tracks").get_by_role("link", name=HTML_ID).click()
        expect(page.locator(".page h1")).to_have_text(f"Track {HTML_ID}")
        expect(page.locator(".u-legend").last).to_contain_text(SENSOR_IDS[0])
        table_rows(page, "own tracks").get_by_role("link", name=SENSOR_IDS[0]).click()
        expect(page.locator(".page h1")).to_have_text(f"Sensor {SENSOR_IDS[0]}")
        expect(page.get_by_role("img", name="The latest frame")).to_contain_text(HTML_ID)
        assert page.evaluate("window.ran ?? document.querySelector('img, b')") is None
        assert_clean(page, demo.base_url)


def test_a_shared_link_shows_the_same_on_a_narrow_dark_screen(loaded, page):
    page.goto(loaded.url)
    page.get_by_role("button", name="Position 1σ").click()  # noqa: RUF001
    expect(table_rows(page, "tracks")).to_have_count(3)
    page.keyboard.press("/")
    page.keyboard.type("hist")
    expect(table_rows(page, "tracks")).to_have_count(1)
    assert page.url.endswith("#/?sort=sigma&q=hist")
    page.get_by_role("button", name="Switch to the dark theme").click()
    page.set_viewport_size({"width": 360, "height": 700})
    page.reload()
    expect(table_rows(page, "tracks")).to_contain_text("a/history")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    for place, plots in (("", 2), ("track", 4), ("sensor", 6)):
        subject = urlencode({"id": HTML_ID if place == "track" else SENSOR_IDS[0], "span": "5min"})
        page.goto(f"{loaded.url}/#/{place}?{subject}")
        expect_plots(page, plots)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert_clean(page, loaded.url)


def test_the_page_says_when_it_needs_a_key_is_empty_or_is_cut_off(redis_url, start_gateway, page):
    keys = {"read_key": "a-key-that-reads", "write_key": "a-key-that-writes"}
    gateway = start_gateway(redis_url, **keys)
    page.goto(str(gateway.base_url))
    expect(page.get_by_role("status")).to_have_text("Needs a key")
    for key, words in (
        ("wrong", "That key is wrong"),
        (keys["write_key"], "needs the read key"),
        (keys["read_key"], "Nothing has arrived"),
    ):
        page.get_by_label("read key").fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_text(words)).to_be_visible()
    expect(page.get_by_role("status")).to_have_text("No workers")
    gateway.stop()
    expect(page.get_by_role("status")).to_have_text("Disconnected")

    gateway = start_gateway(redis_url, gateway.base_url.port, **keys)
    gateway.post(
        "/v1/messages", json=SENSOR | {"noise_rad": -1}, headers={"Authorization": f"Bearer {keys['write_key']}"}
    )
    page.locator(".fact", has_text="Set aside").get_by_role("link").click()
    expect(table_rows(page, "messages set aside")).to_contain_text("noise_rad")
    page.goto(f"{gateway.base_url}#/track?id=nothing")
    expect(page.get_by_text("Track nothing is not known")).to_be_visible()
    assert not [url for url in page.requested if "a-key" in url]
    assert [error for error in page.errors if not error.startswith("Failed to load resource")] == []


def test_another_sites_page_can_neither_post_nor_read(redis_url, start_gateway, page, tmp_path):
    gateway = start_gateway(redis_url)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        site.shutdown()
    script = """async ([address, message]) => {
      const post = { method: "POST", mode: "no-cors", body: JSON.stringify(message) };
      await fetch(`${address}/v1/messages`, post).catch(() => {});
      return fetch(`${address}/v1/tracks`).then((reply) => reply.text(), () => "refused");
    }"""
    assert page.evaluate(script, [str(gateway.base_url), SENSOR]) == "refused"
    assert gateway.get("/v1/status").json()["backlog"] == 0
    assert 'status="403"} 2.0' in gateway.get("/metrics").text


def test_the_api_page_needs_nothing_from_outside(loaded, page):
    page.goto(f"{loaded.url}/docs")
    page.get_by_text("Get Status").click()
    expect(page.locator(".opblock-body")).to_contain_text("stars_matched")
    assert_clean(page, loaded.url)


def test_the_report_draws_from_its_own_file(processed, page):
    address = (processed / "report.html").as_uri()
    page.goto(address)
    expect(table_rows(page, "tracks")).to_have_count(3)
    expect_plots(page, 2)
    table_rows(page, "tracks").get_by_role("link", name=HTML_ID).click()
    expect_plots(page, 4)
    expect(page.locator(".card", has_text="Manoeuvres")).to_contain_text(re.compile(r"09:03:\d\d"))
    table_rows(page, "own tracks").get_by_role("link", name=SENSOR_IDS[0]).click()
    expect_plots(page, 6)
    assert page.evaluate("window.ran ?? document.querySelector('img, b')") is None
    assert_clean(page, address)


def test_the_report_of_a_run_with_no_results_says_so(page, tmp_path):
    counts = {"frames": 0, "duplicates": 0, "late": 0, "rejected": 4}
    summary = {"counts": counts, "why_no_track": "Give a `cue`."}
    no_rows = np.empty(0, TRACK_ROW)
    write_report(tmp_path / "report.html", summary, no_rows, no_rows, np.empty(0, BIAS_ROW), [], {})
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_text("No track was confirmed")).to_be_visible()
    expect(page.get_by_text("Give a cue.")).to_be_visible()
    expect(page.get_by_text("4 rejected")).to_be_visible()
    assert page.errors == []
