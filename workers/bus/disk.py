"""Files that outlast a power cut, and the room left for them."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from workers.bus.capacity import MEGABYTE


def write_durably(path: Path, data: bytes) -> None:
    with durable_file(path) as file:
        file.write(data)


@contextmanager
def durable_file(path: Path, private: bool = False) -> Iterator[BinaryIO]:
    """The file gets its name only once it is whole and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for abandoned in path.parent.glob(f".{path.name}.????????"):
        abandoned.unlink(missing_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        draft.touch(0o600 if private else 0o666)
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    for folder in (path.parent, path.parent.parent):
        if os.access(folder, os.R_OK):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def lack_of_room(folder: Path, least_mb: int) -> str | None:
    """Why the folder's disk counts as full, if it does."""
    try:
        disk = os.statvfs(folder)
    except OSError:
        return None  # The next write will remake the folder, or say why it cannot.
    free_mb = disk.f_bavail * disk.f_frsize // MEGABYTE
    if free_mb < least_mb:
        return f"the disk is full: {free_mb} MB are free for {folder}, and {least_mb} are kept in reserve"
    if disk.f_files and not disk.f_favail:
        return f"the disk is full: it has no inode left for {folder}"
    return None
