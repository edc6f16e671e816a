"""Holds simulated messages back until their time comes by the wall clock."""

import time
from collections.abc import Callable, Iterable, Iterator

from boresight.simulation.delivery import Arrival

_BATCH_SIZE = 2000
_SHORTEST_PAUSE_S = 0.1


def paced(
    due: Iterable[Arrival], wall_s: Callable[[float], float], pause: Callable[[float], object] = time.sleep
) -> Iterator[list[Arrival]]:
    """Batches of messages, none before its time. `wall_s` turns simulated seconds into seconds after the first one.

    It ends early if `pause` returns something true, as `threading.Event.wait` does once set.
    """
    batch: list[Arrival] = []
    began = None
    for arrival in due:
        began = began or time.monotonic()
        early = began + wall_s(arrival[0]) > time.monotonic()
        if batch and (early or len(batch) >= _BATCH_SIZE):
            yield batch
            batch = []
            wait_s = began + wall_s(arrival[0]) - time.monotonic()
            if pause(max(wait_s, _SHORTEST_PAUSE_S) if wait_s > 0.0 else 0.0):
                return
        batch.append(arrival)
    if batch:
        yield batch
