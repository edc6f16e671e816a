"""Options of `conjunctions`, `serve` and `worker`."""

from typing import Annotated

import typer

ScreenDaysOption = Annotated[
    float, typer.Option("--screen-days", help="How far ahead to look for close approaches; 0 for not at all.")
]
ScreenWithinOption = Annotated[float, typer.Option("--screen-within-m", help="How close a pass must be to be listed.")]
RadiusOption = Annotated[
    float | None,
    typer.Option("--hard-body-radius-m", help="Of two objects together. By default a CDM's own, or else 20."),
]
ScreenEveryOption = Annotated[
    float, typer.Option("--screen-every-s", min=0.1, help="The least wall time between two screenings.")
]
