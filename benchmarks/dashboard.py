"""The time until the dashboard's first page can be used, with few tracks and with many; and what a plan costs.

    python -m benchmarks.dashboard

The rows are written straight into a running service's store, which plans and screens nothing meanwhile.
"""

import shutil
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.tasking import START_NS, camera_report, circular
from boresight.data.environment import load_environment
from boresight.records import TRACK_ROW, key_of
from boresight.tasking.options import TaskingOptions
from boresight.tasking.review import review
from boresight.tasking.targets import Concerns, Targets
from service.gateway.options import GatewayOptions
from service.supervisor import Service, ServiceOptions
from workers.bus.connection import Bus
from workers.bus.layout import key

COUNTS, LOADS, PLANNED = (100, 10_000), 5, 200


def tracks(count):
    """Three in four are low."""
    random, rows = np.random.default_rng(1), np.zeros(count, TRACK_ROW)
    names = {key_of(f"{number}"): f"{number}" for number in range(count)}
    rows["track"], rows["time_ns"], rows["forces"] = list(names), START_NS, (0.015, 0.015, 0.0, 0.015)
    heights_m = np.where(np.arange(count) % 4, random.uniform(5e5, 1.4e6, count), 35_786e3)
    rows["state"] = [circular(height_m, random.uniform(0, 1.7), random) for height_m in heights_m]
    rows["covariance"] = np.diag(3 * [900.0] + 3 * [1e-4])
    return rows, names


def store(bus, rows, names, version):
    for partition in bus.layout.track:
        own = {int(row["track"]): row.tobytes() for row in rows if bus.layout.of_track(int(row["track"])) == partition}
        bus.run([
            ("HSET", key(partition, "newest"), *(word for pair in own.items() for word in pair)),
            ("HSET", key(partition, "names"), *(word for track in own for word in (track, names[track]))),
            ("ZADD", key(partition, "changed"), *(word for track in own for word in (version, track))),
            ("HSET", key(partition, "state"), "version", version),
        ])  # fmt: skip


def load(browser, url, count):
    """Seconds until what needs attention is shown, until every track is listed, and for a search."""
    with browser.new_context(viewport={"width": 1400, "height": 900}) as context:
        page = context.new_page()
        page.goto(url, wait_until="commit")
        moments = []
        for text in ("Silent sensors", f"of {count:,}"):
            shown = "text => document.body?.textContent.includes(text) && performance.now() / 1000"
            moments.append(page.wait_for_function(shown, arg=text, timeout=120_000).json_value())
        search = """box => {
          const began = performance.now();
          box.value = "77";
          box.dispatchEvent(new Event("input"));
          return (performance.now() - began) / 1000;
        }"""
        return *moments, page.get_by_label("Search tracks").evaluate(search)


def planning_s(count):
    random, environment = np.random.default_rng(2), load_environment()
    cameras = {name: camera_report(name, circular(1300e3, 1.75, random), START_NS, None) for name in "ab"}
    targets, spent = Targets(), []
    for (rows, names), start_ns in (
        (tracks(4), START_NS),
        (tracks(count), START_NS),
        (tracks(count), START_NS + 10**11),
    ):
        began = time.process_time()
        review(
            targets.of(rows, names, Concerns(), start_ns, environment), cameras, start_ns, TaskingOptions(), environment
        )
        spent.append(time.process_time() - began)
    return spent[1:]


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        never = {"screen_every_s": 1e6, "plan_every_s": 1e6}
        options = ServiceOptions(Path(folder), GatewayOptions(port=0), workers=1, log_level="warning", **never)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with Service(options) as service, closing(Bus(service.redis_url)) as bus, closing(browser):
            print("| Tracks | Attention, s | Every track listed, s | A search, s |\n|---|---|---|---|")
            for count in COUNTS:
                store(bus, *tracks(count), version=count)
                medians = map(
                    statistics.median, zip(*(load(browser, service.url, count) for _ in range(LOADS)), strict=True)
                )
                print(f"| {count:,} |", " | ".join(f"{seconds:.2f}" for seconds in medians), "|", flush=True)
    first_s, again_s = planning_s(PLANNED)
    print(f"A plan for {PLANNED} tracks: {first_s:.1f} s of CPU if all have new rows, and {again_s:.1f} s if none has.")


if __name__ == "__main__":
    main()
