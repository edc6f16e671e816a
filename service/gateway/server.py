"""Runs the gateway until it is told to stop."""

import gc
import logging
import socket
import threading
from pathlib import Path

import numpy as np
import uvicorn

from boresight.data.orientation import orientation_table
from boresight.formats.weaving import number_column, weave
from service.gateway.app import create_app
from service.gateway.backend import Backend
from service.gateway.front import MAX_HEAD_BYTES
from service.gateway.options import GatewayOptions
from workers.bus.connection import Bus, Unavailable
from workers.bus.inspection import Inspector

_GRACE_S = 2
_KEEP_ALIVE_S = 75


class GatewayServer(uvicorn.Server):
    def __init__(self, bus: Bus, options: GatewayOptions, folder: Path | None = None) -> None:
        options.check()
        self._backend = Backend(bus, options, folder)
        self._stopping = threading.Event()
        super().__init__(
            uvicorn.Config(
                create_app(self._backend, options),
                # httptools is a little faster, but takes headers of any size, and drops the body of a request that
                # offers to upgrade to HTTP/2, as Java's client does.
                http="h11",
                h11_max_incomplete_event_size=MAX_HEAD_BYTES,
                ws="none",
                lifespan="off",
                log_config=None,
                log_level="warning",
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_keep_alive=_KEEP_ALIVE_S,
                timeout_graceful_shutdown=_GRACE_S,
            )
        )

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        threading.Thread(target=self._backend.health.watch, args=(self._stopping,), daemon=True).start()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._backend.stopping = True
        self._stopping.set()
        await super().shutdown(sockets)


def check_server(bus: Bus) -> None:
    """Raises `UserError` if it is unfit. One that is down is no fault: requests get 503 until it is up."""
    try:
        Inspector(bus).refuse_unfit()
    except Unavailable as error:
        logging.getLogger(__name__).warning("waiting for the server", extra={"reason": error.reason})


def _warm_up() -> None:
    """Load the table and the kernel for which the first requests would otherwise wait."""
    orientation_table()
    weave({"row": number_column(np.zeros(1))})


def run_gateway(bus: Bus, options: GatewayOptions, listener: socket.socket, folder: Path | None = None) -> None:
    """Returns after SIGTERM or SIGINT."""
    server = GatewayServer(bus, options, folder)
    # Their first use would otherwise read a table and load a kernel, and hold up the requests meanwhile.
    _warm_up()
    # A large body makes many objects, and each full collection would walk all that the imports left behind.
    gc.freeze()
    server.run([listener])
