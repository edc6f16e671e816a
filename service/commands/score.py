"""`boresight score`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from schemas.errors import UserError


def command(
    truth: Annotated[Path, typer.Argument(help="A folder that simulate wrote, or a truth file.")],
    results: Annotated[Path, typer.Argument(help="A folder that process wrote.")],
    skip_s: Annotated[
        float | None,
        typer.Option(help="Leave out this much of the start. [default: a sixth of the run, at most 300 s]"),
    ] = None,
    gate_m: Annotated[float, typer.Option(help="A track further than this from every object is false.")] = 3000.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Score a run against the truth: errors, NEES, bias errors and false tracks.

    Example: boresight score simulated results
    """
    import numpy as np
    import orjson

    from boresight.analysis.scoring import score_biases, score_tracks
    from boresight.astro.time import format_time
    from workers.truth_files import TRUTH_FILE, read_biases, read_tracks, read_truth

    if skip_s is not None and not 0 <= skip_s < 1e9:
        raise UserError("--skip-s: must be a number of seconds, 0 or more")
    if not gate_m > 0:
        raise UserError("--gate-m: must be above 0")
    if not (results / "tracks.jsonl").is_file():
        raise UserError(f"{results}: holds no tracks.jsonl; give the truth first, then the folder that process wrote")
    known = read_truth(truth / TRUTH_FILE if truth.is_dir() else truth)
    times_ns = np.concatenate([known.states["time_ns"], known.biases["time_ns"]])
    from_ns = int(times_ns.min()) + round(min(300e9, np.ptp(times_ns) // 6) if skip_s is None else skip_s * 1e9)
    figures = {
        name: asdict(score_tracks(read_tracks(results / f"{name}.jsonl"), known, from_ns, gate_m))
        for name in ("tracks", "smoothed")
        if (results / f"{name}.jsonl").is_file()
    }
    figures["biases"] = asdict(score_biases(read_biases(results / "biases.jsonl"), known, from_ns))
    if as_json:
        print(orjson.dumps({"from": format_time(from_ns), **figures}, option=orjson.OPT_INDENT_2).decode())
        return
    print(f"Scored from {format_time(from_ns)}")
    for section, values in figures.items():
        print(section)
        for name, value in values.items():
            shown = "-" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
            print(f"  {name:<20}{shown:>12}  {_IDEALS.get(name, '')}".rstrip())


_IDEALS = {
    "median_nees": "(5.3 if the covariance is honest)",
    "mean_nees": "(6 if honest)",
    "share_far_outside": "(0.001 if honest)",
    "pointing_nees": "(1.4 if honest)",
}
