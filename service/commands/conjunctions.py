"""`boresight conjunctions`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from boresight.approaches.options import ScreeningOptions
from service.commands._options import OutFolderOption
from service.commands._screening_options import RadiusOption, ScreenDaysOption, ScreenWithinOption
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.commands._terminal import exit_if_any

_ROWS_SHOWN = 10


def command(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="CDMs; a folder that `process` wrote; or a catalog, against itself."),
    ],
    out: OutFolderOption,
    catalog: Annotated[
        Path | None, typer.Option("--catalog", help="TLEs or OMMs to screen the tracks against.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--start", metavar="TIME", help="When to screen from; the newest data by default.")
    ] = None,
    screen_days: ScreenDaysOption = ScreeningOptions.screen_days,
    screen_within_m: ScreenWithinOption = ScreeningOptions.screen_within_m,
    hard_body_radius_m: RadiusOption = None,
    space_weather: SpaceWeatherOption = None,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
) -> None:
    """Find close approaches, or read them from CDMs, and give each one's probability of collision.

    Example: boresight conjunctions results --catalog active.tle --out approaches
    """
    from boresight.approaches.run import CONJUNCTIONS_FILE, conjunctions

    problems: list[str] = []
    rows = conjunctions(
        inputs,
        out,
        catalog=catalog,
        start=start,
        screen_days=screen_days,
        screen_within_m=screen_within_m,
        hard_body_radius_m=hard_body_radius_m,
        space_weather=space_weather,
        earth_orientation=earth_orientation,
        leap_seconds=leap_seconds,
        on_problem=problems.append,
        on_note=print,
    )
    for row in sorted(rows, key=lambda row: (-row["probability"], row["miss_m"]))[:_ROWS_SHOWN]:
        print(_line(row), *row["notes"], sep="\n    ")
    alerts = sum(row["alert"] for row in rows)
    print(f"Close approaches: {len(rows):,}, with {alerts:,} to heed. Wrote {out / CONJUNCTIONS_FILE}")
    exit_if_any(problems)


def _line(row: dict[str, Any]) -> str:
    first, second = row["object_ids"]
    return (
        f"{row['time'][:19]}Z  {first} and {second}: {row['miss_m']:,.0f} m at {row['relative_speed_mps']:,.1f} m/s, "
        f"probability {row['probability']:.2e} by {row['method']} (2D: {row['probability_2d']:.2e})"
    )
