"""`boresight overdue`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from boresight.tasking.options import TaskingOptions
from service.commands._options import FolderArgument
from service.commands._table_options import SpaceWeatherOption
from service.commands._tasking_options import OverdueAfterOption
from service.commands._terminal import warn

_MOST_PRINTED = 30


def command(
    folder: FolderArgument,
    out: Annotated[Path | None, typer.Option("--out", help="FILE.jsonl, for a row of each track.")] = None,
    at: Annotated[str | None, typer.Option("--at", metavar="TIME", help="Default: the end of the data.")] = None,
    overdue_after_s: OverdueAfterOption = TaskingOptions.overdue_after_s,
    space_weather: SpaceWeatherOption = None,
) -> None:
    """List the tracks that most need a look: when each outgrows the sensors' fields, and who can next see it.

    Example: boresight overdue results --at 2026-03-15T09:00:00Z
    """
    from boresight.tasking.run import overdue

    rows = overdue(folder, out, at=at, overdue_after_s=overdue_after_s, space_weather=space_weather, on_warning=warn)
    lines = [
        ("Track", "Status", "Unseen, h", "Sigma, m", "Outgrows", "Next chance"),
        *map(_cells, rows[:_MOST_PRINTED]),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
    pressing = sum(row["status"] != "fresh" for row in rows)
    print(f"{pressing:,} of {len(rows):,} tracks need a look." + (f" Wrote {out}" if out else ""))


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    sigma = "-" if row["sigma_m"] is None else f"{row['sigma_m']:,.0f}"
    chance = row["note"] or f"{row['next_time'][:16]}Z by {row['next_sensor_id']}"
    outgrows = f"{row['outgrows_time'][:16]}Z" if row["outgrows_time"] else "-"
    return row["track_id"], row["status"], f"{row['unseen_s'] / 3600:,.1f}", sigma, outgrows, chance
