"""Versioned msgpack for checkpoints and for what passes between stages.

Besides plain values it carries tuples, sets, counters, NumPy arrays and records, the dataclasses of `boresight.batches`
and the models of `boresight.messages`. NumPy scalars come back as Python numbers.
"""

import ast
import dataclasses
from collections import Counter
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from boresight import batches, messages, records
from boresight.arrays import Integers, Records

FORMAT_VERSION = 2

_ARRAY, _RECORD, _TUPLE, _SET, _COUNTER, _BATCH, _MESSAGE, _SPARSE, _SIGHTINGS = range(1, 10)
_HEAD_WORDS = (records.SIGHTING.itemsize - records.FRAME.itemsize) // 8
_WIDE_BYTES = 1024
_RECORD_TYPES = {name: dtype for name, dtype in vars(records).items() if isinstance(dtype, np.dtype)}
_BATCHES = {
    kind.__name__: kind
    for kind in (batches.Messages, batches.Unlabelled, batches.Sightings, batches.SetAside, batches.Results)
}


def pack(value: Any) -> bytes:
    return _dump([FORMAT_VERSION, value])


def unpack(data: bytes) -> Any:
    """What was packed, with arrays that are C-contiguous and writable. Raises ValueError for any other bytes."""
    try:
        version, value = _load(data)
    except (ValueError, TypeError, LookupError, SyntaxError, AttributeError, RecursionError) as error:
        raise ValueError(f"not a packed value: {error}") from error
    if version != FORMAT_VERSION:
        raise ValueError(f"packed in format {version!r}, and this version of boresight reads format {FORMAT_VERSION}")
    return value


def squeezed(array: Records) -> bytes:
    """The bytes of records that are mostly room, less the words that are zero."""
    if not len(array):
        return b""
    words = array.view(np.uint64)
    used = words != 0
    return len(words).to_bytes(8, "little") + np.packbits(used).tobytes() + words[used].tobytes()


def unsqueeze(data: bytes, zeros: Records) -> None:
    """Fill the start of `zeros` with what was `squeezed`."""
    if data:
        count = int.from_bytes(data[:8], "little")
        used = np.unpackbits(np.frombuffer(data, np.uint8, -(-count // 8), 8), count=count).view(bool)
        zeros.view(np.uint64)[:count][used] = np.frombuffer(data, np.uint64, offset=8 - (-count // 8))


def heads_of(sightings: Records) -> Integers:
    """What each has besides its frame, as a row of words."""
    return _words(sightings)[:, :_HEAD_WORDS].copy()


def frames_of(sightings: Records) -> Records:
    return _words(sightings)[:, _HEAD_WORDS:].flatten().view(records.FRAME)


def with_frames(heads: Integers, frames: Records) -> Records:
    return np.hstack([heads, _words(frames)]).ravel().view(records.SIGHTING)


def distinct_frames(sightings: Records) -> tuple[Integers, Integers]:
    """One sighting of each frame, in order of sensor and time; and for every sighting, which of those has its frame."""
    sensors, times_ns = sightings["sensor"], sightings["time_ns"]
    order, fresh = np.lexsort((times_ns, sensors)), np.ones(len(sightings), bool)
    sensors, times_ns = sensors[order], times_ns[order]
    if len(alike := ((sensors[1:] == sensors[:-1]) & (times_ns[1:] == times_ns[:-1])).nonzero()[0]):
        frames = _words(sightings)[:, _HEAD_WORDS:]
        fresh[alike + 1] = (frames[order[alike]] != frames[order[alike + 1]]).any(axis=1)
    which = np.empty(len(order), np.int64)
    which[order] = fresh.cumsum() - 1
    return order[fresh], which


def _words(array: Records) -> Integers:
    return np.ascontiguousarray(array).view(np.int64).reshape(len(array), array.itemsize // 8)


def _varying_words(array: Records) -> tuple[bytes, bytes, bytes]:
    """The first record, which of its words differ in any other, and those words of each. Unused room costs nothing."""
    words = _words(array)
    varying = (words != words[0]).any(axis=0).nonzero()[0]
    return squeezed(words[0]), varying.astype(np.uint16).tobytes(), words.take(varying, axis=1).tobytes()


def _from_varying_words(dtype: np.dtype, count: int, first: bytes, varying: bytes, content: bytes) -> Records:
    words = np.zeros((count, dtype.itemsize // 8), np.uint64)
    unsqueeze(first, words[0])
    words[1:] = words[0]
    words[:, np.frombuffer(varying, np.uint16)] = np.frombuffer(content, np.uint64).reshape(count, -1)
    return words.ravel().view(dtype)


def _dump(value: Any) -> bytes:
    return msgpack.packb(value, default=_encode, strict_types=True)


def _load(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_decode, strict_map_key=False)


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 1 and _is_of_many_tracks(value):
        firsts, which = distinct_frames(value)
        if len(firsts) < len(value):
            return msgpack.ExtType(_SIGHTINGS, _dump([heads_of(value), frames_of(value.take(firsts)), which]))
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.itemsize >= _WIDE_BYTES and len(value):
        return msgpack.ExtType(_SPARSE, msgpack.packb([_name_of(value.dtype), len(value), *_varying_words(value)]))
    if isinstance(value, np.ndarray | np.void):
        code = _ARRAY if isinstance(value, np.ndarray) else _RECORD
        return msgpack.ExtType(code, msgpack.packb([_name_of(value.dtype), value.shape, value.tobytes()]))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple):
        return msgpack.ExtType(_TUPLE, _dump(list(value)))
    if isinstance(value, set):
        return msgpack.ExtType(_SET, _dump(list(value)))
    if isinstance(value, Counter):
        return msgpack.ExtType(_COUNTER, _dump(dict(value)))
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, str):
        return str(value)
    if _BATCHES.get(type(value).__name__) is type(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return msgpack.ExtType(_BATCH, _dump([type(value).__name__, fields]))
    if isinstance(value, messages.Message):
        return msgpack.ExtType(_MESSAGE, msgpack.packb(value.model_dump()))
    raise TypeError(f"cannot pack a {type(value).__name__}")


def _is_of_many_tracks(array: Records) -> bool:
    return len(array) > 1 and array.dtype == records.SIGHTING and bool((array["track"] != array["track"][0]).any())


def _decode(code: int, data: bytes) -> Any:
    body = _load(data)
    if code in (_ARRAY, _RECORD):
        name, shape, content = body
        array = np.frombuffer(bytearray(content), _dtype_of(name)).reshape(shape)
        return array if code == _ARRAY else array[()]
    if code == _SPARSE:
        return _from_varying_words(_dtype_of(body[0]), *body[1:])
    if code == _SIGHTINGS:
        heads, frames, which = body
        return with_frames(heads, frames.take(which))
    if code == _BATCH:
        return _BATCHES[body[0]](**body[1])
    if code == _MESSAGE:
        return messages.MODELS[body["type"]].model_validate(body)
    return {_TUPLE: tuple, _SET: set, _COUNTER: Counter}[code](body)


@lru_cache(maxsize=256)
def _name_of(dtype: np.dtype) -> str:
    if dtype.hasobject:
        raise TypeError("cannot pack an array of Python objects")
    return next((name for name, known in _RECORD_TYPES.items() if known == dtype), repr(dtype_to_descr(dtype)))


@lru_cache(maxsize=256)
def _dtype_of(name: str) -> np.dtype:
    return _RECORD_TYPES[name] if name in _RECORD_TYPES else descr_to_dtype(ast.literal_eval(name))
