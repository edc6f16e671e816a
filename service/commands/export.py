"""`boresight export`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands._options import FolderArgument
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.commands._terminal import warn


def command(
    folder: FolderArgument,
    track: Annotated[str, typer.Option("--track", help="A track's id, or its object's.")],
    out: Annotated[
        Path,
        typer.Option("--out", help="FILE.oem, FILE.tdm, FILE.tle or FILE.omm; add .xml for XML."),
    ],
    smoothed: Annotated[bool, typer.Option("--smoothed", help="The states that `process --smooth` wrote.")] = False,
    predict_to: Annotated[
        str | None,
        typer.Option("--predict-to", metavar="TIME", help="Carry an OEM on to this time, at most 7 days ahead."),
    ] = None,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
    space_weather: SpaceWeatherOption = None,
) -> None:
    """Write a track as a CCSDS OEM with covariance, its star-corrected sightings as a TDM, or fitted SGP4 elements.

    Example: boresight export results --track object-1 --out object-1.oem
    """
    from boresight.orbits.export import export

    for path in export(
        folder,
        track,
        out,
        smoothed=smoothed,
        predict_to=predict_to,
        earth_orientation=earth_orientation,
        leap_seconds=leap_seconds,
        space_weather=space_weather,
        on_note=print,
        on_warning=warn,
    ):
        print(f"Wrote {path}")
