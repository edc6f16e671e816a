"""The Lua scripts beside this file. Each is told every key that it touches."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from workers.bus.connection import Command
from workers.bus.layout import beside


def script(name: str, keys: Sequence[str], arguments: Sequence[Any]) -> Command:
    """A call of `name`.lua. The text goes with every call, so a restarted or replaced server needs no preparing."""
    return ("EVAL", _text(name), len(keys), *keys, *arguments)


def whole_script(name: str, keys: Sequence[str], arguments: Sequence[Any]) -> Command:
    """The same for one that must run to its end or not at all.

    While a cluster moves a slot, it stops a script at the first key that is absent, even a declared one that the script
    has just emptied. But it starts no script of which a declared key is absent, so these declare one that never exists.
    """
    declared = [*keys, beside(keys[0], "absent")]
    return ("EVAL", _text("permissions", name), len(declared), *declared, *arguments)


@cache
def _text(*names: str) -> bytes:
    return b"".join(files(__package__).joinpath(f"{name}.lua").read_bytes() for name in names)
