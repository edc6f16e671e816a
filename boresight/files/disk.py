"""A full disk, told as such."""

import errno
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from boresight.errors import UserError
from boresight.files.paths import PathLike


@contextmanager
def naming_full_disk(folder: PathLike) -> Iterator[None]:
    """Turn a lack of room, in `folder` or among temporary files, into a UserError that names the disk."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise UserError(_explain(error.filename, folder, error.errno == errno.EDQUOT)) from error
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_FULL:
            raise
        raise UserError(_explain(folder, folder, False)) from error


def _explain(written: object, folder: PathLike, quota: bool) -> str:
    """A failed write does not say which file it was for, so the fuller of the disks in use is named."""
    places = [written] if isinstance(written, str | os.PathLike) else [folder, tempfile.gettempdir()]
    place = min(map(_existing, places), key=lambda path: shutil.disk_usage(path).free)
    mount = next(path for path in (place, *place.parents) if os.path.ismount(path))
    state = "is full, or over its quota" if quota else "is full"
    free_mb = shutil.disk_usage(place).free / 1e6
    return f"{place}: the disk mounted at {mount} {state} ({free_mb:,.1f} MB free); make room there, or use another"


def _existing(path: PathLike) -> Path:
    whole = Path(os.path.realpath(path))
    return next(part for part in (whole, *whole.parents) if part.is_dir())
