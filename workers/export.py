"""Released here; it lives in `boresight.orbits.export`."""

from boresight.orbits.export import export
