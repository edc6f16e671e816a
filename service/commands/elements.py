"""`boresight elements`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from boresight.orbits.filters import REGIMES
from service.commands._options import FolderArgument
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.commands._terminal import exit_if_any

Range = Annotated[str | None, typer.Option(metavar="LEAST:MOST", help="Only these; either end may be left out.")]
_COLUMNS = (
    ("Perigee km", "perigee_height_m", 1e-3, 1),
    ("Apogee km", "apogee_height_m", 1e-3, 1),
    ("Period min", "period_s", 1 / 60, 2),
    ("Incl. deg", "inclination_rad", 180 / math.pi, 3),
    ("East deg", "longitude_rad", 180 / math.pi, 2),
)


def command(
    folder: FolderArgument,
    out: Annotated[
        Path | None, typer.Option("--out", help="FILE.jsonl, or FILE.tle or FILE.omm for a catalog of SGP4 elements.")
    ] = None,
    search: Annotated[str | None, typer.Option(help="Words that the track's or the object's id must hold.")] = None,
    regime: Annotated[str | None, typer.Option(help=f"One of {', '.join(REGIMES)}.")] = None,
    perigee_height_m: Range = None,
    apogee_height_m: Range = None,
    period_s: Range = None,
    eccentricity: Range = None,
    inclination_deg: Range = None,
    longitude_deg: Range = None,
    space_weather: SpaceWeatherOption = None,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
) -> None:
    """List the tracks' orbits, or write them as a catalog of TLEs or OMMs.

    Example: boresight elements results --regime geo --longitude-deg 10:30 --out belt.tle
    """
    from boresight.orbits.run import elements

    problems: list[str] = []
    rows = elements(
        folder,
        out,
        space_weather=space_weather,
        earth_orientation=earth_orientation,
        leap_seconds=leap_seconds,
        on_problem=problems.append,
        search=search,
        regime=regime,
        perigee_height_m=perigee_height_m,
        apogee_height_m=apogee_height_m,
        period_s=period_s,
        eccentricity=eccentricity,
        inclination_deg=inclination_deg,
        longitude_deg=longitude_deg,
    )
    if rows and not out:
        _print_table(rows)
    if fitted := [row for row in rows if "fit" in row]:
        worst = max(fitted, key=lambda row: row["fit"]["worst_error_m"])
        print(f"The worst fit is of {worst['track_id']}: {worst['fit']['text']}")
    print(f"Tracks that match: {len(rows):,}." + (f" Wrote {out}" if out else ""))
    exit_if_any(problems)


def _print_table(rows: list[dict[str, Any]]) -> None:
    width = max(len("Track"), *(len(row["track_id"]) for row in rows))
    print(f"{'Track':{width}}  {'Regime':10}", *(f"{title:>11}" for title, *_ in _COLUMNS), " Object")
    for row in rows:
        cells = (
            "-" if row[name] is None else f"{row[name] * scale:,.{places}f}" for _, name, scale, places in _COLUMNS
        )
        start = f"{row['track_id']:{width}}  {row['regime']:10}"
        print(start, *(f"{cell:>11}" for cell in cells), "", row["object_id"] or "-")
