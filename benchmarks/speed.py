"""The product beside its last release and its peers, as ratios within one run. `make bench` runs this.

python -m benchmarks.speed [--rounds N] [--inputs DIR] [--keep DIR] [--only PART...]

DIR may hold arc-200, leo-200 and crowd, each a folder with messages.jsonl.gz. Otherwise they are simulated.
`--keep` is a folder for the simulated input of catalog_day and growth, which takes some ten minutes to make.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import live, partitions, peers
from benchmarks.driving import THIS_CHECKOUT
from benchmarks.release import process_times, released_source, run_command
from benchmarks.scale import catalog_day, growth
from benchmarks.spreads import spread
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
    def __init__(self, scratch: Path, inputs: Path | None, keep: Path, rounds: int) -> None:
        self._scratch, self._inputs, self._keep, self._rounds = scratch, inputs, keep, rounds
        self._release = released_source(scratch / "release")
        self._peer_input = _one_object(self.messages("arc-200"))

    def messages(self, name: str, changes: dict[str, float] | None = None) -> Path:
        folder = self._inputs / name if self._inputs and (self._inputs / name).is_dir() else self._scratch / name
        if not folder.is_dir():
            write_files(simulate(name, changes), folder)
        return folder / "messages.jsonl.gz"

    def stone_soup(self) -> float:
        return peers.stone_soup_rate(*self._peer_input)

    def filterpy(self) -> float:
        return peers.filterpy_rate(*self._peer_input)

    def process_rate(self, name: str, filter: str = "ekf", per_frame: int = 1) -> Callable[[], float]:
        def rate() -> float:
            path, began = self.messages(name), time.perf_counter()
            frames = process(path, self._scratch / "out", filter=filter).summary["counts"]["frames"]
            return per_frame * frames / (time.perf_counter() - began)

        return rate

    def compare(self, title: str, ours: Callable[[], float], theirs: Callable[[], float], rounds: int = 0) -> float:
        """The two take turns, so that both meet the same weather. Returns our median rate."""
        pairs = [(ours(), theirs()) for _ in range(rounds or self._rounds)]
        ratios = spread([first / second for first, second in pairs])
        first, second = (statistics.median(rates) for rates in zip(*pairs, strict=True))
        print(f"{title}: {ratios}; {first:,.0f} against {second:,.0f} a second", flush=True)
        return float(first)

    def files(self) -> None:
        arcs = self.process_rate("arc-200")
        self.compare("process / Stone Soup's UKF loop", arcs, self.stone_soup)
        self.compare("process / FilterPy's EKF loop", arcs, self.filterpy)
        self.compare("process --filter ukf / FilterPy's EKF loop", self.process_rate("arc-200", "ukf"), self.filterpy)
        self.compare(
            "unlabelled crowd / leo-200", self.process_rate("crowd", per_frame=6), self.process_rate("leo-200")
        )

    def scale(self) -> None:
        self.compare(
            "1,000 sensors and 5,000 tracks / 16 and 8", *map(self.process_rate, ("fleet", "leo-200")), rounds=2
        )

    def catalog_day(self) -> None:
        catalog_day(self._keep, min(self._rounds, 3))

    def growth(self) -> None:
        growth(self._keep, min(self._rounds, 3))

    def partitions(self) -> None:
        for title in partitions.SCENES:
            partitions.compare(title, min(self._rounds, 3), workers=2)

    def service(self) -> None:
        path = self.messages("arc-200")

        def served(workers: int) -> Callable[[], float]:
            return lambda: live.throughput(path, workers)["frames_per_s"]

        live.beside_release(path, self._release, self._rounds)
        self.compare("service / Stone Soup's UKF loop", served(2), self.stone_soup, rounds=3)
        self.compare("two workers / one", served(2), served(1), rounds=3)
        print("GET /v1/tracks with 5,000 tracks under load:", live.tracks_under_load(), flush=True)

    def release(self) -> None:
        rounds = process_times(self._release, self.messages("arc-200"), 3 * self._rounds)
        for place, measure in enumerate(("by the clock", "in CPU time")):
            now_s, then_s = (statistics.median(pair[side][place] for pair in rounds) for side in range(2))
            ratios = spread([then[place] / now[place] for now, then in rounds])
            print(f"process / the release, {measure}: {ratios}; {now_s:.2f} s against {then_s:.2f} s", flush=True)

    def start_up(self) -> None:
        out = ["--out", self._scratch / "out"]
        small = ["process", self.messages("pair", {"duration_s": 60}), *out]
        large = ["process", self.messages("arc-200"), *out]
        for title, arguments in (("--help", ["--help"]), ("process, 120 frames", small), ("process, arc-200", large)):
            seconds, sizes_mb = zip(*(run_command(THIS_CHECKOUT, arguments) for _ in range(self._rounds)), strict=True)
            print(f"{title}: {spread(seconds)} s, {max(sizes_mb):.0f} MB", flush=True)
        sides = THIS_CHECKOUT, self._release
        pairs = [[run_command(side, small, cold=True) for side in sides] for _ in range(min(self._rounds, 3))]
        now_s, then_s = (spread([pair[side][0] for pair in pairs], ".1f") for side in range(2))
        shares = spread([now[0] / then[0] for now, then in pairs])
        print(f"First run / the release's, in time: {shares}; {now_s} s against {then_s} s; {pairs[0][0][1]:.0f} MB")


def _one_object(path: Path) -> tuple[Records, Floats]:
    """One object's sightings from its first row on, and its state there."""
    step = Chain(Settings()).work(next(MessageFiles([path]).batches(10**5))[0], flush=True)
    row, sightings = step.results[-1].tracks[0], in_order(step.sightings.sightings)
    ours = np.flatnonzero((sightings["track"] == row["track"]) & (sightings["time_ns"] >= row["time_ns"]))
    return sightings.take(ours[:PEER_SIGHTINGS]), row["state"].copy()


def main() -> None:
    parts = ["release", "files", "scale", "service", "start_up", "catalog_day", "growth", "partitions"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--inputs", type=Path)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warm_up()
    print(f"{os.cpu_count()} cores. Each ratio is the median, with the least and the greatest.")
    with tempfile.TemporaryDirectory() as scratch:
        inputs = arguments.inputs and arguments.inputs.resolve()
        bench = Bench(Path(scratch), inputs, arguments.keep or Path(scratch), arguments.rounds)
        for part in arguments.only:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
