"""The decorator for compiled kernels."""

import dis
import inspect
import logging
import math
import re
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.types import unliteral

from boresight.compiled.building import EntryCompiler, PartCompiler
from boresight.compiled.kernel_cache import KernelCache, is_kept, turn_to_compile

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops use vector instructions. It also lets `math.isfinite`, which Numba writes as x - x == 0,
# be taken for true: test `abs(x) < math.inf` instead.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_PLAIN_RESULTS = {"None", "class", "bool", "int", "float", "tuple"}
_MAKES_NO_ARRAY = {*dir(math), "int64", "uint64", "float64", "number", "shape", "size", "mean"}
_MAKES_NO_ARRAY |= {"min", "max", "abs", "divmod", "load"}
_MAKES_ARRAYS = {*dir(np), *dir(np.ndarray)} - _MAKES_NO_ARRAY
_MAKES_CONTAINERS = ("BUILD_LIST", "BUILD_MAP", "BUILD_SET")


def compiled(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result for later runs."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        from boresight.compiled.interpreted import interpreted

        return cast(Function, interpreted(function))
    return cast(Function, update_wrapper(_Kernel(function), function))


@cache
def _say_that_it_takes_time() -> None:
    logging.getLogger("boresight").warning("Compiling for this machine. This happens once, and takes up to a minute.")


class _Kernel:
    """Python calls it as an entry, and other kernels as a part: see `boresight.compiled.building`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if self._entry.overloads:
            return self._entry(*arguments, **named)
        if not is_kept(self._function):
            _say_that_it_takes_time()
        with turn_to_compile(self._function):
            self._entry.compile(tuple(map(numba.typeof, self._signature.bind(*arguments, **named).args)))
        return self._entry(*arguments, **named)

    @cached_property
    def _signature(self) -> inspect.Signature:
        return inspect.signature(self._function)

    @cached_property
    def _entry(self) -> Any:
        entry: Any = numba.njit(pipeline_class=EntryCompiler, nogil=True, **_OPTIONS)(self._function)
        entry._cache = KernelCache(self._function)
        return entry

    @cached_property
    def _part(self) -> Any:
        options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": self._may_own_arrays()}
        part: Any = numba.njit(pipeline_class=PartCompiler, **options)(self._function)
        template_for = part.get_call_template
        # Otherwise each literal integer that it is called with would get a copy of its own.
        part.get_call_template = lambda types, named: template_for(tuple(map(unliteral, types)), named)
        return part

    def _may_own_arrays(self) -> bool:
        """A kernel that only borrows its arrays needs no reference counts, which are most of its code otherwise."""
        used = {name: self._function.__globals__.get(name) for name in self._function.__code__.co_names}
        kernels = {name: value for name, value in used.items() if isinstance(value, _Kernel)}
        return (
            any(kernel._returns_arrays() for kernel in (self, *kernels.values()))
            or any(name in _MAKES_ARRAYS for name in used.keys() - kernels.keys())
            or any(step.opname.startswith(_MAKES_CONTAINERS) for step in dis.get_instructions(self._function))
        )

    def _returns_arrays(self) -> bool:
        return not set(re.findall(r"\w+", str(self._signature.return_annotation))) <= _PLAIN_RESULTS

    @property
    def _numba_type_(self) -> Any:
        """What other kernels see."""
        return self._part._numba_type_
