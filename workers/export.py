"""Released here; it lives in `boresight.pipeline.export`."""

from boresight.pipeline.export import export
