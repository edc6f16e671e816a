"""Kernels as plain Python, for a debugger or a coverage tool, under NUMBA_DISABLE_JIT=1.

Compiled code reads a record's fields as attributes, and gives NaN or infinity where Python raises. Both are mimicked.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, wraps
from types import SimpleNamespace
from typing import Any

import numpy as np

from boresight.errors import UserError

_inside: ContextVar[bool] = ContextVar("inside a kernel", default=False)
_IEEE = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "log1p", "log10", "sin", "cos", "tan")}
_IEEE |= {"asin": np.arcsin, "acos": np.arccos, "hypot": np.hypot, "pow": np.float_power}


class _Record(np.void):  # type: ignore[misc]
    """Unlike `np.record`, a field hides a method of its name, such as `mean`."""

    def __getattribute__(self, name: str) -> Any:
        if name in (np.void.__getattribute__(self, "dtype").fields or ()):
            return self[name]
        return np.void.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


class _Records(np.ndarray):
    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.fields or ()):
            raise AttributeError(name)
        return self[name]


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        if _inside.get():
            return _call(function, arguments, named)
        token = _inside.set(True)
        try:
            with np.errstate(all="ignore"):
                return _call(function, _with_attributes(arguments), named)
        except ArithmeticError as error:
            raise UserError(
                f"NUMBA_DISABLE_JIT: {function.__name__} met {error!r}, which only compiled code carries on from;"
                " unset it for this input"
            ) from error
        finally:
            _inside.reset(token)

    return run


def _call(function: Callable[..., Any], arguments: tuple, named: dict[str, Any]) -> Any:
    scope = function.__globals__
    if scope.get("math") is math:
        scope["math"] = _lenient_math()
    result = function(*arguments, **named)
    return _with_attributes(result) if hasattr(result, "_fields") else result  # scratch that a kernel made


@cache
def _lenient_math() -> SimpleNamespace:
    """The same as `math`, but for what it does inside a kernel with an argument outside its domain."""

    def lenient(strict: Callable[..., float], ieee: Callable[..., float]) -> Callable[..., float]:
        def function(*values: float) -> float:
            if not _inside.get():
                return strict(*values)
            try:
                return np.float64(strict(*values))  # which may be divided by, even if it is 0
            except (ValueError, OverflowError):
                return ieee(*values)

        return function

    return SimpleNamespace(**vars(math) | {name: lenient(getattr(math, name), ieee) for name, ieee in _IEEE.items()})


def _with_attributes(value: Any) -> Any:
    """A view of the same memory."""
    if isinstance(value, tuple):
        parts = map(_with_attributes, value)
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(_record_type(value.dtype), _Records)
    if isinstance(value, np.void) and value.dtype.names:
        return np.asarray(value).view(_record_type(value.dtype))[()]
    return np.float64(value) if type(value) is float else value


@cache
def _record_type(dtype: np.dtype) -> np.dtype:
    if dtype.subdtype:
        return np.dtype((_record_type(dtype.subdtype[0]), dtype.subdtype[1]))
    if not dtype.fields:
        return dtype
    formats, offsets = zip(*((_record_type(field[0]), field[1]) for field in dtype.fields.values()), strict=True)
    layout: Any = {"names": dtype.names, "formats": formats, "offsets": offsets, "itemsize": dtype.itemsize}
    return np.dtype((_Record, np.dtype(layout)))
