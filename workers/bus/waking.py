"""How an idle worker hears that there is something to do."""

import time
from typing import Any

from workers.bus.connection import FAULTS, Bus

WAKE = "boresight:wake"
"""The channel. Appends publish on it, and so do commits that give another partition work."""


class Subscription:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._pubsub: Any = None

    def wait(self, timeout_s: float) -> None:
        """Until something is published, and forget all that was before."""
        try:
            if self._pubsub is None:
                self._pubsub = self._bus.node().pubsub()
                self._pubsub.subscribe(WAKE)
            while self._pubsub.get_message(timeout=timeout_s):
                timeout_s = 0
        except FAULTS:
            self._pubsub = None
            time.sleep(timeout_s)
