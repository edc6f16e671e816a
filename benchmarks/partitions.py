"""What a second worker gains where association is the main cost, and how that cost falls on the partitions.

    python -m benchmarks.partitions [--rounds N] [--only unknown|clutter] [--workers 2]

It runs the live service, as `benchmarks.live` does, and compares every run's rows with those of `process`. Linux only.
"""

import argparse
import tempfile
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from benchmarks.driving import (
    THIS_CHECKOUT,
    ResultLines,
    cpu_by_part,
    differing,
    send,
    serving,
    simulated_lines,
    stored_lines,
    written_lines,
)
from benchmarks.spreads import spread
from boresight.pipeline.process import process
from workers.bus.connection import Bus
from workers.bus.layout import ASSOCIATE, key
from workers.bus.publisher import Publisher

SCENES = {
    # No catalog, so each visit is searched for until its object has a track.
    "unknown": (
        "discovery",
        {"duration_s": 7200, "truth_after_s": 0, "visits.revisit_s": 1800, "objects.count": 160, "sensors.count": 16},
    ),
    "clutter": ("clutter", {"groups": 16, "duration_s": 90, "sensors.false_detections": 200, "sensors.in_step": False}),
}


@dataclass(frozen=True)
class Run:
    """From the first POST until `/v1/flush` is answered."""

    seconds: float
    frames: int
    searches: int
    cpu_s: Counter[str]
    """Of each partition's batches, each worker's whole process, the `gateway` and the `server`."""
    workers: list[str]
    checkpoint_bytes: Counter[str]
    rows: ResultLines

    def stage_s(self, stage: str) -> float:
        return sum(cpu_s for name, cpu_s in self.cpu_s.items() if name.partition("-")[0] == stage)

    @property
    def workers_s(self) -> float:
        return sum(self.cpu_s[name] for name in self.workers)


def run(lines: list[bytes], workers: int, catalog: bytes | None = None) -> Run:
    with serving(THIS_CHECKOUT, workers, "--max-lateness-s", "0") as service, closing(Bus(service.redis_url)) as bus:
        if catalog:
            Publisher(bus).set_catalog(catalog, "the catalog")
        send(service.url, [])
        before, start = cpu_by_part(service.url, bus), time.perf_counter()
        frames = send(service.url, lines, 200)["counts"]["frames"]
        seconds, cpu_s = time.perf_counter() - start, cpu_by_part(service.url, bus) - before
        searches = sum(bus.snapshot().states[ASSOCIATE][f"sent:{name}"] for name in bus.layout.search)
        sizes = {name: bus.call("MEMORY", "USAGE", key(name, "shelf"), "SAMPLES", 0) or 0 for name in bus.layout.all}
        names = [name for name in cpu_s if name.startswith("worker ")]
        return Run(seconds, frames, searches, cpu_s, names, Counter(sizes), stored_lines(service.redis_url))


def rows_of_process(lines: list[bytes]) -> ResultLines:
    with tempfile.TemporaryDirectory() as folder:
        (messages := Path(folder) / "messages.jsonl").write_bytes(b"\n".join(lines))
        return written_lines(process(messages, Path(folder) / "out", max_lateness_s=0).out)


def compare(title: str, rounds: int, workers: int) -> None:
    lines = simulated_lines(*SCENES[title])
    expected = rows_of_process(lines)  # which also compiles all that the workers will need
    pairs = [(run(lines, 1), run(lines, workers)) for _ in range(rounds)]
    shared = [many for _, many in pairs]
    unlike = sum(sum(differing(one.rows, expected).values()) for pair in pairs for one in pair)
    print(f"{title}: {shared[0].frames:,} frames, {shared[0].searches} searches, {len(expected['tracks']):,} rows")
    print(f"  rows that differ from those of process, in all runs: {unlike}")
    gains = [one.seconds / many.seconds for one, many in pairs]
    print(f"  {workers} workers against one: {spread(gains, '.2f')} times as fast by the clock")
    bounds = [one.workers_s / max(many.cpu_s[name] for name in many.workers) for one, many in pairs]
    print(f"  one worker's CPU time over the busiest one's: {spread(bounds, '.2f')}")
    serial = [100.0 * many.cpu_s[ASSOCIATE] / many.workers_s for many in shared]
    print(f"  the associate partition's share of the workers' CPU time: {spread(serial, '.1f')}%")
    for name in sorted(shared[0].cpu_s):
        print(f"    {name}: {spread([many.cpu_s[name] for many in shared], '.2f')} CPU s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=SCENES)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    for title in [arguments.only] if arguments.only else SCENES:
        compare(title, arguments.rounds, arguments.workers)


if __name__ == "__main__":
    main()
