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

FORMAT_VERSION = 1

_ARRAY, _RECORD, _TUPLE, _SET, _COUNTER, _BATCH, _MESSAGE = range(1, 8)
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


def _dump(value: Any) -> bytes:
    return msgpack.packb(value, default=_encode, strict_types=True)


def _load(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_decode, strict_map_key=False)


def _encode(value: Any) -> Any:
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


def _decode(code: int, data: bytes) -> Any:
    body = _load(data)
    if code in (_ARRAY, _RECORD):
        name, shape, content = body
        array = np.frombuffer(bytearray(content), _dtype_of(name)).reshape(shape)
        return array if code == _ARRAY else array[()]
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
