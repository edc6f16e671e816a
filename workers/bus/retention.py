"""Keeps all the histories together within their size."""

from workers.bus.capacity import MEGABYTE, Capacity
from workers.bus.layout import Snapshot, key
from workers.bus.lease import Lease

_STEP_BYTES = 16 * MEGABYTE


def shrink_histories(lease: Lease, snapshot: Snapshot, capacity: Capacity) -> None:
    """Drop one partition's oldest rows until it is within its share."""
    name, sizes = lease.partition, [state["history_bytes"] for state in snapshot.states.values()]
    size, share = snapshot.states[name]["history_bytes"], fair_share(sizes, round(capacity.retention_mb * MEGABYTE))
    while size > share and lease.bus.call("ZCARD", key(name, "oldest")):
        lease.commit([("shrink", min(size - share, _STEP_BYTES))])
        size = int(lease.bus.call("HGET", key(name, "state"), "history_bytes"))


def fair_share(sizes: list[int], budget: int) -> int:
    """The greatest size that the largest may keep, so that all fit the budget and the small ones lose nothing."""
    for index, size in enumerate(sorted(sizes)):
        share = budget // (len(sizes) - index)
        if size > share:
            return share
        budget -= size
    return max(sizes)
