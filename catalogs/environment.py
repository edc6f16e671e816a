"""Released here; it lives in `boresight.data.environment`."""

from boresight.data.environment import load_environment
