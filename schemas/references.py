"""Released here; it lives in `boresight.formats.references`."""

from boresight.formats.references import read_references
