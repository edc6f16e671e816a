"""Writing a job's rows to the file that a user named."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import orjson

from boresight.errors import UserError
from boresight.files.disk import naming_full_disk
from boresight.files.paths import PathLike


def json_lines(rows: Iterable[Any]) -> bytes:
    return b"".join(orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in rows)


def json_document(value: Any) -> bytes:
    """Indented, for people to read."""
    return orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def write_file(out: PathLike, content: bytes) -> None:
    """Its folder is made if it is not there."""
    with naming_full_disk(out):
        Path(out).parent.mkdir(parents=True, exist_ok=True)
        Path(out).write_bytes(content)


def refuse_to_replace(out: PathLike | None, folder: PathLike, sources: Iterable[str]) -> None:
    """Raises `UserError` if `out` is one of the files of `folder` that the job reads."""
    if out and Path(out).resolve() in [Path(folder, name).resolve() for name in sources]:
        raise UserError(f"{out}: this would replace the results that it comes from")
