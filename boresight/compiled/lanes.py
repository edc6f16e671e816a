"""Eight neighbouring numbers of a row, worked as one.

A filter's rows are a few dozen numbers long. A compiler's own vector loops spend more on beginning and ending such a
row than on running along it, and are slow to compile. So kernels step along a row themselves:

    for column in range(0, width, LANES):
        store(out, (column,), width, load(matrix, (row, column), width) * weight)

Arrays must be contiguous. Lanes at or past `width` are neither read nor written.
"""

import operator
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.errors import TypingError
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from boresight.arrays import Floats

LANES, BLOCK_BYTES = 8, 32
Lanes: TypeAlias = Floats


def load(array: Floats, place: tuple[int, ...], width: int) -> Lanes:
    """From `place` on, along the last axis."""
    lanes, found = np.zeros(LANES), array[place[:-1]][place[-1] : width][:LANES]
    lanes[: len(found)] = found
    return lanes


def store(array: Floats, place: tuple[int, ...], width: int, lanes: Lanes) -> None:
    room = array[place[:-1]][place[-1] : width][:LANES]
    room[:] = lanes[: len(room)]


def filled(value: float) -> Lanes:
    return np.full(LANES, value)


def lane(lanes: Lanes, index: int) -> float:
    return lanes[index]


def copy_block(target: NDArray[np.uint8], place: int, source: NDArray[np.uint8], start: int) -> None:
    """`BLOCK_BYTES` bytes in one step. Both arrays must reach that far."""
    target[place : place + BLOCK_BYTES] = source[start : start + BLOCK_BYTES]


# The rest teaches Numba those functions, and arithmetic.

_DOUBLES, _INDICES = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_ALIGNMENT, _BYTES = ir.IntType(32)(8), types.Array(numba.uint8, 1, "C")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _DOUBLES)


_LANES = _LanesType()


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, value, ir.IntType(32)(0)), empty, _INDICES(None))


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return value if kind == _LANES else _spread(builder, context.cast(builder, value, kind, numba.float64))


def _address_and_mask(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    kind, kinds = signature.args[:2]
    place = [
        context.cast(builder, index, index_kind, numba.int64)
        for index, index_kind in zip(cgutils.unpack_tuple(builder, arguments[1]), kinds, strict=True)
    ]
    array = context.make_array(kind)(context, builder, arguments[0])
    address = cgutils.get_item_pointer(context, builder, kind, array, place)
    left = builder.sub(context.cast(builder, arguments[2], signature.args[2], numba.int64), place[-1])
    mask = builder.icmp_signed("<", _INDICES(list(range(LANES))), _spread(builder, builder.trunc(left, ir.IntType(32))))
    return builder.bitcast(address, _DOUBLES.as_pointer()), mask


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.masked.{name}.v{LANES}f64.p0")
    return builder.call(function, arguments)


def _if_rows(array: Any, place: Any, result: Any) -> Any:
    if array.layout != "C" or array.dtype != numba.float64 or len(place) != array.ndim:
        raise TypingError(f"lanes need a contiguous array of float64 and an index for each axis, not {array}[{place}]")
    return result


type_callable(load)(lambda _: lambda array, place, width: _if_rows(array, place, _LANES))
type_callable(store)(lambda _: lambda array, place, width, lanes: _if_rows(array, place, types.none))
type_callable(copy_block)(lambda _: lambda target, place, source, start: types.none)
type_callable(filled)(lambda _: lambda value: _LANES)
type_callable(lane)(lambda _: lambda lanes, index: numba.float64)


@lower_builtin(load, types.Array, types.BaseTuple, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, mask = _address_and_mask(context, builder, signature, arguments)
    return _call(builder, "load", _DOUBLES, address, _ALIGNMENT, mask, _DOUBLES(None))


@lower_builtin(store, types.Array, types.BaseTuple, types.Integer, _LanesType)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, mask = _address_and_mask(context, builder, signature, arguments)
    _call(builder, "store", ir.VoidType(), arguments[3], address, _ALIGNMENT, mask)
    return context.get_dummy_value()


@lower_builtin(filled, types.Number)
def _filled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _as_lanes(context, builder, signature.args[0], arguments[0])


@lower_builtin(lane, _LanesType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


@lower_builtin(copy_block, _BYTES, types.int64, _BYTES, types.int64)
def _copy_block(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    block = ir.VectorType(ir.IntType(8), BLOCK_BYTES).as_pointer()
    target, source = (
        builder.bitcast(builder.gep(context.make_array(_BYTES)(context, builder, array).data, [offset]), block)
        for array, offset in (arguments[:2], arguments[2:])
    )
    builder.store(builder.load(source, align=1), target, align=1)
    return context.get_dummy_value()


def _teach(operation: Any, instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (_as_lanes(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True))
        return getattr(builder, instruction)(*operands)

    type_callable(operation)(lambda _: lambda left, right: _LANES if _LANES in (left, right) else None)
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *operands)(emit)


for _name in ("add", "sub", "mul"):
    _teach(getattr(operator, _name), f"f{_name}")
    _teach(getattr(operator, f"i{_name}"), f"f{_name}")
