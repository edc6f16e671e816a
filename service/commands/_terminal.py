"""What several commands show on standard error."""

import sys
from typing import TYPE_CHECKING

import typer

from boresight.errors import SOME_REJECTED

if TYPE_CHECKING:
    from rich.progress import Progress


def warn(line: str) -> None:
    print(line, file=sys.stderr)


def exit_if_any(problems: list[str]) -> None:
    """Name the input that could not be used, and say so in the exit status."""
    if problems:
        warn("\n".join(problems))
        raise typer.Exit(SOME_REJECTED)


def progress_bars() -> "Progress":
    """They show only on a terminal, and go when they end."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    return Progress(console=console, transient=True, disable=not console.is_terminal)
