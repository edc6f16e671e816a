"""`boresight predict`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from boresight.errors import SOME_REJECTED
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `process` wrote.")],
    at: Annotated[str, typer.Option("--at", metavar="TIME", help="ISO 8601; UTC unless it has an offset.")],
    out: Annotated[Path, typer.Option("--out", help="FILE.jsonl, for a track row of each track.")],
    space_weather: SpaceWeatherOption = None,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
) -> None:
    """Predict every track to one time, with its own drag, light pressure and thrust.

    Example: boresight predict results --at 2026-03-15T09:00:00Z --out tomorrow.jsonl
    """
    from boresight.pipeline.predict import predict

    problems: list[str] = []
    complain = partial(print, file=sys.stderr)
    rows = predict(
        folder,
        at,
        out,
        space_weather=space_weather,
        earth_orientation=earth_orientation,
        leap_seconds=leap_seconds,
        on_problem=problems.append,
        on_warning=complain,
    )
    print(f"Tracks predicted: {len(rows):,}. Wrote {out}")
    if problems:
        complain(*problems, sep="\n")
        raise typer.Exit(SOME_REJECTED)
