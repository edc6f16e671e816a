"""`boresight study`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="stars, imagers, terrain, radar, or a scenario file.")],
    out: Annotated[Path, typer.Option("--out", help="The folder for results.json and report.html.")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer runs and cases, in under a minute.")] = False,
    seed: Annotated[int, typer.Option("--seed", min=0, max=2**63 - 1, help="Fixes every random draw.")] = 0,
    runs: Annotated[int | None, typer.Option("--runs", min=1, help="Runs a case, if not the study's own.")] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep",
            metavar="SETTING=A,B,C",
            help="Measure the main figures at each value. One value just changes the setting. May be repeated.",
        ),
    ] = None,
) -> None:
    """Find by Monte Carlo what accuracy a design gives, and check the papers' claims.

    A scenario's setting is swept by its dotted name, such as sensors.noise_rad or objects.burns.1.along_mps; `filter`
    and `scored_from_share` can be swept too. A built-in study's report lists its own settings. All cases meet the same
    random draws, whatever the number of cores. results.json holds the `settings`, `claims`, `tables` and `plots`.

    Example: boresight study terrain --quick --sweep separation_deg=0,45,90 --out terrain
    """
    from boresight.studies.run import study

    findings = study(name, out, quick=quick, seed=seed, runs=runs, sweeps=sweep or ())
    for claim in findings.claims:
        print(f"holds        {claim.statement}" if claim.holds else f"falls short  {claim.statement} {claim.reason}")
    print(f"Wrote {out / 'report.html'} and {out / 'results.json'}")
