"""JSON Lines from arrays, fast: each column is spelled at once, and then all are woven into lines."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from boresight.arrays import Floats, Integers
from boresight.compiled import compiled
from boresight.compiled.lanes import BLOCK_BYTES, copy_block

Letters = NDArray[np.uint8]
_COMMA = ord(",")


class Column(NamedTuple):
    text: bytes
    """Its words, each after one byte that is not used, and then one more."""
    ends: Integers
    """Where those bytes are."""
    words: Integers
    """For each row, the words that make up its value."""
    joints: tuple[bytes, ...] = (b"", b"")
    """What comes before, between and after a row's words."""


def weave(columns: Mapping[str, Column]) -> bytes:
    """An object for each row. A column with no name runs on from the one before."""
    joints = [b"{"]
    for place, (name, column) in enumerate(columns.items()):
        joints[-1] += (b"," if place else b"") + orjson.dumps(name) + b":" + column.joints[0] if name else b""
        joints += column.joints[1:]
    joints[-1] += b"}\n"
    parts = [_spelled(joints, np.arange(len(joints))), *columns.values()]
    offsets = accumulate((len(part.text) for part in parts), initial=0)
    firsts = list(accumulate((len(part.ends) for part in parts), initial=0))
    text = np.frombuffer(bytearray().join([*(part.text for part in parts), bytes(BLOCK_BYTES)]), np.uint8)
    ends = np.concatenate([part.ends + offset for part, offset in zip(parts, offsets, strict=False)])
    words = np.hstack([part.words + first for part, first in zip(parts[1:], firsts[1:], strict=False)])
    length = np.diff(ends).take(words).sum() - words.size + len(words) * sum(map(len, joints))
    lines = np.empty(length + BLOCK_BYTES, np.uint8)
    _weave(text, ends, words, lines)
    return lines[:length].tobytes()


def number_column(values: Floats | Integers) -> Column:
    """Each row may be a number, a vector or a matrix. NaN becomes null."""
    return _numbers(values, np.arange(np.prod(values.shape[1:], dtype=int)).reshape(values.shape[1:]))


def symmetric_column(matrices: Floats) -> Column:
    """As `number_column`, spelling only the lower triangle."""
    rows, columns, places = _triangle(matrices.shape[1])
    return _numbers(matrices[:, rows, columns], places)


@cache
def _triangle(size: int) -> tuple[Integers, Integers, Integers]:
    rows, columns = np.tril_indices(size)
    places = np.empty((size, size), np.int64)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, places


def spelled_column(keys: Integers, spell: Callable[[Integers], Sequence[bytes]]) -> Column:
    """`spell` gives the JSON of each of the distinct keys."""
    distinct, places = np.unique(keys, return_inverse=True)
    return _spelled(spell(distinct), places)


def _spelled(words: Sequence[bytes], places: Integers) -> Column:
    ends = np.fromiter(accumulate((len(word) + 1 for word in words), initial=0), np.int64)
    return Column(b",".join([b"", *words, b""]), ends, places[:, None])


def _numbers(values: Floats | Integers, places: Integers) -> Column:
    text = orjson.dumps(np.ascontiguousarray(values).ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    ends = np.concatenate([[0], np.flatnonzero(np.frombuffer(text, np.uint8) == _COMMA), [len(text) - 1]])
    words = np.arange(len(values))[:, None] * (places.max() + 1) + places.ravel()
    return Column(text, ends, words, _joints(places.shape))


@cache
def _joints(shape: tuple[int, ...]) -> tuple[bytes, ...]:
    return tuple(orjson.dumps(np.zeros(shape, int).tolist()).split(b"0"))


@compiled
def _weave(text: Letters, ends: Integers, words: Integers, lines: Letters) -> None:
    """The first words of `text` are the joints."""
    length = 0
    for row in range(len(words)):
        for place in range(words.shape[1] + 1):
            length = _append(text, ends[place] + 1, ends[place + 1], lines, length)
            if place < words.shape[1]:
                length = _append(text, ends[words[row, place]] + 1, ends[words[row, place] + 1], lines, length)


@compiled
def _append(text: Letters, start: int, end: int, lines: Letters, length: int) -> int:
    """It copies whole blocks, and the next word covers what was too much."""
    for done in range(0, end - start, BLOCK_BYTES):
        copy_block(lines, length + done, text, start + done)
    return length + end - start
