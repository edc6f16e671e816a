"""Turns raw sightings of satellites into tracks that can be trusted. docs/python.md lists the public names."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from boresight.approaches.run import conjunctions as conjunctions
    from boresight.calibration.run import calibrate as calibrate
    from boresight.client import Client as Client
    from boresight.errors import UserError as UserError
    from boresight.formats.options import FileOptions as FileOptions
    from boresight.images.run import solve as solve
    from boresight.messages import Cue as Cue
    from boresight.messages import Echo as Echo
    from boresight.messages import Osm as Osm
    from boresight.messages import RaDec as RaDec
    from boresight.messages import Sensor as Sensor
    from boresight.orbits.export import export as export
    from boresight.orbits.run import elements as elements
    from boresight.pipeline.check import check as check
    from boresight.pipeline.predict import predict as predict
    from boresight.pipeline.process import Run as Run
    from boresight.pipeline.process import process as process
    from boresight.simulation.satellite import simulate as simulate
    from boresight.simulation.score import score as score
    from boresight.studies.run import study as study
    from boresight.tasking.run import overdue as overdue
    from boresight.tasking.run import plan as plan

_HOMES = {
    "Client": "client",
    "Cue": "messages",
    "Echo": "messages",
    "FileOptions": "formats.options",
    "Osm": "messages",
    "RaDec": "messages",
    "Run": "pipeline.process",
    "Sensor": "messages",
    "UserError": "errors",
    "calibrate": "calibration.run",
    "check": "pipeline.check",
    "conjunctions": "approaches.run",
    "elements": "orbits.run",
    "export": "orbits.export",
    "overdue": "tasking.run",
    "plan": "tasking.run",
    "predict": "pipeline.predict",
    "process": "pipeline.process",
    "score": "simulation.score",
    "simulate": "simulation.satellite",
    "solve": "images.run",
    "study": "studies.run",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
