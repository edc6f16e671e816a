"""The gateway, the dashboard, the command line and the embedded server."""

from typing import Any

import boresight

__all__ = ["Client", "Run", "UserError", "process"]


def __getattr__(name: str) -> Any:
    """The names that were released here."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(boresight, name)
