"""Rewrites the data of format 1, in place, before anything else works on it.

It goes in small commits, and what is left to do can be told from the data alone, so it may be killed at any moment.
"""

import logging
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import TypeAlias

from boresight.arrays import Records
from boresight.errors import UserError
from schemas.format_1 import associate, calibrate, layouts, records, track
from schemas.format_1.sensors import Embedding, Sensors
from workers.bus.connection import Bus, Command, Unavailable, flat
from workers.bus.layout import ASSOCIATE, META, ROUTER, UPGRADING, key
from workers.bus.lease import Lease, LeaseLost, hash_writes
from workers.bus.series import STAMP_BYTES

COMMIT_BYTES, PAGE_CHUNKS = 4_000_000, 256
_PAGE_VALUES = 32
_LEASE_S, _WAIT_S = 5.0, 0.2
_ROWS: dict[str, tuple[int, Callable[[bytes, Sensors], Records]]] = {
    "rows": (layouts.TRACK_ROW.itemsize, records.track_rows),
    "biases": (layouts.BIAS_ROW.itemsize, records.bias_rows),
    "opinions": (layouts.BIAS_ESTIMATE.itemsize, records.bias_estimates),
}

Step: TypeAlias = list[Command]
"""Operations that must be in one commit."""
log = logging.getLogger(__name__)


def upgrade(bus: Bus, stopping: Callable[[], bool] = lambda: False) -> None:
    """Return once the data is of today's format, by this process or another, or once `stopping`."""
    lease_s, name, awaited = _LEASE_S, f"upgrade-{secrets.token_hex(4)}", None
    while bus.is_upgrading() and not stopping():
        leases = [Lease(bus, partition, name, lease_s) for partition in bus.layout.all]
        try:
            # All of them, so that no worker of the earlier release is still at work.
            if held := next((lease.partition for lease in leases if not lease.take()), None):
                if awaited is None:
                    log.warning("the upgrade waits for a partition: stop any worker of the earlier release")
                awaited = held
            elif bus.is_upgrading():
                _Upgrade(bus, leases, lease_s, stopping).run()
        except LeaseLost:  # One step outlasted the leases.
            lease_s *= 2
        finally:
            with suppress(Unavailable):
                for lease in leases:
                    lease.release()
        time.sleep(_WAIT_S * bool(held))


