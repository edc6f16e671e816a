"""Where the machine code of compiled kernels is kept.

Numba's own cache looks only at the file that defines a kernel, so it would go on using an old copy of a kernel that
lives in another file. Here each module's cache folder is named after its source and all the source that it imports,
and not after where that lies, so a copy that is moved or installed again compiles nothing.
"""

import gc
import hashlib
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (boresight[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def folder_of(kernel: Callable[..., Any]) -> Path:
    return _cache_root() / _fingerprint(kernel.__module__)


class _Locator(_CacheLocator):
    def __init__(self, kernel: Callable[..., Any], path: str) -> None:
        self._kernel, self._py_file = kernel, path

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        return str(folder_of(self._kernel))

    def get_source_stamp(self) -> bytes:
        return hashlib.sha256(Path(self._py_file).read_bytes()).digest()

    def get_disambiguator(self) -> str:
        return str(self._kernel.__code__.co_firstlineno)


class _Files(CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class KernelCache(FunctionCache):
    _impl_class = _Files


def is_kept(kernel: Callable[..., Any]) -> bool:
    """Whether an earlier run has compiled it."""
    return any(folder_of(kernel).glob(f"*.{kernel.__name__}-*.nbi"))


@contextmanager
def turn_to_compile(kernel: Callable[..., Any]) -> Iterator[None]:
    """Processes that start together take turns, so that one compiles and the others load its result."""
    lock = folder_of(kernel) / f"{kernel.__name__}.lock"
    lock.parent.mkdir(parents=True, exist_ok=True)
    collecting, fresh = gc.isenabled(), not is_kept(kernel)
    gc.disable()  # compiling makes millions of objects that stay, and searching them for garbage is slow
    try:
        with lock.open("w") as file:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX)
            yield
    finally:
        if fresh:
            gc.freeze()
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
        return _temporary_root()
    return folder


def _temporary_root() -> Path:
    """For a user with no home. Code must not be loaded from a place that other users can write to."""
    if sys.platform != "win32":
        folder = Path(tempfile.gettempdir()) / f"boresight-cache-{os.getuid()}"
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
                return folder
    return Path(tempfile.mkdtemp(prefix="boresight-cache-"))


@cache
def _source(module: str) -> str:
    stem = _ROOT.joinpath(*module.split("."))
    paths = (stem.with_suffix(".py"), stem / "__init__.py")
    return next((path.read_text(encoding="utf-8") for path in paths if path.is_file()), "")


@cache
def _fingerprint(module: str) -> str:
    found, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in found:
            found.add(name)
            for package, members in _IMPORT.findall(_source(name)):
                waiting += [package, *(f"{package}.{member}" for member in re.findall(r"\w+", members))]
    # Numba keeps code apart by these too, and `is_kept` has to agree with it.
    parts = [sys.version, numba.__version__, *map(_source, sorted(found))]
    return hashlib.sha256("".join(parts).encode("utf-8", "surrogateescape")).hexdigest()[:16]
