"""Released here; it lives in `boresight.data.stars`."""

from boresight.data.stars import load_stars
