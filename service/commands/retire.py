"""`boresight retire`."""

from service.commands._gateway_options import WriteKeyOption
from service.commands._upkeep import GATEWAY, ToOption, TrackArgument, give_order


def command(track: TrackArgument, to: ToOption = GATEWAY, write_key: WriteKeyOption = None) -> None:
    """Stop following a running service's track. Its history stays.

    Example: boresight retire trk.12
    """
    give_order(to, write_key, lambda client: client.retire(track), f"Retired {track}.")
