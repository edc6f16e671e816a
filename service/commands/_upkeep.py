"""What the commands that change a running service share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from boresight.client import Client
    from boresight.results import OrderReceipt

GATEWAY = "http://127.0.0.1:8765"
ToOption = Annotated[str, typer.Option("--to", help="The gateway's address.")]
TrackArgument = Annotated[str, typer.Argument(metavar="TRACK", help="A `track_id`.")]


def give_order(to: str, write_key: str | None, order: Callable[["Client"], "OrderReceipt"], done: str) -> None:
    from boresight.client import Client

    with Client(to, write_key=write_key) as client:
        receipt = order(client)
    print(done if receipt.obeyed else "The order is stored, and waits for a worker.")
    if receipt.note:
        print(receipt.note)
