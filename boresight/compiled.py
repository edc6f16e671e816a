"""The decorator for compiled kernels, and where their machine code is kept.

Numba's own cache looks only at the file that defines a kernel, so it would go on using an old copy of a kernel that
lives in another file. Here each module's cache folder is named after its source and all the source that it imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (boresight[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_ARITHMETIC = {"contract", "reassoc", "nsz", "arcp"}


def compiled(function: Kernel) -> Kernel:
    """Compile `function` at its first call, and keep the result for later runs."""
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _fingerprint(function.__module__))
    try:
        return cast(Kernel, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_ARITHMETIC)(function))
    finally:
        numba.config.CACHE_DIR = usual_folder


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
