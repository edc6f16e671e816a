"""The speed of the live service, through HTTP, with the server's fsync on.

    python -m benchmarks.live messages.jsonl.gz [--workers 2] [--against CHECKOUT] [--rounds N]

Each function starts a service of its own and leaves start-up out of its figures. CHECKOUT is the source of another
release, as from `git worktree add`: the two then take turns, on the same server program.
"""

import argparse
import json
import sys
import threading
import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from benchmarks.driving import (
    THIS_CHECKOUT,
    Caller,
    bodies,
    cpu_by_part,
    metric,
    read_lines,
    send,
    serving,
    simulated_lines,
)
from benchmarks.spreads import spread
from boresight.astro.time import parse_time
from workers.bus.capacity import MEGABYTE
from workers.bus.connection import Bus
from workers.bus.membership import read_membership

POSTS_A_SECOND = 50
POLL_PAUSE_S = 0.005
LATENCY_ROUNDS = 3
# A thousand sensors in pairs. Each pair looks at ten objects in turn.
MANY_TRACKS = {
    "groups": 500,
    "duration_s": 80,
    "gravity_degree": 20,
    "sensors.dwell_s": 4,
    "objects": {"count": 10, "cue": {"position_sigma_m": 300, "velocity_sigma_mps": 0.3}},
}

Poll = tuple[float, float, bytes]
"""When a request was made, when it was answered, and the reply."""


def throughput(messages: Path, workers: int = 2, checkout: Path = THIS_CHECKOUT) -> dict[str, float]:
    """From the first POST until `/v1/flush` is answered."""
    lines = read_lines(messages)
    with serving(checkout, workers) as service, closing(Caller(service.url)) as caller:
        prepared, start = list(bodies(lines, 1000)), time.perf_counter()
        for body in prepared:
            caller.post(body)
        frames = caller.flush()["counts"]["frames"]
        seconds = time.perf_counter() - start
    return {"frames": frames, "seconds": seconds, "frames_per_s": frames / seconds}


def costs(messages: Path, workers: int = 2) -> dict[str, dict[str, int]]:
    """At the greatest rate: each part's CPU time for a frame, and its memory. Linux only."""
    lines = read_lines(messages)
    with serving(workers=workers) as service, closing(Bus(service.redis_url)) as bus:
        before = cpu_by_part(service.url, bus)
        frames = send(service.url, lines)["counts"]["frames"]
        cpu_s = cpu_by_part(service.url, bus) - before
        cpu_s["workers"] = sum(seconds for name, seconds in cpu_s.items() if name.startswith("worker "))
        time.sleep(1.5)  # Workers report once a second.
        memory_mb = {
            "gateway": round(metric(service.url, "process_resident_memory_bytes") / MEGABYTE),
            "a worker": max(report["memory_mb"] for report in read_membership(bus).workers.values()),
        }
    cpu_us = {name: round(1e6 * cpu_s[name] / frames) for name in ("gateway", "workers", "server")}
    return {"cpu_us_a_frame": cpu_us, "memory_mb": memory_mb}


