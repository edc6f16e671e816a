"""Short translations of what kernels mostly do: loop over a range, index an array, and read a record's array.

Numba's general ones spell each of these with some fifty instructions, which take as long to write as to optimise away.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.lowering import Lower

_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_MEMINFO, _PARENT, _ITEMS, _ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(len(_FIELDS))
_ZERO, _ONE = cgutils.intp_t(0), cgutils.intp_t(1)


class KernelLower(Lower):
    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op in ("pair_first", "pair_second") and isinstance(resty, types.Integer | types.Boolean):
            return self.builder.extract_value(self.loadvar(expr.value.name), int(expr.op == "pair_second"))
        if expr.op == "call" and resty == types.range_state64_type and not expr.vararg:
            bounds = [self._cast_var(bound, types.int64) for bound in expr.args]
            return self._struct(resty, [*([_ZERO] if len(bounds) == 1 else []), *bounds, _ONE][:3])
        if expr.op in ("getiter", "iternext", "getattr", "static_getitem"):
            kind, name = self.typeof(expr.value.name), expr.attr if expr.op == "getattr" else expr._kws.get("index")
            if expr.op == "getiter" and kind == types.range_state64_type:
                return self._begin_range(resty, self.loadvar(expr.value.name))
            if expr.op == "iternext" and kind == types.range_iter64_type:
                return self._step_range(resty, self.loadvar(expr.value.name))
            if isinstance(kind, types.Record) and isinstance(resty, types.NestedArray):
                return self._field(resty, self.loadvar(expr.value.name), kind.offset(name))
            if isinstance(kind, types.Array) and name == slice(None) and resty.layout == kind.layout:
                self.incref(resty, whole := self.loadvar(expr.value.name))
                return whole
        return super().lower_expr(resty, expr)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        kind, indices = self.typeof(value.name), self._indices(value, index)
        if not indices:
            return super().lower_getitem(resty, expr, value, index, signature)
        array = self.loadvar(value.name)
        address = self._address(kind, array, indices)
        if len(indices) == kind.ndim:
            item = self.context.unpack_value(self.builder, kind.dtype, address)
            return self.context.cast(self.builder, item, kind.dtype, resty)
        view = self._view(resty, array, address, len(indices))
        self.incref(resty, view)
        return view

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        kind, indices = self.typeof(target_var.name), self._indices(target_var, index_var)
        if not indices or len(indices) < kind.ndim or not isinstance(kind.dtype, types.Number):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        address = self._address(kind, self.loadvar(target_var.name), indices)
        return self.builder.store(self._cast_var(value_var, kind.dtype), address)

    def _indices(self, array: Any, index: Any) -> list[Any]:
        """None but for whole numbers that index a contiguous array. Negative ones count from the end, as ever."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        kinds = index_kind.types if isinstance(index_kind, types.Tuple | types.UniTuple) else [index_kind]
        contiguous = isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned
        if not contiguous or not all(isinstance(one, types.Integer) for one in kinds):
            return []
        value, indices = self.loadvar(index.name), []
        for axis, one in enumerate(kinds):
            given = builder.extract_value(value, axis) if index_kind != one else value
            given = self.context.cast(builder, given, one, types.intp)
            if one.signed and getattr(one, "literal_value", -1) < 0:
                wrapped = builder.add(given, builder.extract_value(self.loadvar(array.name), [_SHAPE, axis]))
                given = builder.select(builder.icmp_signed("<", given, _ZERO), wrapped, given)
            indices.append(given)
        return indices

    def _address(self, kind: Any, array: Any, indices: list[Any]) -> Any:
        builder, offset = self.builder, indices[0]
        for axis in range(1, kind.ndim):
            offset = builder.mul(offset, builder.extract_value(array, [_SHAPE, axis]))
            offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
        return builder.gep(builder.extract_value(array, _DATA), [offset])

    def _view(self, kind: Any, array: Any, address: Any, dropped: int) -> Any:
        builder, axes = self.builder, range(dropped, dropped + kind.ndim)
        shape, strides = ([builder.extract_value(array, [part, axis]) for axis in axes] for part in (_SHAPE, _STRIDES))
        items = shape[0]
        for length in shape[1:]:
            items = builder.mul(items, length)
        meminfo, parent, item_size = (builder.extract_value(array, part) for part in (_MEMINFO, _PARENT, _ITEM_SIZE))
        sizes = cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)
        return self._struct(kind, [meminfo, parent, items, item_size, address, *sizes])

    def _field(self, kind: Any, record: Any, offset: int) -> Any:
        struct = self.context.get_value_type(kind)
        item_size = kind.size // kind.nitems
        blank = struct([None, None, kind.nitems, item_size, None, list(kind.shape), list(kind.strides)])
        address = cgutils.get_record_member(self.builder, record, offset, self.context.get_data_type(kind.dtype))
        return self.builder.insert_value(blank, address, _DATA)

    def _begin_range(self, kind: Any, bounds: Any) -> Any:
        start, stop, step = (self.builder.extract_value(bounds, place) for place in range(3))
        return self._struct(kind, [cgutils.alloca_once_value(self.builder, start), stop, step])

    def _step_range(self, kind: Any, state: Any) -> Any:
        builder = self.builder
        counter, stop, step = (builder.extract_value(state, place) for place in range(3))
        value, rising = builder.load(counter), builder.icmp_signed(">", step, _ZERO)
        builder.store(builder.add(value, step, flags=["nsw"]), counter)
        below, above = builder.icmp_signed("<", value, stop), builder.icmp_signed(">", value, stop)
        return self._struct(kind, [value, builder.select(rising, below, above)])

    def _struct(self, kind: Any, members: list[Any]) -> Any:
        struct = self.context.get_constant_null(kind)
        for place, member in enumerate(members):
            struct = self.builder.insert_value(struct, member, place)
        return struct

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:  # otherwise there is nothing to let go of
            super().delvar(name)
