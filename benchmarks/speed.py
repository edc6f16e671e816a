"""The product beside its peers, as ratios within one run. `make bench` runs this.

python -m benchmarks.speed [--rounds N] [--inputs DIR] [--only PART...]

DIR may hold arc-200, leo-200 and crowd, each a folder with messages.jsonl.gz. Otherwise they are simulated.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import live, peers
from boresight.arrays import Floats, Records
from boresight.pipeline.chain import Chain
from boresight.pipeline.inputs import MessageFiles
from boresight.pipeline.process import process
from boresight.pipeline.stages.track_log import in_order
from boresight.pipeline.warm_up import warm_up
from boresight.settings import Settings
from boresight.simulation.satellite import simulate, write_files

PEER_SIGHTINGS = 2000


class Bench:
    def __init__(self, scratch: Path, inputs: Path | None, rounds: int) -> None:
        self._scratch, self._inputs, self._rounds = scratch, inputs, rounds
        self._peer_input = _one_object(self.messages("arc-200"))

    def messages(self, name: str, changes: dict[str, float] | None = None) -> Path:
        folder = self._inputs / name if self._inputs and (self._inputs / name).is_dir() else self._scratch / name
        if not folder.is_dir():
            write_files(simulate(name, changes), folder)
        return folder / "messages.jsonl.gz"

    def stone_soup(self) -> float:
        return peers.stone_soup_rate(*self._peer_input)

    def process_rate(self, name: str, filter: str = "ekf", per_frame: int = 1) -> Callable[[], float]:
        def rate() -> float:
            path, began = self.messages(name), time.perf_counter()
            frames = process(path, self._scratch / "out", filter=filter).summary["counts"]["frames"]
            return per_frame * frames / (time.perf_counter() - began)

        return rate

    def compare(self, title: str, ours: Callable[[], float], theirs: Callable[[], float], rounds: int = 0) -> float:
        """The two take turns, so that both meet the same weather. Returns our median rate."""
        pairs = [(ours(), theirs()) for _ in range(rounds or self._rounds)]
        ratios = sorted(first / second for first, second in pairs)
        first, second = (statistics.median(rates) for rates in zip(*pairs, strict=True))
        spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(f"{title}: {spread}; {first:,.0f} against {second:,.0f} a second", flush=True)
        return float(first)

    def files(self) -> None:
        arcs = self.process_rate("arc-200")
        self.compare("process / Stone Soup's UKF loop", arcs, self.stone_soup)
        self.compare("process / FilterPy's EKF loop", arcs, lambda: peers.filterpy_rate(*self._peer_input))
        self.compare("process --filter ukf / Stone Soup", self.process_rate("arc-200", "ukf"), self.stone_soup)
        self.compare(
            "unlabelled crowd / leo-200", self.process_rate("crowd", per_frame=6), self.process_rate("leo-200")
        )

    def scale(self) -> None:
        self.compare(
            "1,000 sensors and 5,000 tracks / 16 and 8", *map(self.process_rate, ("fleet", "leo-200")), rounds=2
        )

    def service(self) -> None:
        path = self.messages("arc-200")

        def served(workers: int) -> Callable[[], float]:
            return lambda: live.throughput(path, workers)["frames_per_s"]

        greatest = self.compare("service / Stone Soup's UKF loop", served(2), self.stone_soup, rounds=3)
        self.compare("two workers / one", served(2), served(1), rounds=3)
        print("POST to row, at half the greatest rate:", live.latency(path, greatest / 2), flush=True)
        print("GET /v1/tracks with 5,000 tracks under load:", live.tracks_under_load(), flush=True)

    def start_up(self) -> None:
        small, out = self.messages("pair", {"duration_s": 60}), self._scratch / "out"
        cold = {"BORESIGHT_CACHE": str(self._scratch / "cache")}
        for title, arguments, environment in (
            ("--help", ["--help"], {}),
            ("process, 120 frames", ["process", small, "--out", out], {}),
            ("process, arc-200", ["process", self.messages("arc-200"), "--out", out], {}),
            ("process, 120 frames, first ever run", ["process", small, "--out", out], cold),
        ):
            print("{}: {:.2f} s, {:.0f} MB".format(title, *_run_command(arguments, environment)), flush=True)


def _run_command(arguments: list, environment: dict[str, str]) -> tuple[float, float]:
    """Wall seconds and peak memory. A small go-between starts it, as a child inherits its parent's peak."""
    script = "import resource as r, subprocess, sys; subprocess.run(sys.argv[1:], stdout=-3, stderr=-3, check=True);"
    script += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == 'darwin' else 2**10))"
    command, began = [sys.executable, "-c", script, sys.executable, "-m", "service", *arguments], time.perf_counter()
    peak_mb = float(subprocess.check_output(command, env=os.environ | environment))
    return time.perf_counter() - began, peak_mb


def _one_object(path: Path) -> tuple[Records, Floats]:
    """One object's sightings from its first row on, and its state there."""
    step = Chain(Settings()).work(next(MessageFiles([path]).batches(10**5))[0], flush=True)
    row, sightings = step.results[-1].tracks[0], in_order(step.sightings.sightings)
    ours = np.flatnonzero((sightings["track"] == row["track"]) & (sightings["time_ns"] >= row["time_ns"]))
    return sightings.take(ours[:PEER_SIGHTINGS]), row["state"].copy()


def main() -> None:
    parts = ["files", "scale", "service", "start_up"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--inputs", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warm_up()
    print(f"{os.cpu_count()} cores. Each ratio is the median, with the least and the greatest.")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), arguments.inputs, arguments.rounds)
        for part in arguments.only:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
