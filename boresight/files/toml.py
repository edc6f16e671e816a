"""Settings files."""

import tomllib
from pathlib import Path
from typing import Any

from boresight.errors import UserError
from boresight.files.text import read_document


def read_toml(path: Path) -> dict[str, Any]:
    """With any encoding and line ends that `read_document` takes. Raises `UserError`."""
    try:
        return tomllib.loads(b"\n".join(read_document(path).splitlines()).decode())
    except UnicodeDecodeError:
        raise UserError(f"{path}: is not UTF-8 or UTF-16 text") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path}: is not valid TOML: {error}") from None
