"""Keeps large arrays in a checkpoint in pages, and writes only the pages that changed."""

import numpy as np

from boresight.arrays import Records
from boresight.batches import Checkpoint
from boresight.pipeline.packing import pack, unpack

PAGE_WORDS = 1024


class Pages:
    """One array, whose rows are whole 8-byte words."""

    def __init__(self, checkpoint: Checkpoint, name: str) -> None:
        self._checkpoint, self._name, self._stored = checkpoint, name, np.empty(0, np.int64)

    def load(self, empty: Records) -> Records:
        """The stored array, or `empty` if there is none."""
        if self._name not in self._checkpoint:
            return empty
        pages = [
            unpack(self._checkpoint[f"{self._name}:{page}"]) for page in range(unpack(self._checkpoint[self._name]))
        ]
        self._stored = np.frombuffer(b"".join(pages), np.int64).copy()
        return self._stored.copy().view(empty.dtype)

    def save(self, array: Records) -> None:
        words, stored = array.view(np.int64), self._stored
        count, shared = -(-len(words) // PAGE_WORDS), min(len(words), len(stored))
        changed = np.ones(count, bool)
        if shared:
            differing = np.logical_or.reduceat(words[:shared] != stored[:shared], np.arange(0, shared, PAGE_WORDS))
            changed[: len(differing)] = differing
        if len(words) != len(stored):
            changed[shared // PAGE_WORDS :] = True
            for page in range(count, -(-len(stored) // PAGE_WORDS)):
                del self._checkpoint[f"{self._name}:{page}"]
            self._checkpoint[self._name], self._stored = pack(count), words.copy()
        for page in np.flatnonzero(changed).tolist():
            span = slice(page * PAGE_WORDS, (page + 1) * PAGE_WORDS)
            self._stored[span] = words[span]
            self._checkpoint[f"{self._name}:{page}"] = pack(words[span].tobytes())
