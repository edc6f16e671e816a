"""Released here; it lives in `boresight.formats.elements`."""

from boresight.formats.elements import read_elements
