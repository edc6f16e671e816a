"""Short visits through the service: what is still unlinked is shown, and a restart loses none of it."""

from contextlib import closing

import orjson
from playwright.sync_api import expect

from benchmarks.driving import Caller, differing, new_service, send, simulated_lines, stored_lines, written_lines
from boresight.client import Client
from boresight.pipeline.process import process


def test_objects_are_discovered_across_a_restart(tmp_path, page):
    lines = simulated_lines("discovery", {"duration_s": 10 * 3600, "objects.count": 3})
    early = [line for line in lines if orjson.loads(line).get("time", "") < "2026-03-14T03:00"]
    with new_service(tmp_path / "data") as service, Client(service.url) as client:
        send(service.url, early)
        unlinked = list(client.tracklets(unlinked=True))
        assert len(unlinked) >= 3 and not list(client.tracks())
        page.goto(service.url)
        page.get_by_role("link", name="Unlinked", exact=True).click()
        expect(page.get_by_role("table", name="unlinked tracklets").locator("tbody tr")).to_have_count(len(unlinked))
        page.set_viewport_size({"width": 390, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
        assert page.errors == []
        page.goto("about:blank")
    with new_service(tmp_path / "data") as service, closing(Caller(service.url)) as caller:
        send(service.url, lines[len(early) :])
        found, left = stored_lines(service.redis_url), orjson.loads(caller.get("/v1/tracklets?unlinked=true&latest=9"))
    (tmp_path / "all.jsonl").write_bytes(b"\n".join(lines))
    assert len({orjson.loads(line)["track_id"] for line in found["tracks"]}) == 3 and not left["tracklets"]
    assert not differing(found, written_lines(process(tmp_path / "all.jsonl", tmp_path / "out").out))
