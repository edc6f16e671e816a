"""Forgets the ids that no stored row needs any more."""

from collections.abc import Iterator

import numpy as np

from boresight.arrays import Records
from boresight.records import NO_KEY
from workers.bus.connection import Command
from workers.bus.layout import Snapshot, key
from workers.bus.lease import Lease, in_pieces

SPARE_NAMES = 1000


def note_objects(partition: str, rows: Records) -> Iterator[Command]:
    """A track's rows may name an object other than itself, whose id must then be kept for as long as the track is."""
    other = np.flatnonzero((rows["object"] != NO_KEY) & (rows["object"] != rows["track"]))
    pairs = set(zip(rows["track"][other].tolist(), rows["object"][other].tolist(), strict=True))
    return in_pieces(("SADD", key(partition, "objects")), [f"{track}:{named}" for track, named in pairs])


def adopt_names(lease: Lease, snapshot: Snapshot) -> bool:
    """Format 1 did not note which objects its rows name, so its ids that may be an object's are kept for good."""
    partition = lease.partition
    if "names_kept" in snapshot.states[partition]:
        return False
    names = lease.bus.call("HGETALL", key(partition, "names")) if partition in snapshot.layout.track else {}
    kept = [
        f"{NO_KEY}:{int(one)}"
        for one, name in names.items()
        if not name.removeprefix(b"trk.").isdigit() or name.isdigit()
    ]
    lease.commit(
        [*in_pieces(("SADD", key(partition, "objects")), kept), ("HSET", key(partition, "state"), "names_kept", 0)]
    )
    return True


def prune_names(lease: Lease, snapshot: Snapshot) -> None:
    """Only when their number has doubled, so that the cost for each name is constant."""
    bus, partition = lease.bus, lease.partition
    state, names, objects = snapshot.states[partition], key(partition, "names"), key(partition, "objects")
    if "names_kept" not in state or bus.call("HLEN", names) <= 2 * state["names_kept"] + SPARE_NAMES:
        return
    stored, pairs, *lists = bus.run([
        ("HKEYS", names),
        ("SMEMBERS", objects),
        ("HKEYS", key(partition, "newest")),
        ("ZRANGE", key(partition, "removed"), 0, -1),
        *(("HKEYS", key(name, "sensors")) for name in snapshot.layout.calibrate),
    ])  # fmt: skip
    subjects = {b"%d" % NO_KEY, *(one for found in lists for one in found)}
    stale = {pair for pair in pairs if pair.partition(b":")[0] not in subjects}
    unused = set(stored) - subjects - {pair.partition(b":")[2] for pair in set(pairs) - stale}
    lease.commit([
        *in_pieces(("HDEL", names), list(unused)),
        *in_pieces(("SREM", objects), list(stale)),
        ("HSET", key(partition, "state"), "names_kept", len(stored) - len(unused)),
    ])  # fmt: skip
