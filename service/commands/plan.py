"""`boresight plan`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from boresight.errors import UserError
from boresight.tasking.options import TaskingOptions
from boresight.wording import counted
from service.commands._options import FolderArgument
from service.commands._table_options import SpaceWeatherOption
from service.commands._tasking_options import PlanHoursOption
from service.commands._terminal import warn


def command(
    folder: FolderArgument,
    out: Annotated[Path, typer.Option("--out", help="FILE.jsonl, for a row of each look.")],
    start: Annotated[str | None, typer.Option("--start", metavar="TIME", help="Default: the end of the data.")] = None,
    hours: PlanHoursOption = TaskingOptions.plan_hours,
    priority: Annotated[
        list[str] | None, typer.Option(metavar="ID=NUMBER", help="1 is usual and 0 is never. It may be repeated.")
    ] = None,
    conjunctions: Annotated[Path | None, typer.Option(help="A conjunctions.jsonl, whose alerts are favoured.")] = None,
    space_weather: SpaceWeatherOption = None,
) -> None:
    """Plan which sensor looks at what, and when.

    Example: boresight plan results --plan-hours 6 --priority 25544=10 --out plan.jsonl
    """
    from boresight.tasking.run import plan

    looks = plan(
        folder,
        out,
        start=start,
        hours=hours,
        priorities=dict(map(_priority, priority or ())),
        conjunctions=conjunctions,
        space_weather=space_weather,
        on_warning=warn,
    )
    for sensor_id, count in sorted(Counter(look["sensor_id"] for look in looks).items()):
        print(f"{sensor_id}: {counted(count, 'look')}")
    print(f"Tracks in the plan: {len({look['track_id'] for look in looks}):,}. Wrote {out}")


def _priority(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        return name, float(number)
    except ValueError:
        raise UserError(f"--priority: {text!r} is not ID=NUMBER") from None
