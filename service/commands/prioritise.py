"""`boresight prioritise`."""

from typing import Annotated

import typer

from service.commands._gateway_options import WriteKeyOption
from service.commands._upkeep import GATEWAY, ToOption, TrackArgument, give_order


def command(
    track: TrackArgument,
    priority: Annotated[float, typer.Argument(help="1 is usual, 0 is never, and 1000 is the most.")],
    to: ToOption = GATEWAY,
    write_key: WriteKeyOption = None,
) -> None:
    """Say how much a look at a track is worth to a running service's plan.

    Example: boresight prioritise trk.12 10
    """
    give_order(to, write_key, lambda client: client.prioritise(track, priority), f"{track} has priority {priority:g}.")
