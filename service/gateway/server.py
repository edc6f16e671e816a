"""Runs the gateway until it is told to stop."""

import gc
import logging
import socket
from contextlib import closing

import uvicorn

from service.gateway.app import create_app
from service.gateway.backend import Backend
from service.gateway.options import GatewayOptions
from workers.bus.connection import Bus, Unavailable
from workers.bus.layout import WORKERS

MAX_HEAD_BYTES = 2**16
_GRACE_S = 2
_KEEP_ALIVE_S = 75


class GatewayServer(uvicorn.Server):
    def __init__(self, bus: Bus, options: GatewayOptions) -> None:
        options.check()
        self._backend = Backend(bus)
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

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._backend.stopping = True
        await super().shutdown(sockets)


def run_gateway(redis_url: str, options: GatewayOptions, listener: socket.socket) -> None:
    """Returns after SIGTERM or SIGINT. A Redis that is down is no fault: requests get 503 until it is up."""
    with closing(Bus(redis_url)) as bus:
        server = GatewayServer(bus, options)
        try:
            bus.call("EXISTS", WORKERS)
        except Unavailable as error:
            logging.getLogger(__name__).warning("waiting for the server", extra={"reason": error.reason})
        # A large body makes many objects, and each full collection would walk all that the imports left behind.
        gc.freeze()
        server.run([listener])
