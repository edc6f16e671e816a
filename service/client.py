"""Released here; it lives in `boresight.client`."""

from boresight.client import Client, GatewayError, Update
