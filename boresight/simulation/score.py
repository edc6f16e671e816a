"""Scores a folder of results against the truth that the simulator wrote."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from boresight.astro.time import format_time
from boresight.errors import UserError
from boresight.files.paths import PathLike
from boresight.simulation.scoring import DECLARED_BURN, GATE_M, score_biases, score_catalog, score_tracks
from boresight.simulation.truth_files import TRUTH_FILE, read_biases, read_declared_burns, read_tracks, read_truth


def score(
    truth: PathLike,
    results: PathLike,
    *,
    skip_s: float | None = None,
    gate_m: float = GATE_M,
) -> dict[str, Any]:
    """The figures of `tracks`, `smoothed`, `predictions`, `catalog` and `biases`, and the time they count `from`."""
    truth, results = Path(truth), Path(results)
    if skip_s is not None and not 0 <= skip_s < 1e9:
        raise UserError("--skip-s: must be a number of seconds, 0 or more")
    if not gate_m > 0:
        raise UserError("--gate-m: must be above 0")
    if not (results / "tracks.jsonl").is_file():
        raise UserError(f"{results}: holds no tracks.jsonl; give the truth first, then the folder that process wrote")
    known = read_truth(truth / TRUTH_FILE if truth.is_dir() else truth)
    times_ns = np.concatenate([known.states["time_ns"], known.biases["time_ns"]])
    from_ns = int(times_ns.min()) + round(min(300e9, np.ptp(times_ns) // 6) if skip_s is None else skip_s * 1e9)
    rows = {
        name: read_tracks(path)
        for name in ("tracks", "smoothed", "predictions")
        if (path := results / f"{name}.jsonl").is_file()
    }
    figures = {name: asdict(score_tracks(some, known, from_ns, gate_m)) for name, some in rows.items()}
    events = results / "events.jsonl"
    declared = read_declared_burns(events) if events.is_file() else np.empty(0, DECLARED_BURN)
    figures["catalog"] = asdict(score_catalog(rows["tracks"], declared, known, gate_m))
    figures["biases"] = asdict(score_biases(read_biases(results / "biases.jsonl"), known, from_ns))
    return {"from": format_time(from_ns), **figures}
