"""`boresight gateway`."""

import signal
import socket
import sys
from typing import Annotated

import typer

from service.commands._gateway_options import CorsOriginOption, HostOption, PortOption, ReadKeyOption, WriteKeyOption
from service.gateway.listening import address_of, listen
from service.gateway.options import DEFAULT_HOST, DEFAULT_PORT, GatewayOptions


def command(
    redis: Annotated[str, typer.Option("--redis", help="The URL of the Redis server, or of any node of a cluster.")],
    host: HostOption = DEFAULT_HOST,
    port: PortOption = DEFAULT_PORT,
    read_key: ReadKeyOption = None,
    write_key: WriteKeyOption = None,
    cors_origins: CorsOriginOption = None,
    fd: Annotated[int | None, typer.Option("--fd", hidden=True, help="A listening socket that `serve` holds.")] = None,
) -> None:
    """Run the HTTP gateway and the dashboard alone, for a deployment that has its own Redis and workers.

    Example: boresight gateway --redis redis://localhost:6379 --port 8765
    """
    listener = None if fd is None else socket.socket(fileno=fd)
    # The rule on keys must hold for the address really listened on.
    options = GatewayOptions(
        listener.getsockname()[0] if listener else host, port, read_key, write_key, cors_origins or ()
    )
    options.check()
    listener = listener or listen(host, port)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: sys.exit(0))

    from service.gateway.server import run_gateway
    from service.logs import configure_logging

    configure_logging("gateway")
    if fd is None:
        print(f"The gateway is at {address_of(listener)}", flush=True)
    run_gateway(redis, options, listener)
