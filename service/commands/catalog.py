"""`boresight catalog`."""

from pathlib import Path
from typing import Annotated

import typer

from boresight.wording import counted
from service.commands._gateway_options import WriteKeyOption
from service.commands._terminal import exit_if_any
from service.commands._upkeep import GATEWAY, ToOption


def command(
    file: Annotated[Path, typer.Argument(help="TLEs or OMMs.")],
    to: ToOption = GATEWAY,
    write_key: WriteKeyOption = None,
) -> None:
    """Replace a running service's catalog.

    Example: boresight catalog active.tle
    """
    from boresight.client import Client

    with Client(to, write_key=write_key) as client:
        receipt = client.set_catalog(file)
    print(f"The catalog now has {counted(receipt.entries, 'object')}.")
    exit_if_any(receipt.skipped)