def latency(messages: Path, frames_per_s: float, workers: int = 2, checkout: Path = THIS_CHECKOUT) -> dict[str, float]:
    """From when a labelled sighting is due to be posted until `GET /v1/tracks` shows its track at that time or later.

    The first fifth of the file, in which the tracks start, is sent beforehand.
    """
    lines, size = read_lines(messages), max(1, round(frames_per_s / POSTS_A_SECOND))
    opening, lines = lines[: len(lines) // 5], lines[len(lines) // 5 :]
    with serving(checkout, workers, "--max-lateness-s", "0") as service:
        send(service.url, opening)
        with _polling(service.url, "/v1/tracks", POLL_PAUSE_S) as polls:
            due = _post_steadily(service.url, list(bodies(lines, size)), size / frames_per_s)
            time.sleep(0.2)
    shown = defaultdict(list)
    for _, answered, reply in polls:
        for row in orjson.loads(reply)["tracks"]:
            shown[row["object_id"]].append((parse_time(row["time"]), answered))
    seen = {name: tuple(map(np.array, zip(*rows, strict=True))) for name, rows in shown.items()}
    waits = []
    for index, frame in enumerate(map(orjson.loads, lines)):
        for name in seen.keys() & {detection.get("object_id") for detection in frame.get("detections", ())} - {None}:
            times_ns, answered = seen[name]
            first = np.searchsorted(times_ns, parse_time(frame["time"]))
            waits += [max(0.0, when - due[index // size]) for when in answered[first : first + 1]]
    return {"frames_per_s": frames_per_s, "sightings": len(waits), **_percentiles(waits)}


def tracks_under_load(frames_per_s: float = 1000, workers: int = 2) -> dict[str, Any]:
    """`GET /v1/tracks` for a page of 1,000, ten times a second, while a thousand sensors feed 5,000 tracks."""
    lines = simulated_lines("pair", MANY_TRACKS)
    rest, size = round(15 * frames_per_s), max(1, round(frames_per_s / 10))
    opening, lines = lines[: -min(rest, len(lines) // 3)], lines[-min(rest, len(lines) // 3) :]
    with serving(workers=workers) as service:
        tracks = send(service.url, opening)["tracks"]
        with _polling(service.url, "/v1/tracks?limit=1000", 0.1) as polls:
            _post_steadily(service.url, list(bodies(lines, size)), size / frames_per_s)
    return {"tracks": tracks, "requests": len(polls), **_percentiles([end - start for start, end, _ in polls])}


def beside_release(messages: Path, checkout: Path, rounds: int = 5, workers: int = 2) -> None:
    """Print the ratio of the greatest rates, and the latency of each at half of its own."""
    sides = {"This checkout": THIS_CHECKOUT, "The release": checkout}
    rates = [[throughput(messages, workers, side)["frames_per_s"] for side in sides.values()] for _ in range(rounds)]
    greatest = np.median(rates, axis=0).tolist()
    ratio = spread([now / then for now, then in rates], ".2f")
    print("The service: {} times the release's speed; {:,.0f} against {:,.0f} a second".format(ratio, *greatest))
    for (title, side), rate in zip(sides.items(), greatest, strict=True):
        runs = [latency(messages, rate / 2, workers, side) for _ in range(min(rounds, LATENCY_ROUNDS))]
        median, slowest = (spread([run[name] for run in runs], ".0f") for name in ("p50_ms", "p99_ms"))
        print(f"{title}, POST to row at {rate / 2:,.0f} a second: median {median} ms, 99th percentile {slowest} ms")


def _post_steadily(url: str, prepared: list[bytes], every_s: float) -> list[float]:
    """Returns when each body was due, so that a slow reply counts against the bodies behind it.

    Those that fell due during one request go together in the next, as a real sender's would.
    """
    start = time.perf_counter()
    due = [start + index * every_s for index in range(len(prepared))]
    with closing(Caller(url)) as caller:
        sent = 0
        while sent < len(due):
            time.sleep(max(0.0, due[sent] - time.perf_counter()))
            end = min(max(sent + 1, bisect_right(due, time.perf_counter())), sent + POSTS_A_SECOND)
            caller.post(b"\n".join(prepared[sent:end]))
            sent = end
        caller.flush()
    return due


@contextmanager
def _polling(url: str, path: str, pause_s: float) -> Iterator[list[Poll]]:
    polls: list[Poll] = []
    done = threading.Event()

    def poll() -> None:
        with closing(Caller(url)) as caller:
            while not done.wait(pause_s):
                start, reply = time.perf_counter(), caller.get(path)
                polls.append((start, time.perf_counter(), reply))

    with ThreadPoolExecutor(1) as pool:
        poller = pool.submit(poll)
        try:
            yield polls
        finally:
            done.set()
        poller.result()


def _percentiles(seconds: list[float]) -> dict[str, float]:
    return {f"p{share}_ms": float(np.percentile(seconds, share)) * 1000 for share in (50, 90, 99)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("messages", type=Path, help="JSON Lines, plain or .gz, with labelled objects")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.against:
        beside_release(arguments.messages, arguments.against, arguments.rounds, arguments.workers)
        return
    greatest = throughput(arguments.messages, arguments.workers)
    report = {
        "throughput": greatest,
        **(costs(arguments.messages, arguments.workers) if sys.platform == "linux" else {}),
        "latency": latency(arguments.messages, greatest["frames_per_s"] / 2, arguments.workers),
        "tracks_under_load": tracks_under_load(workers=arguments.workers),
    }
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
