"""`boresight merge`."""

from typing import Annotated

import typer

from service.commands._gateway_options import WriteKeyOption
from service.commands._upkeep import GATEWAY, ToOption, TrackArgument, give_order


def command(
    track: TrackArgument,
    into: Annotated[str, typer.Argument(help="The track that goes on.")],
    force: Annotated[bool, typer.Option("--force", help="Even if the orbits are nothing alike.")] = False,
    to: ToOption = GATEWAY,
    write_key: WriteKeyOption = None,
) -> None:
    """Make one of two tracks of a running service.

    Example: boresight merge trk.12 trk.3
    """
    give_order(to, write_key, lambda client: client.merge(track, into, force=force), f"Merged {track} into {into}.")
