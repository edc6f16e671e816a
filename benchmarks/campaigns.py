"""Objects found, names, burns, and the covariance now and a day ahead, over many draws of the simulated campaigns.

python -m benchmarks.campaigns [--draws N] [KIND ...]
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from boresight import predict, process, score
from boresight.astro.time import format_time
from boresight.simulation.satellite import simulate, write_files
from boresight.simulation.truth_files import TRUTH_FILE, read_truth

DAY_S = 86_400.0
# Fewer objects than the built-in campaigns have, where each is tracked by itself.
KINDS: dict[str, dict[str, Any]] = {
    "visits": {"objects.count": 2},
    "geo-keeping": {"objects.count": 6},
    "thrust": {"objects.count": 2},
    "storm": {"objects.count": 2},
    "discovery": {},
    "geo-catalog": {},
}
UNCUED_GATE_M = 50_000.0  # young tracks of high objects are kilometres off
COUNTS = ("objects", "objects_found", "false_tracks", "duplicate_tracks", "wrong_names", "burns", "burns_found")


def one_draw(kind: str, seed: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(simulate(kind, KINDS[kind] | {"seed": seed}), folder)
        return figures_of(folder)


def figures_of(folder: Path) -> dict[str, float]:
    """The first day is left for the tracks to settle. The truth goes on for a day after the last message."""
    catalog = next(folder.glob("*.tle"), None)
    run = process(folder / "messages.jsonl.gz", folder / "out", catalog=catalog)
    end_ns = read_truth(folder / TRUTH_FILE).states["time_ns"].max()
    predict(run.out, format_time(end_ns), run.out / "predictions.jsonl")
    found = score(folder, run.out, skip_s=DAY_S, gate_m=UNCUED_GATE_M)
    figures = {name: found["catalog"][name] for name in (*COUNTS, "false_burns")}
    kinds = [event["kind"] for event in run.rows("events")]
    figures |= {kind: kinds.count(kind) for kind in ("thrust_started", "thrust_stopped", "track_restarted")}
    for when, rows in (("now", "tracks"), ("ahead", "predictions")):
        for name in ("median_error_m", "median_nees", "share_far_outside"):
            value = found[rows][name]
            figures[f"{when} {name}"] = np.nan if value is None else value
    return figures


def report(kind: str, draws: list[dict[str, float]]) -> None:
    column = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    totals = ", ".join(f"{name} {values.sum()}" for name, values in column.items() if " " not in name)
    print(f"{kind}, {len(draws)} draws: {totals}")
    for when in ("now", "ahead"):
        errors_m, nees = column[f"{when} median_error_m"], column[f"{when} median_nees"]
        print(
            f"  {when}: median error {np.nanmedian(errors_m):.0f} m; median NEES {np.nanmedian(nees):.1f}"
            f" (draws from {np.nanmin(nees):.1f} to {np.nanmax(nees):.1f});"
            f" {np.nanmean(column[f'{when} share_far_outside']):.1%} far outside",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", default=list(KINDS), help=", ".join(KINDS))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(KINDS):
        parser.error(f"no such kind: {', '.join(sorted(unknown))}")
    with ProcessPoolExecutor(arguments.processes) as pool:
        for kind in arguments.kinds:
            report(kind, list(pool.map(one_draw, repeat(kind), range(1, arguments.draws + 1))))


if __name__ == "__main__":
    main()
