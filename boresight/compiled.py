"""The decorator for compiled kernels, and where their machine code is kept.

Numba's own cache looks only at the file that defines a kernel, so it would go on using an old copy of a kernel that
lives in another file. Here each module's cache folder is named after its source and all the source that it imports.
"""

import dis
import gc
import hashlib
import inspect
import math
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (boresight[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Reordering sums lets loops use vector instructions. It also lets `math.isfinite`, which Numba writes as x - x == 0,
# be taken for true: test `abs(x) < math.inf` instead.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}, "no_cfunc_wrapper": True}
_PLAIN_RESULTS = {"None", "class", "bool", "int", "float", "tuple"}
_MAKES_ARRAYS = {*dir(np), *dir(np.ndarray)} - {*dir(math), "int64", "float64", "shape", "size", "min", "max", "abs", "mean"}
_MAKES_CONTAINERS = ("BUILD_LIST", "BUILD_MAP", "BUILD_SET")


def compiled(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result for later runs."""
    return cast(Function, update_wrapper(_Kernel(function), function))


class _Kernel:
    """Numba would optimise and emit every kernel anew with all that it calls, at each depth of calling.

    Here only a kernel that Python calls becomes machine code. The kernels within it are merely translated and linked
    in, which cuts the first run's wait to a third.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if self._entry.overloads:
            return self._entry(*arguments, **named)
        with _compiling(self._folder / f"{self._function.__name__}.lock"):
            self._entry.compile(tuple(map(numba.typeof, self._signature.bind(*arguments, **named).args)))
        return self._entry(*arguments, **named)

    @cached_property
    def _signature(self) -> inspect.Signature:
        return inspect.signature(self._function)

    @cached_property
    def _entry(self) -> Any:
        usual_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(self._folder)
        try:
            return numba.njit(cache=True, nogil=True, **_OPTIONS)(self._function)
        finally:
            numba.config.CACHE_DIR = usual_folder

    @property
    def _folder(self) -> Path:
        return _cache_root() / _fingerprint(self._function.__module__)

    @cached_property
    def _part(self) -> Any:
        options = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": self._may_own_arrays()}
        return numba.njit(pipeline_class=_PartCompiler, **options)(self._function)

    def _may_own_arrays(self) -> bool:
        """A kernel that only borrows its arrays needs no reference counts, which are most of its code otherwise."""
        used = [self._function.__globals__.get(name) for name in self._function.__code__.co_names]
        return (
            any(kernel._returns_arrays() for kernel in (self, *used) if isinstance(kernel, _Kernel))
            or any(name in _MAKES_ARRAYS for name in self._function.__code__.co_names)
            or any(step.opname.startswith(_MAKES_CONTAINERS) for step in dis.get_instructions(self._function))
        )

    def _returns_arrays(self) -> bool:
        return not set(re.findall(r"\w+", str(self._signature.return_annotation))) <= _PLAIN_RESULTS

    @property
    def _numba_type_(self) -> Any:
        """What other kernels see."""
        return self._part._numba_type_


class _PartLibrary(JITCodeLibrary):
    """Code that is only ever linked into other code. This leans on Numba's insides, so its version is held to a range."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)  # type: ignore[assignment]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _PartCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _PartLibrary(target.codegen(), "part"), *rest)


@contextmanager
def _compiling(lock: Path) -> Iterator[None]:
    """Processes that start together take turns, so that one compiles and the others load its result."""
    lock.parent.mkdir(exist_ok=True)
    collecting = gc.isenabled()
    gc.disable()  # compiling makes millions of objects that stay, and searching them for garbage is slow
    try:
        with lock.open("w") as file:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX)
            yield
    finally:
        if collecting:
            gc.enable()


@cache
def _cache_root() -> Path:
    """The user's cache folder, so that the package's own folder may be read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("BORESIGHT_CACHE") or Path(home) / "boresight")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        # A fresh private folder: code must not be loaded from a place that other users can write to.
        return Path(tempfile.mkdtemp(prefix="boresight-"))
    return folder


@cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _fingerprint(module: str) -> str:
    found, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in found:
            found.add(name)
            for package, members in _IMPORT.findall(_source(name)):
                waiting += [package, *(f"{package}.{member}" for member in re.findall(r"\w+", members))]
    return hashlib.sha256("".join(_source(name) for name in sorted(found)).encode()).hexdigest()[:16]
