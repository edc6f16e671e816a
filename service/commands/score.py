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

    It scores the fused tracks, any smoothed.jsonl and predictions.jsonl, and the biases. A track belongs to the object
    that it names, or else to the nearest within the gate; with neither it is false. A misnamed one lies within the gate
    of one object and names another. NEES is the error squared in units of the covariance, and a row is far outside
    above 22.5. A bad covariance is not symmetric and positive definite.

    The pointing figures are medians over azimuth and elevation: the true bias, and the error that is left. The clock's
    error is the worst sensor's, at its last row.

    The catalog section covers the whole run, and gives each track to the nearest object, since close neighbours share a
    gate. A burn is found if its track declares one within a day; any other that is declared is false.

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
    "median_nees": "(5.3 if the covariance is consistent)",
    "mean_nees": "(6 if consistent)",
    "share_far_outside": "(0.001 if consistent)",
    "pointing_nees": "(1.4 if consistent)",
}
