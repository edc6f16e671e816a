"""A track that rests on a sensor with a mistake is marked wherever it is listed."""

import httpx
import pytest
from playwright.sync_api import expect

from benchmarks.mistakes import spoiled, write
from boresight.client import Client
from boresight.pipeline.process import process
from boresight.simulation.satellite import messages, simulate

DOUBTS = [{"sensor_id": sensor_id, "code": "time_scale"} for sensor_id in ("sat-1a", "sat-1b")]


@pytest.fixture(scope="module")
def mistaken(service, tmp_path_factory):
    """The first pair of cameras stamps GPS time, and the second is right."""
    sent = list(messages(simulate("pair", {"groups": 2, "duration_s": 90, "sensors.field_deg": 3, "objects.cue": {}})))
    wrong = spoiled(sent, "GPS time on all")[0]
    sent = [bad if "sat-1" in bad.get("sensor_id", "") else good for good, bad in zip(sent, wrong, strict=True)]
    with Client(service.url) as client:
        client.send(sent)
        client.flush()
    folder = tmp_path_factory.mktemp("mistaken")
    return process(write(sent, folder / "messages.jsonl"), folder / "out")


def test_the_summary_and_the_routes_mark_only_that_track(service, mistaken):
    assert [(track["doubtful"], track["doubts"]) for track in mistaken.summary["tracks"]] == [
        (True, DOUBTS),
        (False, []),
    ]
    with httpx.Client(base_url=service.url, timeout=120, trust_env=False) as http:
        assert http.get("/v1/findings").json()["findings"] == mistaken.summary["findings"]
        for query in ("", "?brief=true"):
            assert [track.get("doubts") for track in http.get(f"/v1/tracks{query}").json()["tracks"]] == [DOUBTS, None]
        assert http.get("/v1/tracks/object-1?at=2026-03-14T09:03:00Z").json()["doubtful"] is True


@pytest.mark.parametrize("live", [True, False], ids=["dashboard", "report"])
def test_a_page_marks_it(service, mistaken, page, live):
    page.goto(service.url if live else (mistaken.out / "report.html").as_uri())
    table = page.get_by_role("table", name="tracks", exact=True)
    expect(table.get_by_role("row").filter(has_text="doubtful")).to_contain_text(["object-1"])
    expect(table.get_by_text("doubtful")).to_have_count(1)
    table.get_by_role("link", name="object-1").click()
    expect(page.locator(".title .notice")).to_contain_text("sat-1a (time scale), sat-1b (time scale)")
    assert page.errors == []
