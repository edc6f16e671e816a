"""`boresight backup`."""

from pathlib import Path
from typing import Annotated

import typer

from boresight.wording import counted
from service.commands._bus_options import DEFAULT_DATA


def command(
    out: Annotated[Path, typer.Option(help="The file to write.")],
    data: Annotated[Path, typer.Option(help="The service's data folder.")] = DEFAULT_DATA,
    redis: Annotated[str | None, typer.Option(help="Its outside server or cluster, if it has one.")] = None,
) -> None:
    """Write all of a service's data to one file. The service may be running, and goes on accepting messages.

    Example: boresight backup --data ./boresight-data --out monday.backup
    """
    from service.backups import take_backup

    manifest = take_backup(data, out, redis)
    print(
        f"{out} holds all that was accepted before {manifest.taken_at}:",
        f"{out.stat().st_size / 1e6:,.1f} MB, with {counted(len(manifest.archived), 'file')} of the archive.",
    )
