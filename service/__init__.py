"""The gateway, the dashboard, the command line and the embedded server; and the front door of the Python API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from schemas.errors import UserError
    from service.client import Client
    from workers.process import Run, process

__all__ = ["Client", "Run", "UserError", "process"]
_HOMES = {
    "Client": "service.client",
    "Run": "workers.process",
    "UserError": "schemas.errors",
    "process": "workers.process",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
