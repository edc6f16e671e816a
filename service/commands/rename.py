"""`boresight rename`."""

from typing import Annotated

import typer

from service.commands._gateway_options import WriteKeyOption
from service.commands._upkeep import GATEWAY, ToOption, TrackArgument, give_order


def command(
    track: TrackArgument,
    name: Annotated[str, typer.Argument(help="Its new `object_id`.")],
    to: ToOption = GATEWAY,
    write_key: WriteKeyOption = None,
) -> None:
    """Name the object of a running service's track.

    Example: boresight rename trk.12 25544
    """
    give_order(to, write_key, lambda client: client.rename(track, name), f"Track {track} is now object {name}.")
