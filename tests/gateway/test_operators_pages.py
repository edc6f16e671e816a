"""What needs attention, the overdue objects, the plan and upkeep, in headless Chromium on a narrow screen."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from benchmarks.servers import wait_until
from boresight.client import Client
from boresight.simulation.satellite import simulate
from boresight.tasking.options import TaskingOptions
from service.gateway.options import GatewayOptions
from service.supervisor import Service, ServiceOptions
from tests.gateway.scene import HTML_ID, SENSOR_IDS, TRACK_IDS

KEYS = {"read_key": "a-key-that-reads", "write_key": "a-key-that-writes"}


@pytest.fixture(scope="module")
def served(tmp_path_factory, sent):
    """The first object burns. The last pair falls silent, which leaves its object overdue."""
    gateway, tasking = GatewayOptions(port=0, silent_after_s=100, **KEYS), TaskingOptions(overdue_after_s=100)
    quick = {"workers": 1, "log_level": "warning", "plan_every_s": 0.2, "screen_every_s": 1}
    with (
        Service(ServiceOptions(tmp_path_factory.mktemp("data"), gateway, tasking=tasking, **quick)) as service,
        Client(service.url, **KEYS) as client,
    ):
        client.send(
            one for one in sent if one["sensor_id"] not in SENSOR_IDS[4:] or one.get("time", "") < "2026-03-14T09:02"
        )
        client.flush()
        wait_until(lambda: (client.plan().start or "") > "2026-03-14T09:04:50" and client.screening(), 120, 0.2)
        yield service.url, client


@pytest.fixture
def visit(served, page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.add_init_script(f"sessionStorage.setItem('boresight-key', '{KEYS['read_key']}')")
    yield lambda place: page.goto(f"{served[0]}/#/{place}")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.evaluate("window.ran ?? document.querySelector('img, b')") is None
    assert [error for error in page.errors if not error.startswith("Failed to load resource")] == []


def test_the_first_page_opens_on_what_needs_attention(visit, page):
    visit("")
    for title, words in (
        ("Close approaches", "No alert"),
        ("Overdue objects", TRACK_IDS[2]),
        ("Burns", HTML_ID),
        ("Silent sensors", SENSOR_IDS[4]),
    ):
        expect(page.get_by_role("region", name=title)).to_contain_text(words)
        expect(page.get_by_role("region", name=title)).to_be_in_viewport()
    page.get_by_role("link", name="Overdue objects:").click()
    first = page.get_by_role("table", name="overdue objects").locator("tbody tr", has_text=TRACK_IDS[2])
    expect(first).to_contain_text(re.compile("overdue|at risk"))
    first.get_by_role("link", name=TRACK_IDS[2]).click()
    expect(page.get_by_role("table", name="next chances")).to_contain_text("14 Mar")


def test_the_timeline_has_every_look(served, visit, page):
    looks = served[1].plan().looks
    visit("plan")
    page.get_by_label("Time span").select_option("all")
    expect(page.locator(".timeline .look")).to_have_count(len(looks))
    expect(page.locator(".timeline .sensor").first).to_have_text(SENSOR_IDS[0])
    assert page.locator(".timeline .look.burn").count() == sum(look.reason == "burn" for look in looks) > 0
    with page.expect_download() as saving:
        page.get_by_role("button", name="Download JSON").click()
    assert saving.value.suggested_filename == "plan.json"


def test_upkeep_needs_the_write_key(served, visit, page, tmp_path):
    client, track_id = served[1], TRACK_IDS[1]
    visit(f"track?{urlencode({'id': track_id})}")
    page.get_by_role("link", name="Rename, merge or retire").click()
    page.on("dialog", lambda dialog: dialog.accept())

    def press(button, answer):
        page.get_by_role("button", name=button).click()
        expect(page.get_by_text(answer)).to_be_visible()

    page.get_by_label("Object's name").fill("<b>new</b>")
    press("Rename", "a key is needed")
    page.get_by_label("Write key").fill(KEYS["write_key"])
    press("Rename", "is now <b>new</b>")
    assert client.track(track_id).object_id == "<b>new</b>"
    page.get_by_label("Priority").fill("7")
    press("Set priority", "has priority 7")
    assert client.outlook(track_id).priority == 7
    page.get_by_label("Into track").fill(HTML_ID)
    press("Merge", "nothing like")
    page.get_by_label("Even if unlike").check()
    press("Merge", "Merged into")
    page.get_by_label("Track", exact=True).fill(TRACK_IDS[2])
    press("Retire", "is retired")
    assert [track.track_id for track in client.tracks()] == [HTML_ID]
    (tmp_path / "new.tle").write_text(simulate("geo-catalog").catalog)
    page.get_by_label("File").set_input_files(tmp_path / "new.tle")
    press("Load catalog", "now has 24 objects")
