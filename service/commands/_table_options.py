"""The options that replace the tables that age."""

from pathlib import Path
from typing import Annotated

import typer

EarthOrientationOption = Annotated[
    Path | None,
    typer.Option("--earth-orientation", help="The IERS's finals2000A or EOP C04, in place of the installed table."),
]
LeapSecondsOption = Annotated[
    Path | None,
    typer.Option("--leap-seconds", help="Leap_Second.dat or leap-seconds.list, in place of the installed list."),
]
SpaceWeatherOption = Annotated[
    Path | None,
    typer.Option("--space-weather", help="CelesTrak's table, as text or CSV, in place of the installed copy."),
]
