"""Elements and close approaches in a running service: its routes, the client and the dashboard."""

from urllib.parse import urlencode

import ccsds_ndm
import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.servers import wait_until
from boresight import Client
from boresight.approaches.options import ScreeningOptions
from boresight.astro.time import format_time, parse_time
from boresight.client import GatewayError
from boresight.formats.elements import parse_elements
from service.gateway.options import GatewayOptions
from service.supervisor import Service, ServiceOptions
from tests.approaches.scenes import HOUR_NS, crossing, tle_of
from tests.gateway.scene import HTML_ID, TRACK_IDS

NO_SIDEWAYS_SCROLL = """[document.documentElement, ...document.querySelectorAll(".scrolls")]
  .every((part) => part.scrollWidth <= part.clientWidth)"""


@pytest.fixture(scope="module")
def screened(tmp_path_factory, sent):
    """A service whose catalog passes one track at 300 m and another at 3 km, and a client of it."""
    folder = tmp_path_factory.mktemp("screened")
    screening = {"screening": ScreeningOptions(screen_days=0.1), "screen_every_s": 0.1}
    options = ServiceOptions(folder / "data", GatewayOptions(port=0), log_level="warning", **screening)
    with Service(options) as service, Client(service.url, timeout_s=120) as client:
        assert client.screening() is None
        client.send(sent)
        client.flush()
        entries = []
        for number, (track_id, above_m) in enumerate([(HTML_ID, 300.0), (TRACK_IDS[2], 3000.0)], 1):
            time_ns = parse_time(client.track(track_id).time) + 2 * HOUR_NS + number * 10**11
            row = client.track(track_id, at=format_time(time_ns))
            entries.append(tle_of(crossing(np.array(row.position_m + row.velocity_mps), above_m), time_ns, number))
        (folder / "catalog.tle").write_text("".join(entries))
        client.set_catalog(folder / "catalog.tle")
        wait_until(lambda: (summary := client.screening()) and summary.catalog_objects, 180)
        yield service, client


def test_an_approach_is_listed_raises_an_event_and_has_a_cdm(screened):
    _, client = screened
    (near,), (far,) = client.conjunctions(alert=True), client.conjunctions(object_id="2", alert=False)
    assert (near.object_ids, near.covariance_guessed) == ((HTML_ID, "1"), True)
    assert (near.miss_m, far.miss_m) == (pytest.approx(300, abs=500), pytest.approx(3000, abs=500))
    assert list(client.conjunctions(track_id=TRACK_IDS[1])) == list(client.conjunctions(min_probability=0.5)) == []
    (event,) = [event for event in client.events() if event.kind == "close_approach"]
    assert (event.track_id, event.conjunction_id, event.approach_time) == (HTML_ID, near.conjunction_id, near.time)
    assert [one.track_id for one in client.conjunction(near.conjunction_id).objects] == [HTML_ID, None]
    for notation in ("kvn", "xml"):
        message = ccsds_ndm.from_str(client.cdm(near.conjunction_id, notation))
        assert message.body.relative_metadata_data.collision_probability == pytest.approx(near.probability, rel=1e-5)
    with pytest.raises(GatewayError, match="no close approach"):
        client.cdm("gone")


def test_elements_are_listed_and_analyst_numbers_stay(screened):
    service, client = screened
    assert [row.track_id for row in client.elements(regime="leo")] == sorted(TRACK_IDS)
    assert [row.track_id for row in client.elements(search="history", period_s="5000:")] == ["a/history"]
    with pytest.raises(GatewayError, match="period_s: must be a range"):
        list(client.elements(period_s="long"))
    first = httpx.get(f"{service.url}/v1/elements?limit=2", trust_env=False).json()
    rest = httpx.get(f"{service.url}/v1/elements?limit=2&cursor={first['next']}", trust_env=False).json()
    assert ([row["track_id"] for row in first["elements"] + rest["elements"]], rest["next"]) == (
        sorted(TRACK_IDS),
        None,
    )

    one = client.track_elements("a/history")
    assert one.fit.epoch_error_m < 1500
    assert "\n".join(one.tle) in client.catalog()
    tles, omms = (
        [entry.object_id for entry in parse_elements(client.catalog(kind).encode(), "")] for kind in ("tle", "kvn")
    )
    assert tles == omms
    assert len(tles) == 3
    assert f"<NORAD_CAT_ID>{one.tle[0][2:7]}<" in client.element_set("a/history", "xml")


@pytest.mark.parametrize("width", [1400, 390])
def test_the_dashboard_lists_approaches_and_draws_their_plane(screened, page, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(f"{screened[0].url}/#/set-aside")
    page.get_by_role("link", name="Approaches", exact=True).click()
    rows = page.get_by_role("table", name="close approaches").locator("tbody tr")
    expect(rows).to_have_count(2)
    expect(page.locator(".fact", has_text="Alerts").locator("dd").first).to_have_text("1")
    assert page.evaluate(NO_SIDEWAYS_SCROLL)
    rows.first.get_by_role("link").click()
    expect(page.locator(".page h1")).to_have_text(f"{HTML_ID} and 1")
    expect(page.locator(".plane .sigma")).to_have_count(3)
    expect(page.locator(".remarks")).to_contain_text("is a guess")
    border = page.locator(".plane .border").bounding_box()
    for part in (page.locator(".plane .sigma").first.bounding_box(), page.locator(".plane .body").bounding_box()):
        for start, size in (("x", "width"), ("y", "height")):
            assert border[start] < part[start] < part[start] + part[size] < border[start] + border[size]
    assert page.evaluate(NO_SIDEWAYS_SCROLL)
    with page.expect_download() as saving:
        page.get_by_role("button", name="Download CDM", exact=True).click()
    assert saving.value.path().read_text().startswith("CCSDS_CDM_VERS")
    page.locator(".fields").get_by_role("link").click()
    with page.expect_download() as saving:
        page.get_by_role("button", name="Download OMM").click()
    assert "COMMENT SGP4 is" in saving.value.path().read_text()
    page.locator(".events").get_by_role("link", name="Close approach").click()
    expect(page.locator(".plane")).to_be_visible()
    assert (page.errors, page.evaluate("window.ran")) == ([], None)


@pytest.mark.parametrize("width", [1400, 390])
def test_the_dashboard_filters_elements_and_saves_a_catalog(screened, page, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(f"{screened[0].url}/#/elements?{urlencode({'perigee_height_m': '100:'})}")
    rows = page.get_by_role("table", name="elements").locator("tbody tr")
    expect(rows).to_have_count(3)
    assert page.evaluate(NO_SIDEWAYS_SCROLL)
    page.get_by_label("Search elements").fill("history")
    expect(rows).to_have_count(1)
    with page.expect_download() as saving:
        page.get_by_role("button", name="Download TLE").click()
    assert [entry.name for entry in parse_elements(saving.value.path().read_bytes(), "")] == ["a/history"]
    page.get_by_label("Perigee (km) from").fill("20000")
    page.keyboard.press("Enter")
    expect(page.get_by_text("No track matches.")).to_be_visible()
    assert "perigee_height_m=20000" in page.url
    assert page.errors == []
