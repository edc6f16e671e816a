"""`boresight simulate`."""

import signal
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from boresight.errors import SOME_REJECTED, UserError
from service.commands._gateway_options import WriteKeyOption
from service.commands._table_options import SpaceWeatherOption
from service.commands._terminal import progress_bars


def command(
    scenario: Annotated[str, typer.Argument(help="A built-in scenario's name, or a TOML file.")] = "pair",
    out: Annotated[Path | None, typer.Option(help="The folder for messages and truth.")] = None,
    to: Annotated[str | None, typer.Option(help="A gateway (http://) or Redis (redis://) to send messages to.")] = None,
    speed: Annotated[float, typer.Option(help="With --to, simulated seconds a second; 0 is as fast as it goes.")] = 0.0,
    flush: Annotated[bool, typer.Option("--flush", help="With --to, wait at the end for the final results.")] = False,
    seed: Annotated[int | None, typer.Option(help="Another draw of the geometry, biases and noise.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a setting. May be repeated.")
    ] = None,
    show_list: Annotated[bool, typer.Option("--list", help="List the built-in scenarios.")] = False,
    write_key: WriteKeyOption = None,
    space_weather: SpaceWeatherOption = None,
) -> None:
    """Simulate cameras in orbit under the real sky, and write or send what they see.

    Example: boresight simulate leo-200 --set sensors.noise_rad=2e-5 --out simulated
    """

    from boresight.data.tables import read_tables, use_tables
    from boresight.simulation.builtin import SCENARIOS
    from boresight.simulation.delivery import arrivals
    from boresight.simulation.pacing import paced
    from boresight.simulation.satellite import simulate, write_files

    if show_list:
        print(*(f"{name:<19}{about}" for name, about in SCENARIOS.items()), sep="\n")
        return
    if (out is None) == (to is None):
        raise UserError("give one of --out DIR and --to URL")
    if not speed >= 0:
        raise UserError("--speed: must be 0 or more")
    if space_weather:
        use_tables(read_tables(space_weather=space_weather))
    simulation = simulate(scenario, dict(map(_setting, settings or ())) | ({} if seed is None else {"seed": seed}))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a container's first process has no default for it
    count = rejected = 0
    with progress_bars() as progress:
        bar = progress.add_task("Simulating", total=1.0)
        if out is not None:
            count = write_files(simulation, out, lambda share: progress.update(bar, completed=share))
        elif to is not None:
            from service.destinations import connect

            with closing(connect(to, write_key)) as destination:
                if simulation.catalog:
                    destination.set_catalog(simulation.catalog)
                for batch in paced(arrivals(simulation, simulation.stretches()), lambda s: s / speed if speed else 0.0):
                    rejected += destination.send([message for _, message in batch])
                    count += len(batch)
                    progress.update(bar, completed=batch[-1][0] / simulation.scenario.duration_s)
                if flush:
                    destination.flush()
    print(f"Sensors: {len(simulation.sensor_ids):,}. Objects: {len(simulation.object_ids):,}. Messages: {count:,}.")
    if out is not None:
        print(_next_steps(out, bool(simulation.catalog), bool(simulation.scenario.images)))
    if rejected:
        raise typer.Exit(SOME_REJECTED)


def _setting(text: str) -> tuple[str, Any]:
    """The value is TOML; anything else is taken as text, so that words need no quotes."""
    import tomllib

    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise UserError(f"--set: {text!r} must be NAME=VALUE, such as sensors.noise_rad=2e-5")
    try:
        return name.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return name.strip(), value.strip()


def _next_steps(out: Path, has_catalog: bool, has_images: bool) -> str:
    from shlex import join

    from boresight.simulation.rendering import IMAGES_FOLDER
    from boresight.simulation.satellite import CATALOG_FILE, MESSAGES_FILE

    catalog = ["--catalog", str(out / CATALOG_FILE)] if has_catalog else []
    inputs = out / (IMAGES_FOLDER if has_images else MESSAGES_FILE)
    process = join(["boresight", "process", str(inputs), *catalog, "--out", "results"])
    return f"Next:\n  {process}\n  {join(['boresight', 'score', str(out), 'results'])}"
