"""The same 20 objects for ten times as long: time, memory and checkpoints after one part of the input and after ten.

    python -m benchmarks.soak [--hours 1.5] [--workers 2]

One part outlasts the hour that the stages keep for late passes. Exit status 1 means that something did not level off.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from benchmarks.driving import Caller, bodies, new_service, wait_until_working
from boresight.settings import Settings
from boresight.simulation.satellite import messages, simulate
from workers.bus.capacity import MEGABYTE, Capacity
from workers.bus.connection import Bus
from workers.bus.layout import key
from workers.bus.membership import read_membership

OBJECTS, FRAME_PERIOD_S, PARTS = 20, 5, 10
RETENTION_MB = 16
SETTINGS = Settings(max_pass_delay_s=3600)  # so that the checkpoints level off within the run
MOST_WORKER_MB, MOST_GROWTH = 400, 1.25
# Far out, so that every pair keeps its object in view.
SCENARIO = {"groups": OBJECTS, "gravity_degree": 20, "sensors.frame_period_s": FRAME_PERIOD_S}
SCENARIO |= {"sensors.altitude_m": 20_000e3, "objects.altitude_m": 19_000e3}


def soak(hours: float, workers: int, folder: Path) -> dict[str, Any]:
    waiting = messages(simulate("pair", SCENARIO | {"duration_s": PARTS * hours * 3600}))
    part_size, parts = round(2 * OBJECTS * hours * 3600 / FRAME_PERIOD_S), []
    with (
        new_service(
            folder, workers=workers, capacity=Capacity(retention_mb=RETENTION_MB), settings=SETTINGS
        ) as service,
        closing(Caller(service.url)) as caller,
        closing(Bus(service.redis_url)) as bus,
    ):
        wait_until_working(service.redis_url, service.options.workers)
        for _ in range(PARTS):
            prepared = list(bodies([orjson.dumps(message) for message in islice(waiting, part_size)], 1000))
            start = time.perf_counter()
            for body in prepared:
                caller.post(body)
            frames, seconds = caller.flush()["counts"]["frames"], time.perf_counter() - start
            time.sleep(2.5)  # Trimming and the workers' reports come once a second.
            parts.append({"frames": frames, "seconds": round(seconds, 2), **_sizes(bus)})
            print(json.dumps(parts[-1]), file=sys.stderr)
    # Unarchived input rises and falls by design, so halves of the run are compared at their peaks.
    growth = {
        name: round(
            max(part[name] for part in parts[PARTS // 2 :]) / max(part[name] for part in parts[: PARTS // 2]), 2
        )
        for name in ("worker_mb", "server_mb", "checkpoints_mb")
    }
    return {
        "frames": parts[-1]["frames"],
        "time_ratio": round(sum(part["seconds"] for part in parts) / parts[0]["seconds"], 1),
        "peak": {name: max(part[name] for part in parts) for name in growth},
        "growth_in_second_half": growth,
    }


def _sizes(bus: Bus) -> dict[str, float]:
    checkpoints = bus.run([("MEMORY", "USAGE", key(name, "shelf"), "SAMPLES", 0) for name in bus.layout.all])
    return {
        "worker_mb": max(report["memory_mb"] for report in read_membership(bus).workers.values()),
        "server_mb": round(bus.call("INFO", "memory")["used_memory"] / MEGABYTE, 1),
        "checkpoints_mb": round(sum(size or 0 for size in checkpoints) / MEGABYTE, 1),
        "history_mb": round(bus.snapshot().total("history_bytes") / MEGABYTE, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, default=1.5, help="of data in each of the ten parts")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        report = soak(arguments.hours, arguments.workers, Path(folder))
    print(json.dumps(report, indent=2))
    sys.exit(
        report["peak"]["worker_mb"] > MOST_WORKER_MB or max(report["growth_in_second_half"].values()) > MOST_GROWTH
    )


if __name__ == "__main__":
    main()
