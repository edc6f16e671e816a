"""Released here; it lives in `boresight.simulation.satellite`."""

from boresight.simulation.satellite import messages, simulate, write_files
