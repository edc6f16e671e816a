"""The options that say what a file of sightings does not."""

from typing import Annotated

import typer

from boresight.errors import UserError
from boresight.formats.options import FileOptions

INPUTS_HELP = "Files or folders of messages: JSON, TDM, CSV, IOD, MPC, CRD, CPF, OPM or archives; plain or .gz."

ColumnOption = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME=HEADING", help="A CSV's column, such as ra_deg=Alpha. May be repeated."),
]
SensorOption = Annotated[str | None, typer.Option("--sensor", help="The sensor of a CSV that names none.")]
ObjectOption = Annotated[
    str | None, typer.Option("--object", help="The object of a CSV that names none, and of an OPM.")
]
TimeScaleOption = Annotated[
    str | None, typer.Option("--time-scale", help="Of a CSV's times: UTC, TAI, GPS, TT, or such as UTC+10:00.")
]


def file_options(
    columns: list[str] | None, sensor_id: str | None, object_id: str | None, time_scale: str | None
) -> FileOptions:
    mapping = {}
    for text in columns or ():
        name, _, heading = text.partition("=")
        if not (name and heading):
            raise UserError(f"--column {text[:80]}: must be NAME=HEADING, such as ra_deg=Alpha")
        mapping[name] = heading
    return FileOptions(mapping, sensor_id, object_id, time_scale)
