"""`boresight restore`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands._bus_options import DEFAULT_DATA


def command(
    backup: Annotated[Path, typer.Argument(metavar="FILE", help="What `boresight backup` wrote.")],
    data: Annotated[Path, typer.Option(help="A folder that is new or empty.")] = DEFAULT_DATA,
    redis: Annotated[str | None, typer.Option(help="An empty server or cluster, in place of the embedded one.")] = None,
) -> None:
    """Make a data folder from a backup.

    Example: boresight restore monday.backup --data ./restored
    """
    from service.backups import restore_backup

    manifest = restore_backup(backup, data, redis)
    print(
        f"Restored into {data}. Start the service on it, and send again whatever was sent from {manifest.taken_at} on."
    )
