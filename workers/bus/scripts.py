"""The Lua scripts beside this file."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from workers.bus.connection import Command


def script(name: str, keys: Sequence[str], arguments: Sequence[Any]) -> Command:
    """A call of `name`.lua. The text goes with every call, so a restarted or replaced server needs no preparing."""
    return ("EVAL", _text(name), len(keys), *keys, *arguments)


@cache
def _text(name: str) -> bytes:
    return files(__package__).joinpath(f"{name}.lua").read_bytes()
