"""`boresight gateway`."""

import signal
import socket
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from service.commands._bus_options import WaitReplicasOption
from service.commands._gateway_options import (
    CorsOriginOption,
    HostOption,
    PortOption,
    ReadKeyOption,
    SilentAfterOption,
    WriteKeyOption,
)
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.gateway.listening import address_of, listen
from service.gateway.options import DEFAULT_HOST, DEFAULT_PORT, GatewayOptions


def command(
    redis: Annotated[str, typer.Option("--redis", help="The URL of the Redis server, or of any node of a cluster.")],
    host: HostOption = DEFAULT_HOST,
    port: PortOption = DEFAULT_PORT,
    read_key: ReadKeyOption = None,
    write_key: WriteKeyOption = None,
    cors_origins: CorsOriginOption = None,
    silent_after_s: SilentAfterOption = GatewayOptions.silent_after_s,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
    space_weather: SpaceWeatherOption = None,
    wait_replicas: WaitReplicasOption = None,
    serve_folder: Annotated[Path | None, typer.Option(hidden=True, help="The data folder of `serve`.")] = None,
    fd: Annotated[int | None, typer.Option("--fd", hidden=True, help="A listening socket that `serve` holds.")] = None,
) -> None:
    """Run the HTTP gateway and the dashboard alone, for a deployment that has its own Redis and workers.

    Example: boresight gateway --redis redis://localhost:6379 --port 8765
    """
    listener = None if fd is None else socket.socket(fileno=fd)
    # The rule on keys must hold for the address really listened on.
    options = GatewayOptions(
        listener.getsockname()[0] if listener else host, port, read_key, write_key, cors_origins or (), silent_after_s
    )
    options.check()
    listener = listener or listen(host, port)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: sys.exit(0))

    from boresight.data.tables import read_tables
    from service.data_folder import NODES
    from service.gateway.server import check_server, run_gateway
    from service.logs import configure_logging
    from workers.bus.connection import Bus
    from workers.bus.tables import store_tables

    configure_logging("gateway")
    with closing(Bus(redis, replicas=wait_replicas, nodes_file=serve_folder and serve_folder / NODES)) as bus:
        if fd is None:  # `serve` has checked, and needs a gateway that can tell of whatever goes wrong later.
            check_server(bus)
            store_tables(bus, read_tables(earth_orientation, leap_seconds, space_weather))
            print(f"The gateway is at {address_of(listener)}", flush=True)
        run_gateway(bus, options, listener, serve_folder)
