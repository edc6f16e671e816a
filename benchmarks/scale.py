"""A day of 20,000 objects, and what ten times the objects, the sensors or the days cost.

python -m benchmarks.scale [--keep DIR] [--rounds N] [--only PART...]

The input takes some ten minutes to simulate, so give a folder to keep it in. Costs are CPU time, start-up aside.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.associations import Scene
from benchmarks.catalog_days import DAY_S, Part, accuracy, gather
from benchmarks.spreads import spread
from boresight.batches import Unlabelled
from boresight.formats.elements import ElementSet, parse_elements
from boresight.pipeline.process import process
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.pipeline.warm_up import warm_up
from boresight.settings import Settings
from boresight.simulation.orbits import catalog_states
from boresight.simulation.satellite import simulate

PARTS = 20
STAGES = {"calibrate": CalibrateStage, "associate": AssociateStage}
_TENFOLD = {
    "objects": (Part(objects=100), Part()),
    "sensors, and so the visits": (Part(100, cameras=2), Part(100, cameras=20, revisit_s=2160)),
    # On the first day, few of the sensors' own tracks have a gap to cross yet.
    "days, from the first": (Part(100), Part(100, days=10)),
    # Even the shorter of these fills several batches, which is what memory depends on at first.
    "days, with frequent visits": (Part(25, days=2, revisit_s=1200), Part(25, days=20, revisit_s=1200)),
}
_ONE_FIELD = {
    "sensors.field_deg": 8,
    "sensors.limiting_magnitude": 6,
    "objects.crowd_spread_m": 6e4,
    "objects.crowd_spread_mps": 100,
}
_STARTS: dict[str, Callable[[int], dict[str, Any]]] = {
    "objects, all in one field": lambda count: _ONE_FIELD | {"objects.count": count},
    "objects and sensors at once": lambda count: {"objects.count": 5, "groups": count // 5},
}


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mb: float
    stages_s: dict[str, float]

    def __str__(self) -> str:
        stages = ", ".join(f"{name} {cpu_s:.1f}" for name, cpu_s in self.stages_s.items())
        rest_s = self.cpu_s - sum(self.stages_s.values())
        stages += f", track and files {rest_s:.1f}"
        return f"{self.cpu_s:.1f} s of CPU ({stages}) in {self.wall_s:.1f} s, {self.peak_mb:,.0f} MB"


def catalog_day(keep: Path, rounds: int) -> None:
    """The large run is made once, and set against each of the small ones before and after it."""
    folders = [Part().folder(keep, number) for number in range(PARTS)]
    few = folders[: PARTS // 10]
    with tempfile.TemporaryDirectory(dir=keep) as scratch:
        small_out, large_out = Path(scratch, "small"), Path(scratch, "large")
        small = [cost_of(few, small_out) for _ in range(-(-rounds // 2))]
        large = cost_of(folders, large_out)
        small += [cost_of(few, small_out) for _ in range(rounds // 2)]
        few_objects, objects = (f"{len(some) * Part().objects:,} objects" for some in (few, folders))
        print(f"A day of {few_objects}: {small[0]}\n  {accuracy(few, small_out)}")
        print(f"A day of {objects}: {large}; {DAY_S / large.wall_s:.0f} times real time")
        print(
            f"  {accuracy(folders, large_out)}\n  the same {few_objects}: {accuracy(few, large_out, among_others=True)}"
        )
    print(f"Ten times the objects and sensors: {spread([large.cpu_s / one.cpu_s for one in small])}", flush=True)


def growth(keep: Path, rounds: int) -> None:
    for title, parts in _TENFOLD.items():
        folders = [[part.folder(keep, 0)] for part in parts]
        with tempfile.TemporaryDirectory(dir=keep) as scratch:
            pairs = [[cost_of(one, Path(scratch)) for one in folders] for _ in range(rounds)]
            print(f"Ten times the {title}: {spread([large.cpu_s / small.cpu_s for small, large in pairs])}")
            print("  {}\n  {}".format(*pairs[-1]), accuracy(folders[1], Path(scratch)), sep="\n  ")
    starting(keep, rounds)


def starting(_: Path, rounds: int) -> None:
    """Association alone. The objects all appear at once, before any camera has found its stars."""
    warm_up()
    for title, layout in _STARTS.items():
        small, large = (Scene("crowd", layout(count) | {"duration_s": 45}).cut(5.0) for count in (100, 1000))
        _compare(f"{title}, started with no catalog", partial(_associate, small), partial(_associate, large), rounds)
    survey = {"objects.count": 2000, "gravity_degree": 8}
    simulation, scene = simulate("survey", survey), Scene("survey", survey)
    # The other entries are in the same kinds of orbit, and so get in the way as real ones would.
    members = simulation.scenario.objects.members(28_000)
    _, others = catalog_states(members, 50_001, scene.start_ns, np.random.default_rng(1))
    entries = parse_elements((simulation.catalog + "".join(others)).encode(), "the catalog").entries
    few, many = (partial(_associate, scene.batches, some) for some in (entries[:3000], entries))
    _compare("entries of a catalog, up to 30,000", few, many, rounds)


def _compare(
    title: str, small: Callable[[], tuple[float, int]], large: Callable[[], tuple[float, int]], rounds: int
) -> None:
    (_, few), (_, many) = small(), large()  # this also loads the kernels
    pairs = [(small()[0], large()[0]) for _ in range(rounds)]
    small_s, large_s = (statistics.median(side) for side in zip(*pairs, strict=True))
    ratios = spread([second / first for first, second in pairs])
    print(f"Ten times the {title}: {ratios}; {few} tracks in {small_s:.2f} s, {many} in {large_s:.2f} s", flush=True)


def _associate(batches: list[Unlabelled], entries: list[ElementSet] | None = None) -> tuple[float, int]:
    """The cost, and the number of tracks."""
    stage, tracks = AssociateStage(Settings(), {}), set()
    stage.set_catalog(entries or [])
    began_s = time.process_time()
    for batch in batches:
        tracks.update(np.unique(stage.work(batch, caught_up=True)[0].sightings["track"]).tolist())
    return time.process_time() - began_s, len(tracks)


def cost_of(folders: list[Path], out: Path) -> Cost:
    """In a new process, whose peak of memory is its own."""
    out.mkdir(exist_ok=True)
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_process, *gather(folders, out), out).result()


def _process(inputs: list[Path], catalog: Path, out: Path) -> Cost:
    warm_up()
    stages_s = Counter[str]()
    for name, stage in STAGES.items():
        stage.work = _timed(stage.work, stages_s, name)
    began_s, began = time.process_time(), time.perf_counter()
    process(inputs, out, catalog=catalog)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.process_time() - began_s, time.perf_counter() - began, peak_mb, dict(stages_s))


def _timed(work: Callable[..., Any], totals_s: Any, name: str) -> Callable[..., Any]:
    def timed(*arguments: Any, **named: Any) -> Any:
        began_s, result = time.thread_time(), work(*arguments, **named)
        totals_s[name] += time.thread_time() - began_s
        return result

    return timed


def main() -> None:
    parts = {part.__name__: part for part in (catalog_day, growth, starting)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=parts, default=["catalog_day", "growth"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only:
            parts[name](arguments.keep or Path(scratch), arguments.rounds)


if __name__ == "__main__":
    main()
