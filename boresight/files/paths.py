"""The paths that users give to a job."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from boresight.errors import UserError

PathLike: TypeAlias = str | os.PathLike[str]


def one_or_many(given: PathLike | Iterable[PathLike]) -> list[PathLike]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)


def results_folder(out: PathLike) -> Path:
    """Made if it is not there."""
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder}: this is a file, and the results need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    return folder