class _Upgrade:
    def __init__(self, bus: Bus, leases: list[Lease], lease_s: float, stopping: Callable[[], bool]) -> None:
        self._bus, self._leases, self._lease_s, self._stopping = bus, leases, lease_s, stopping
        self._renewed = time.monotonic()
        self._sensors: dict[int, Embedding] = {}

    def run(self) -> None:
        log.info("upgrading the stored data from format 1")
        for partition in self._bus.layout.calibrate:
            for name, packed in self._values(key(partition, "shelf"), calibrate.DESCRIBED):
                self._sensors[int(name.removeprefix(calibrate.DESCRIBED))] = Embedding(calibrate.description(packed))
                self._keep()
        states = self._bus.snapshot(settled=True).states
        for lease in self._leases:
            if lease.partition != ROUTER and not states[lease.partition]["upgraded"]:
                try:
                    self._commit(lease, self._steps(lease.partition))
                except (ValueError, LookupError, TypeError) as error:
                    raise UserError(
                        f"the data of {lease.partition} is damaged, and cannot be upgraded ({error!r}): "
                        "restore a backup, or send the archive to an empty service"
                    ) from error
                if self._stopping():
                    return
        self._bus.run([("HDEL", META, UPGRADING)], settled=True)
        log.info("the stored data is upgraded")

    def _commit(self, lease: Lease, steps: Iterator[Step]) -> None:
        operations: Step = []
        size = 0
        for step in steps:
            operations += step
            size += sum(len(word) for operation in step for word in operation if isinstance(word, bytes))
            self._keep()
            if size >= COMMIT_BYTES:
                lease.commit(operations)
                operations, size = [], 0
            if self._stopping():
                return
        done = ("HSET", key(lease.partition, "state"), "upgraded", 1)
        lease.commit([*operations, ("DEL", key(lease.partition, "upgrade")), done])

    def _keep(self) -> None:
        if time.monotonic() - self._renewed > self._lease_s / 5:
            if None in self._bus.run([lease.renewal() for lease in self._leases]):
                raise LeaseLost
            self._renewed = time.monotonic()

    def _steps(self, partition: str) -> Iterator[Step]:
        layout, checkpoint = self._bus.layout, key(partition, "shelf")
        old = ((name, packed) for name, packed in self._values(checkpoint) if layouts.is_format_1(packed))
        if partition != ASSOCIATE:
            checkpointed = track.checkpointed if partition in layout.track else calibrate.checkpointed
            yield from ([("HSET", checkpoint, name, checkpointed(name, packed, self._sensors))] for name, packed in old)
        elif whole := dict(old):
            yield [("DEL", checkpoint), *hash_writes(checkpoint, associate.checkpoint(whole, self._sensors))]
        for receiver in layout.all:
            if partition in layout.sources(receiver):
                yield self._stream(key(partition, "to", receiver))
        # How many chunks of each history are done. Rows carry no mark of their format.
        progress = key(partition, "upgrade")
        done = {name.decode(): int(count) for name, count in self._bus.call("HGETALL", progress).items()}
        if partition != ASSOCIATE and "newest" not in done:
            rows, newest = _ROWS["rows" if partition in layout.track else "biases"][1], key(partition, "newest")
            new = {name: rows(row, self._sensors).tobytes() for name, row in self._values(newest)}
            yield [*hash_writes(newest, new), ("HSET", progress, "newest", 1)]
        for series in self._bus.call("ZRANGE", key(partition, "oldest"), 0, -1):
            yield from self._series(partition, series.decode(), done.get(series.decode(), 0))

    def _values(self, name: str, prefix: str = "") -> Iterator[tuple[str, bytes]]:
        fields = sorted(field for field in map(bytes.decode, self._bus.call("HKEYS", name)) if field.startswith(prefix))
        for start in range(0, len(fields), _PAGE_VALUES):
            some = fields[start : start + _PAGE_VALUES]
            yield from zip(some, self._bus.call("HMGET", name, *some), strict=True)

    def _stream(self, stream: str) -> Step:
        """An entry cannot be changed, so the stream is written again with the same ids."""
        entries, step = self._bus.call("XRANGE", stream, "-", "+"), []
        if not any(layouts.is_format_1(fields[b"data"]) for _, fields in entries):
            return []
        for entry_id, fields in entries:
            fields[b"data"] = records.batch(fields[b"data"], self._sensors)
            step.append(("XADD", stream, entry_id, *flat(fields)))
            self._keep()
        return [("DEL", stream), *step]

    def _series(self, partition: str, series: str, done: int) -> Iterator[Step]:
        old_size, convert = _ROWS[series.split(":")[2]]
        while chunks := self._bus.call("ZRANGE", series, done, done + PAGE_CHUNKS - 1):
            # Chunks with one stamp may change places when they are rewritten, so they go together.
            stamp = chunks[-1][:STAMP_BYTES]
            following = (int.from_bytes(stamp, "big") + 1).to_bytes(STAMP_BYTES, "big")
            chunks += self._bus.call("ZRANGEBYLEX", series, b"(" + chunks[-1], b"(" + following)
            rows, ends = convert(b"".join(chunk[STAMP_BYTES:] for chunk in chunks), self._sensors), [0]
            for chunk in chunks:
                ends.append(ends[-1] + (len(chunk) - STAMP_BYTES) // old_size)
            spans = zip(chunks, pairwise(ends), strict=True)
            new = [chunk[:STAMP_BYTES] + rows[start:end].tobytes() for chunk, (start, end) in spans]
            done += len(chunks)
            yield [
                ("ZREMRANGEBYLEX", series, b"[" + chunks[0], b"[" + chunks[-1]),
                *(("ZADD", series, 0, chunk) for chunk in new),
                ("HINCRBY", key(partition, "state"), "history_bytes", len(rows) * (rows.itemsize - old_size)),
                ("HSET", key(partition, "upgrade"), series, done),
            ]
