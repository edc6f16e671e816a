"""From pixels to plate solutions and to frames. It needs the extra `images`."""

from importlib.util import find_spec

from boresight.errors import UserError


def require_libraries() -> None:
    if missing := [name for name in ("astropy", "PIL", "sep") if find_spec(name) is None]:
        raise UserError(
            f"reading images needs {', '.join(missing)}: "
            "install the extra boresight[images], with pip install '.[images]' in the project's folder"
        )
