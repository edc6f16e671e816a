"""`boresight demo`."""

from typing import Annotated

import typer

from boresight.errors import UserError
from service.commands._gateway_options import PortOption
from service.gateway.options import DEFAULT_PORT


def command(
    port: PortOption = DEFAULT_PORT,
    speed: Annotated[float, typer.Option(help="Simulated seconds a second, once the fast start is over.")] = 10.0,
) -> None:
    """Run the whole service, fed by simulated satellites, and show its errors against the truth.

    It keeps nothing: its data is in a temporary folder. Ctrl-C stops it.

    Example: boresight demo --port 8765
    """
    if not speed > 0:
        raise UserError("--speed: must be above 0")
    from service.demo import run_demo

    run_demo(port, speed)
