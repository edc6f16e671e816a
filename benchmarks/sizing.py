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
from benchmarks.driving import bodies, read_lines, simulated_lines
from benchmarks.partitions import SCENES, rows_of_process, run
from boresight.arrays import Records
from boresight.batches import Unlabelled
from boresight.formats.decode import decode_packed, validate_body
from boresight.formats.elements import parse_elements
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.records import CUE, SECOND_NS, key_of
from boresight.settings import Settings
from boresight.simulation.orbits import catalog_states
from boresight.simulation.satellite import CATALOG_FILE, MESSAGES_FILE
from boresight.simulation.scenario import Objects
from workers.bus.entries import as_array

OBJECTS, CAMERAS, FRAMES_A_VISIT = 100_000, 1000, 6
SLICE = Part(objects=1000, cameras=10, days=0.25, revisit_s=6000)
UNKNOWN_SHARE = 0.05
"""Of the visits: those that show an object with no track and no entry."""
TIMED_S = 1800
# So many unlinked tracklets that the later searches have all the partners that they may.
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
    packed = [message for body in bodies(lines, 1000) for _, message in validate_body(body, "application/x-ndjson")[0]]
    whole = CalibrateStage(Settings(), {}).work(decode_packed([as_array(packed)], [0])[0], flush=True)[1]
    start_ns = int(whole.frames["time_ns"].min()) + 2 * SLICE.revisit_s * SECOND_NS
    middle_ns, end_ns = start_ns + TIMED_S * SECOND_NS, start_ns + 2 * TIMED_S * SECOND_NS
    checkpoint: dict[str, bytes] = {}
    stage = AssociateStage(Settings(max_tracks=2 * OBJECTS), checkpoint)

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
    size = sum(map(len, checkpoint.values()))
    return Settling((busy_s - idle_s) / len(busy.frames), (idle_s - batch_s) / TIMED_S, batch_s, size)


def _between(whole: Unlabelled, start_ns: int, end_ns: int) -> Unlabelled:
    kept = (whole.frames["time_ns"] >= start_ns) & (whole.frames["time_ns"] < end_ns)
    detections: Records = whole.detections[kept[whole.detections["frame"]]]
    detections["frame"] = (np.cumsum(kept) - 1)[detections["frame"]]
    return Unlabelled(whole.frames[kept], detections, progress=dict.fromkeys(whole.progress, end_ns), names=whole.names)


def _other_objects(time_ns: int) -> tuple[Unlabelled, str]:
    count, first = OBJECTS - SLICE.objects, 20_001
    members = Objects(altitude_m=[450e3, 1500e3]).members(count)
    states, entries = catalog_states(members, first, time_ns, np.random.default_rng(1))
    names, cues = {key_of(str(number)): str(number) for number in range(first, first + count)}, np.zeros(count, CUE)
    cues["track"] = cues["object"] = list(names)
    cues["time_ns"], cues["state"], cues["covariance"] = time_ns, states, np.diag(np.repeat([100.0, 0.1], 3) ** 2)
    return Unlabelled(cues=cues, names=names), "".join(entries)


def _line(title: str, each_s: float, unit: str, rate: float) -> float:
    """Prints a cost and returns the cores that it takes, at `rate` units a second."""
    print(f"  {title:<48}{1e3 * each_s:>9.3f} ms a {unit:<7}{rate * each_s:>7.2f} cores", flush=True)
    return rate * each_s


def report(keep: Path) -> None:
    folder = SLICE.folder(keep, 0)
    lines, catalog = read_lines(folder / MESSAGES_FILE), (folder / CATALOG_FILE).read_text()
    rows_of_process(simulated_lines("discovery", {"objects.count": 2}))  # compiles all that the workers will need
    settling, live = settling_costs(lines, catalog), run(lines, 1, catalog.encode())
    rate = live.frames / (SLICE.days * DAY_S) * CAMERAS / SLICE.cameras
    print(f"{OBJECTS:,} objects and {CAMERAS:,} cameras, {rate:.0f} frames a second:")
    costs_s = {name: live.stage_s(name) for name in ("gateway", "server", "calibrate", "search", "track")}
    stages_s = sum(map(live.stage_s, ("calibrate", "associate", "search", "track")))
    costs_s["the workers' reading, committing and archiving"] = live.workers_s - stages_s
    cores = sum(_line(name, cost_s / live.frames, "frame", rate) for name, cost_s in costs_s.items())
    cores += _line("associate, in one partition", settling.a_frame, "frame", rate)
    fixed = _line("  its upkeep", settling.a_second, "second", 1) + _line(
        "  its checkpoint", settling.a_batch, "batch", 1
    )
    most = (1.0 - fixed) / settling.a_frame
    print(
        f"In all {cores + fixed:.2f} cores. The associate partition fills one at {CAMERAS * most / rate:,.0f} cameras."
    )
    hourly = sum(size for name, size in live.checkpoint_bytes.items() if "track" in name) / live.frames * rate * 3600
    print(f"Checkpoints: associate {settling.checkpoint_bytes / 1e9:.2f} GB, tracks {hourly / 1e9:.2f} GB an hour")
    _report_extras(rate)


def _report_extras(rate: float) -> None:
    searched = run(simulated_lines("visits", FULL_POOL), 1)
    print(f"If {UNKNOWN_SHARE:.0%} of the visits show an unknown object, add:")
    for stage in ("search", "associate"):
        _line(stage, searched.stage_s(stage) / searched.searches, "search", UNKNOWN_SHARE * rate / FRAMES_A_VISIT)
    scenario, changes = SCENES["clutter"]
    sifted = run(simulated_lines(scenario, changes | SHORT_CLUTTER), 1)
    print(f"If every frame has {changes['sensors.false_detections']} false detections, add:")
    for stage in ("gateway", "server", "calibrate", "associate"):
        _line(stage, sifted.stage_s(stage) / sifted.frames, "frame", rate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path, help="a folder in which the simulated input is kept for the next run")
    with tempfile.TemporaryDirectory() as scratch:
        report(parser.parse_args().keep or Path(scratch))


if __name__ == "__main__":
    main()
