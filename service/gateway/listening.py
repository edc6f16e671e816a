"""The listening socket. It is opened before anything slow starts, so that a port in use is reported at once."""

import errno
import socket

from boresight.errors import UserError

_WAITING_CONNECTIONS = 2048


def listen(host: str, port: int) -> socket.socket:
    """Port 0 takes any free port."""
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        listener = socket.create_server(address, family=family, backlog=_WAITING_CONNECTIONS)
    except UnicodeError:
        raise UserError(f"cannot listen on {host!r}: not a host name") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise UserError(f"port {port} on {host} is in use: stop what is using it, or pass --port") from None
        raise UserError(f"cannot listen on {host} port {port}: {str(error.strerror).split(' (')[0]}") from None
    # Connections inherit this. Without it a small reply can wait 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def local_address(listener: socket.socket) -> tuple[str, int]:
    """The host and port at which a program on this machine finds the gateway."""
    host, port = listener.getsockname()[:2]
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port


def address_of(listener: socket.socket) -> str:
    """The same as a URL."""
    host, port = local_address(listener)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
