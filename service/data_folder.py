"""The folder in which `serve` keeps its data."""

import fcntl
import time
from pathlib import Path
from typing import BinaryIO

from boresight.errors import UserError
from workers.bus.disk import write_durably
from workers.bus.layout import FORMAT

ARCHIVE = "archive"
NODES = "nodes"
"""The file that lists the nodes of an outside cluster."""
_LOCK_WAIT_S = 2.0
"""Long enough for the server of a `serve` that was just killed to follow it."""


class FolderInUse(UserError):
    """A running service has it."""


def lock_data_folder(folder: Path) -> BinaryIO:
    """Make or check the folder. It is locked while any process has the returned file open."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"--data {folder} is a file, and must be a folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = (folder / "lock").open("ab")
    try:
        _wait_for(lock, folder)
        _check_format(folder / "format")
    except BaseException:
        lock.close()
        raise
    return lock


def _wait_for(lock: BinaryIO, folder: Path) -> None:
    deadline = time.monotonic() + _LOCK_WAIT_S
    while True:
        try:
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise FolderInUse(f"{folder} is in use by another boresight serve: stop it, or pass --data") from None
            time.sleep(0.05)


def _check_format(path: Path) -> None:
    found = path.read_text(errors="replace").strip("\0 \r\n") if path.exists() else ""
    if found in ("", *map(str, range(1, FORMAT))):  # Once this version has run on it, an earlier one cannot.
        write_durably(path, b"%d\n" % FORMAT)
    elif found != str(FORMAT):
        raise UserError(f"{path.parent} holds data of format {found[:20]}, and this version reads up to {FORMAT}")
