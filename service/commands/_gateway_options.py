"""Options of the commands that start a gateway or send to one."""

from typing import Annotated

import typer

HostOption = Annotated[str, typer.Option("--host", help="The address to listen on. Any but loopback needs keys.")]
PortOption = Annotated[int, typer.Option("--port", min=0, max=65535, help="The port to listen on; 0 takes a free one.")]
ReadKeyOption = Annotated[
    str | None,
    typer.Option("--read-key", help="The key that reads. Prefer the variable: other users can see a command line."),
]
WriteKeyOption = Annotated[str | None, typer.Option("--write-key", help="The key that sends messages and catalogs.")]
SilentAfterOption = Annotated[
    float, typer.Option("--silent-after-s", min=1, max=4e9, help="How long without a frame makes a sensor silent.")
]
CorsOriginOption = Annotated[
    list[str] | None, typer.Option("--cors-origin", help="A site whose pages may call the gateway. May be repeated.")
]
