"""The `boresight` command."""

import importlib
import pkgutil
import sys

import typer

from boresight.errors import COULD_NOT_RUN, UserError
from boresight.files.disk import naming_full_disk
from service import commands

app = typer.Typer(
    help="Turn raw sightings from cameras in orbit into tracks that can be trusted.",
    epilog="Example: boresight demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in pkgutil.iter_modules(commands.__path__):
    if not module.name.startswith("_"):
        app.command(module.name)(importlib.import_module(f"{commands.__name__}.{module.name}").command)


def main() -> None:
    group = typer.main.get_command(app)
    for command in group.commands.values():  # type: ignore[attr-defined]
        for parameter in command.params:
            if parameter.opts[0].startswith("--"):
                parameter.envvar = "BORESIGHT_" + parameter.opts[0][2:].upper().replace("-", "_")
                parameter.show_envvar = True
    try:
        with naming_full_disk("."):
            group()
    except UserError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _fail(reason: str) -> None:
    print(f"boresight: {reason}", file=sys.stderr)
    sys.exit(COULD_NOT_RUN)
