"""The machines that 100,000 unlabelled objects and 1,000 cameras need, from the measured cost of each stage.

    python -m benchmarks.sizing [--keep DIR]

A hundredth of that network, a thousand objects and ten cameras, runs through the live service for six hours. Each
camera makes a visit of six frames a minute. The costs of all stages but one grow with the frames. That of the associate
partition also grows with the objects, so it is measured again among 100,000. Linux only.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.catalog_days import DAY_S, Part
from benchmarks.driving import read_lines, simulated_lines
from benchmarks.partitions import SCENES, rows_of_process, run
from boresight.arrays import Records
from boresight.batches import Unlabelled
from boresight.formats.decode import decode_lines
from boresight.formats.elements import parse_elements
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.records import CUE, SECOND_NS, key_of
from boresight.settings import Settings
from boresight.simulation.orbits import catalog_states
from boresight.simulation.satellite import CATALOG_FILE, MESSAGES_FILE
from boresight.simulation.scenario import Objects

OBJECTS, CAMERAS, FRAMES_A_VISIT = 100_000, 1000, 6
SLICE = Part(objects=1000, cameras=10, days=0.25, revisit_s=6000)
UNKNOWN_SHARE = 0.05
"""Of the visits: those that show an object with no track and no entry."""
TIMED_S = 1800
# So many unlinked tracklets that most searches have all the partners that they may.
FULL_POOL = {"duration_s": 1500, "truth_after_s": 0, "objects.count": 400, "objects.cue": None, "sensors.count": 16}
FULL_POOL |= {"objects.labelled": False, "gravity_degree": 8}
SHORT_CLUTTER = {"groups": 4, "duration_s": 60}


class Settling(NamedTuple):
    """The associate partition's CPU time, in seconds, and the size of its checkpoint."""

    a_frame: float
    a_second: float
    """Of data, for upkeep."""
    a_batch: float
    checkpoint_bytes: int


def settling_costs(lines: list[bytes], catalog: str) -> Settling:
    """Once the slice's objects have tracks, the rest join as cues and entries, which no camera detects."""
    whole = CalibrateStage(Settings(), {}).work(decode_lines(b"\n".join(lines)), flush=True)[1]
    start_ns = int(whole.frames["time_ns"].min()) + 2 * SLICE.revisit_s * SECOND_NS
    middle_ns, end_ns = start_ns + TIMED_S * SECOND_NS, start_ns + 2 * TIMED_S * SECOND_NS
    shelf: dict[str, bytes] = {}
    stage = AssociateStage(Settings(max_tracks=2 * OBJECTS), shelf)

    def cpu_s(batch: Unlabelled) -> float:
        began = time.process_time()
        stage.work(batch, caught_up=True)
        return time.process_time() - began

    stage.set_catalog(parse_elements(catalog.encode(), "the catalog"))
    cpu_s(_between(whole, 0, start_ns - 600 * SECOND_NS))
    others, entries = _other_objects(start_ns - 600 * SECOND_NS)
    stage.set_catalog(parse_elements((catalog + entries).encode(), "the catalog"))
    cpu_s(others)
    cpu_s(_between(whole, start_ns - 600 * SECOND_NS, start_ns))
    busy, idle = _between(whole, start_ns, middle_ns), _between(whole, middle_ns, end_ns)
    idle.detections = idle.detections[:0]
    busy_s, idle_s, batch_s = cpu_s(busy), cpu_s(idle), min(cpu_s(Unlabelled()) for _ in range(3))
    size = sum(map(len, shelf.values()))
    return Settling((busy_s - idle_s) / len(busy.frames), (idle_s - batch_s) / TIMED_S, batch_s, size)


def _between(whole: Unlabelled, start_ns: int, end_ns: int) -> Unlabelled:
    kept = (whole.frames["time_ns"] >= start_ns) & (whole.frames["time_ns"] < end_ns)
    detections: Records = whole.detections[kept[whole.detections["frame"]]]
    detections["frame"] = (np.cumsum(kept) - 1)[detections["frame"]]
    return Unlabelled(whole.frames[kept], detections, progress=dict.fromkeys(whole.progress, end_ns), names=whole.names)


