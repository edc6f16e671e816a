"""`boresight score`."""

from pathlib import Path
from typing import Annotated

import typer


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
    import orjson

    from boresight.simulation.score import score

    figures = score(truth, results, skip_s=skip_s, gate_m=gate_m)
    if as_json:
        print(orjson.dumps(figures, option=orjson.OPT_INDENT_2).decode())
        return
    print(f"Scored from {figures.pop('from')}")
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
