"""A scenario from a built-in one's name or from a file, with a user's changes."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from boresight.astro.time import format_time, from_unix_ns
from boresight.errors import UserError
from boresight.files.paths import PathLike
from boresight.files.toml import read_toml
from boresight.records import SECOND_NS
from boresight.simulation.builtin import SCENARIOS, built_in
from boresight.simulation.scenario import Scenario
from boresight.simulation.setting_types import ScenarioError


def load_scenario(source: Scenario | PathLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """`changes` are by dotted name. Raises `UserError`."""
    if isinstance(source, Scenario):
        scenario = source
    elif isinstance(source, str) and source in SCENARIOS:
        scenario = built_in(source)
    elif Path(source).exists():
        settings = read_toml(Path(source))
        with as_user_error(f"{source}: "):
            base = settings.pop("based_on", None)
            scenario = _changed(Scenario() if base is None else built_in(str(base)), settings)
    else:
        raise UserError(f"{source}: no such file, and the built-in scenarios are {', '.join(SCENARIOS)}")
    with as_user_error():
        return _changed(scenario, changes or {})


def _changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    start = changes.get("start")
    if start == "now":
        changes = {**changes, "start": format_time(int(from_unix_ns(int(time.time()) * SECOND_NS)))}
    elif start is not None and hasattr(start, "isoformat"):  # TOML has times of its own
        changes = {**changes, "start": start.isoformat()}
    return scenario.changed(changes)


@contextmanager
def as_user_error(place: str = "") -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise UserError(f"{place}{error}") from None
