"""Findings and the lens, from the stages to the routes, the client, the dashboard and the report."""

import orjson
import pytest
from playwright.sync_api import expect

from benchmarks.driving import simulated_lines
from boresight.batches import Results
from boresight.client import Client
from boresight.findings import finding
from boresight.pipeline.process import process
from service.gateway.models import FindingPage, ServiceStatus
from tests.gateway.scene import HTML_ID, every
from workers.bus import storing
from workers.bus.connection import Bus
from workers.bus.lease import Lease


@pytest.fixture(scope="module")
def glimpsed(service, tmp_path_factory):
    """A real lens, understated noise, and an object seen in one frame only: sent to the service, and processed."""
    sent = list(map(orjson.loads, simulated_lines("lens", {"groups": 1, "duration_s": 150})))
    sent[0]["noise_rad"] /= 2
    sent[-1]["detections"].append({"x_px": 100.0, "y_px": 100.0, "object_id": HTML_ID})
    folder = tmp_path_factory.mktemp("glimpsed")
    (folder / "messages.jsonl").write_bytes(b"\n".join(map(orjson.dumps, sent)))
    with Client(service.url) as client:
        client.send(sent)
        client.flush()
    return process(folder / "messages.jsonl", folder / "out")


def test_the_service_has_the_findings_of_process(service, glimpsed):
    with Client(service.url) as client:
        found, status = list(client.findings()), client.status()
        assert [one.model_dump(exclude_none=True) for one in found] == glimpsed.summary["findings"]
        assert (status.findings, status.finding_count) == (found, len(found))
        assert [one.code for one in found] == ["no_track", "noise_understated"]
        assert [one.code for one in client.findings(object_id=HTML_ID)] == ["no_track"]


@pytest.mark.parametrize("live", [True, False], ids=["dashboard", "report"])
def test_a_page_shows_the_findings_the_lens_and_its_residuals(service, glimpsed, page, live):
    page.goto(service.url if live else (glimpsed.out / "report.html").as_uri())
    expect(page.get_by_role("list", name="Findings")).to_contain_text(f"Object {HTML_ID}")
    sensor = glimpsed.summary["sensors"][0]
    page.get_by_role("table", name="sensors", exact=True).get_by_role("link", name=sensor["sensor_id"]).click()
    expect(page.get_by_role("list", name="Findings").locator("code")).to_have_text(["noise_rad"])
    lens = sensor["health"]["lens"]
    expect(page.locator(".residual")).to_have_count(len(lens["residuals"]))
    shown = page.locator(".fields div", has_text="against the description").locator("dd").inner_text()
    assert len(lens["residuals"]) > 20 and abs(float(shown.strip("%").replace("\N{MINUS SIGN}", "-"))) == pytest.approx(
        0.5, abs=0.05
    )
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    assert page.get_by_role("img", name="residuals across the image").bounding_box()["width"] > 300
    assert page.evaluate("window.ran ?? document.querySelector('img')") is None and page.errors == []


def test_findings_of_any_code_are_paged_withdrawn_and_bounded(redis_url, start_gateway, monkeypatch):
    monkeypatch.setattr(storing, "FINDINGS_KEPT", 150)
    gateway, lease = start_gateway(redis_url), Lease(Bus(redis_url), "calibrate-1", "test", 60)
    assert lease.take()

    def store(findings):
        lease.commit(list(storing.store(lease.partition, Results(findings=findings), 60, 10)))

    store(finding("oldest", "Goes first.", sensor_id="a"))
    store({name: one for n in range(150) for name, one in finding("new", "Mend it.", sensor_id=f"s{n:03}").items()})
    store(finding("new", None, sensor_id="s007"))
    listed = every(gateway, "/v1/findings", "findings", limit=40)
    assert [one["sensor_id"] for one in listed] == [f"s{n:03}" for n in range(150) if n != 7]
    own = FindingPage.model_validate(gateway.get("/v1/findings?code=new&sensor_id=s003").json())
    assert [one.text for one in own.findings] == ["Mend it."]
    status = ServiceStatus.model_validate(gateway.get("/v1/status").json())
    assert (len(status.findings), status.finding_count) == (100, 149)
    assert 'boresight_findings{code="new"} 149.0' in gateway.get("/metrics").text