def _other_objects(time_ns: int) -> tuple[Unlabelled, str]:
    count, first = OBJECTS - SLICE.objects, 20_001
    members = Objects(altitude_m=(450e3, 1500e3)).members(count)
    states, entries = catalog_states(members, first, time_ns, np.random.default_rng(1))
    names, cues = {key_of(str(number)): str(number) for number in range(first, first + count)}, np.zeros(count, CUE)
    cues["track"] = cues["object"] = list(names)
    cues["time_ns"], cues["state"], cues["covariance"] = time_ns, states, np.diag(np.repeat([100.0, 0.1], 3) ** 2)
    return Unlabelled(cues=cues, names=names), "".join(entries)


def _line(title: str, cost: str, cores: float) -> float:
    print(f"  {title:<52}{cost:>22}{cores:>8.2f} cores", flush=True)
    return cores


def report(keep: Path) -> None:
    folder = SLICE.folder(keep, 0)
    lines, catalog = read_lines(folder / MESSAGES_FILE), (folder / CATALOG_FILE).read_text()
    unknown, cluttered = simulated_lines("visits", FULL_POOL), simulated_lines("clutter", SCENES["clutter"][1] | SHORT_CLUTTER)
    settling = settling_costs(lines, catalog)
    rows_of_process(simulated_lines("discovery", {"objects.count": 2}))  # compiles all that the workers will need
    live = run(lines, 1, catalog.encode())
    rate = live.frames / (SLICE.days * DAY_S) * CAMERAS / SLICE.cameras
    print(f"{OBJECTS:,} objects and {CAMERAS:,} cameras, {rate:.0f} frames a second:")
    stages_s = sum(map(live.stage_s, ("calibrate", "associate", "search", "track")))
    costs_s = {name: live.stage_s(name) for name in ("gateway", "server", "calibrate", "search", "track")}
    costs_s["the workers' reading, committing and archiving"] = live.workers_s - stages_s
    cores = sum(_line(name, f"{1e6 * s / live.frames:.0f} us a frame", rate * s / live.frames) for name, s in costs_s.items())
    serial = _line("associate, in one partition", f"{1e6 * settling.a_frame:.0f} us a frame", rate * settling.a_frame)
    serial += _line("  its upkeep", f"{1e3 * settling.a_second:.1f} ms a second", settling.a_second)
    serial += _line("  its checkpoint, at a batch a second", f"{1e3 * settling.a_batch:.0f} ms a batch", settling.a_batch)
    _line("in all", "", cores + serial)
    most = (1.0 - settling.a_second - settling.a_batch) / settling.a_frame
    print(f"  The associate partition fills its core at {most:,.0f} frames a second: {CAMERAS * most / rate:,.0f} cameras")

    searched, searches = run(unknown, 1), UNKNOWN_SHARE * rate / FRAMES_A_VISIT
    print(f"If {UNKNOWN_SHARE:.0%} of the visits show an unknown object, add:")
    for stage in ("search", "associate"):
        each_s = searched.stage_s(stage) / searched.searches
        _line(stage, f"{1e3 * each_s:.1f} ms a search", searches * each_s)
    sifted = run(cluttered, 1)
    print(f"If every frame has {SCENES['clutter'][1]['sensors.false_detections']} false detections, add:")
    for stage in ("gateway", "server", "calibrate", "associate"):
        each_s = sifted.stage_s(stage) / sifted.frames
        _line(stage, f"{1e3 * each_s:.1f} ms a frame", rate * each_s)

    tracks_bytes = sum(size for name, size in live.checkpoint_bytes.items() if name.startswith("track"))
    print(f"Checkpoints in the server: associate {settling.checkpoint_bytes / 1e9:.1f} GB,", end=" ")
    print(f"tracks {tracks_bytes / live.frames * rate * 3600 / 1e9:.1f} GB for each hour of --max-pass-delay-s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path, help="a folder in which the simulated input is kept for the next run")
    with tempfile.TemporaryDirectory() as scratch:
        report(parser.parse_args().keep or Path(scratch))


if __name__ == "__main__":
    main()
