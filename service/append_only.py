"""Mends the end of the embedded server's append-only file, which a power cut can leave as zeros or rubbish.

Each write is synced before its reply, so a write that is not whole was never acknowledged.
"""

import logging
import mmap
import os
import re
import time
from pathlib import Path

from boresight.errors import UserError
from workers.bus.disk import write_durably

_COMMAND = re.compile(rb"\*([1-9]\d{0,9})\r\n")
_WORD = re.compile(rb"\$(\d{1,10})\r\n")
_LATER_COMMAND = re.compile(rb"\*[1-9]\d{0,9}\r\n\$\d{1,2}\r\n([A-Za-z]+)\r\n")
_NOT_ZERO = re.compile(rb"[^\0]")

log = logging.getLogger(__name__)


def mend_tail(folder: Path, was_refused: bool = False) -> None:
    """Move what follows the last whole write to a file of its own. Raises `UserError` for damage before the last write.

    Reading the file through takes time, so it is done only if its end is amiss, or if the server `was_refused` it.
    """
    path = _newest_file(folder)
    if path is None or not path.stat().st_size:
        return
    with path.open("r+b") as file:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if data[-2:] == b"\r\n" and not was_refused:
                return
            if data[:5] == b"REDIS":  # Redis 6 puts its snapshot first, so only zeros can be told from the rest.
                end = data.rfind(b"\r\n") + 2
                if end < 2 or _NOT_ZERO.search(data, end):
                    return
            else:
                end, broken = _whole_writes(data)
                if broken is not None and _is_followed_by_writes(data, end, broken):
                    raise UserError(
                        f"{path} is damaged at byte {broken}, before writes that may have been acknowledged: restore a "
                        f"backup, or give those writes up by keeping only the file's first {end} bytes"
                    )
            tail = data[end:]
        if tail:
            aside = folder / f"set-aside-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{end}.tail"
            write_durably(aside, tail)
            file.truncate(end)
            os.fsync(file.fileno())
            log.warning(
                "set aside the torn end of the append-only file", extra={"bytes": len(tail), "file": str(aside)}
            )


def _newest_file(folder: Path) -> Path | None:
    manifest = folder / "appendonlydir" / "appendonly.aof.manifest"
    names = (
        re.findall(r"(?m)^file ([\w.]+) .*type i", manifest.read_text(errors="replace")) if manifest.exists() else []
    )
    path = manifest.with_name(names[-1]) if names else folder / "appendonly.aof"
    return path if path.is_file() else None


def _whole_writes(data: mmap.mmap) -> tuple[int, int | None]:
    """Where the last whole command or transaction ends, and where a command is broken, unless it is only cut short."""
    end = position = 0
    in_transaction = False
    while position < len(data):
        start, name = position, b""
        if not (command := _COMMAND.match(data, position)):
            return end, start
        position = command.end()
        for _ in range(int(command[1])):
            if not (word := _WORD.match(data, position)):
                return end, start
            position = word.end() + int(word[1]) + 2
            if position > len(data):
                return end, None
            if data[position - 2 : position] != b"\r\n":
                return end, start
            name = name or data[word.end() : position - 2].upper()
        in_transaction = name == b"MULTI" or (in_transaction and name != b"EXEC")
        end = end if in_transaction else position
    return end, None


def _is_followed_by_writes(data: mmap.mmap, end: int, broken: int) -> bool:
    """The pages of the last write may have reached the disk in any order, so the rest of its transaction may follow."""
    opening = _LATER_COMMAND.match(data, end)
    in_transaction = bool(opening and opening[1].upper() == b"MULTI")
    for later in _LATER_COMMAND.finditer(data, broken + 1):
        if not in_transaction or later[1].upper() == b"MULTI":
            return True
        in_transaction = later[1].upper() != b"EXEC"
    return False
