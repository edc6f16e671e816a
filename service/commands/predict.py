"""`boresight predict`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands._options import FolderArgument
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.commands._terminal import exit_if_any, warn


def command(
    folder: FolderArgument,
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
    rows = predict(
        folder,
        at,
        out,
        space_weather=space_weather,
        earth_orientation=earth_orientation,
        leap_seconds=leap_seconds,
        on_problem=problems.append,
        on_warning=warn,
    )
    print(f"Tracks predicted: {len(rows):,}. Wrote {out}")
    exit_if_any(problems)
