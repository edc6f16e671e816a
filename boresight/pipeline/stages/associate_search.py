"""The search stage: it works discovery's searches for the associate stage, in any number of partitions."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from boresight.arrays import Integers
from boresight.association.discovery import Kept, Search, answer_to
from boresight.association.searches import Answer
from boresight.batches import Checkpoint
from boresight.estimation.arcs import Arc
from boresight.pipeline.packing import pack, unpack

Errand: TypeAlias = tuple[int, Integers, dict[int, bytes]]
"""The key of a search's own tracklet, those of its pool, and the tracklets that its last pool did not have."""


class SearchStage:
    """It keeps a copy of the last pool, so that each tracklet travels to it once."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self._pool = {int(name): _unpack_kept(checkpoint[name]) for name in checkpoint}

    def work(self, errands: Iterable[Errand]) -> list[tuple[int, Answer]]:
        answers = []
        for own, pool, fresh in errands:
            keys = pool.tolist()
            for key in self._pool.keys() - set(keys):
                del self._pool[key], self._checkpoint[str(key)]
            for key, packed in fresh.items():
                self._pool[key], self._checkpoint[str(key)] = _unpack_kept(packed), packed
            # A tracklet is missing only if the errand that brought it was set aside or lost.
            kept = [self._pool[key] for key in keys if key in self._pool]
            answers.append((own, answer_to(Search(self._pool[own], kept)) if own in self._pool else {}))
        return answers


class Dispatcher:
    """Makes errands of searches. A new one takes every partition to have nothing, which costs only bytes."""

    def __init__(self) -> None:
        self._sent: dict[str, set[int]] = defaultdict(set)
        self._packed: dict[int, bytes] = {}

    def errand(self, search: Search, partition: str) -> Errand:
        self._packed = {kept.key: self._packed.get(kept.key) or _pack_kept(kept) for kept in search.pool}
        fresh = {key: self._packed[key] for key in self._packed.keys() - self._sent[partition]}
        self._sent[partition] = set(self._packed)
        return search.own.key, np.fromiter(self._packed, np.int64), fresh


def _pack_kept(kept: Kept) -> bytes:
    return pack(kept._asdict() | {"arc": (kept.arc.points, kept.arc.rows, kept.arc.reference)})


def _unpack_kept(packed: bytes) -> Kept:
    fields = unpack(packed)
    return Kept(**fields | {"arc": Arc(*fields["arc"])})
