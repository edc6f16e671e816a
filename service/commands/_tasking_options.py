"""Options of `overdue`, `plan`, `serve` and `worker`."""

from typing import Annotated

import typer

PlanHoursOption = Annotated[
    float, typer.Option("--plan-hours", help="How far ahead to plan the sensors' looks; 0 for not at all.")
]
OverdueAfterOption = Annotated[float, typer.Option("--overdue-after-s", help="How long unseen makes a track overdue.")]
PlanEveryOption = Annotated[float, typer.Option("--plan-every-s", min=0.1, help="The least wall time between plans.")]
