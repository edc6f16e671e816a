"""Simulated satellites: a scenario's messages, in memory, in files, or sent to a gateway or to Redis."""

import gzip
import math
import os
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from io import BufferedIOBase
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from boresight.astro.star_catalog import StarCatalog
from boresight.astro.time import format_time, from_unix_ns
from boresight.batches import Messages
from boresight.data.environment import load_environment
from boresight.data.stars import load_stars
from boresight.errors import UserError
from boresight.files.text import read_document
from boresight.messages import MODELS
from boresight.records import SECOND_NS
from boresight.simulation.builtin import SCENARIOS, built_in
from boresight.simulation.delivery import Arrival, Message, arrivals
from boresight.simulation.rendering import ImageWriter
from boresight.simulation.scenario import Scenario
from boresight.simulation.setting_types import ScenarioError
from boresight.simulation.simulator import Simulation, Stretch
from boresight.simulation.truth_files import TRUTH_FILE, truth_lines
from boresight.stars.index import HIPPARCOS_DEPTH, stars_around

MESSAGES_FILE, CATALOG_FILE = "messages.jsonl.gz", "catalog.tle"
_BATCH_SIZE = 2000
_SHORTEST_PAUSE_S = 0.1


def load_scenario(source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Scenario:
    """A built-in scenario by name, or a TOML file, with `changes` by dotted name. Raises `UserError`."""
    if isinstance(source, str) and source in SCENARIOS:
        scenario = built_in(source)
    elif Path(source).exists():
        settings = _read_toml(Path(source))
        with _blaming(f"{source}: "):
            base = settings.pop("based_on", None)
            scenario = _changed(Scenario() if base is None else built_in(str(base)), settings)
    else:
        raise UserError(f"{source}: no such file, and the built-in scenarios are {', '.join(SCENARIOS)}")
    with _blaming(""):
        return _changed(scenario, changes or {})


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(line.decode() for line in read_document(path).splitlines()))
    except UnicodeDecodeError:
        raise UserError(f"{path}: is not UTF-8 or UTF-16 text") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path}: is not valid TOML: {error}") from None


def _changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    start = changes.get("start")
    if start == "now":
        changes = {**changes, "start": format_time(int(from_unix_ns(int(time.time()) * SECOND_NS)))}
    elif start is not None and hasattr(start, "isoformat"):  # TOML has times of its own
        changes = {**changes, "start": start.isoformat()}
    return scenario.changed(changes)


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise UserError(f"{place}{error}") from None


def simulate(scenario: Scenario | str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Simulation:
    """Set up a scenario, a built-in one's name or a TOML file, under the real sky. Raises `UserError`."""
    with _blaming(""):
        chosen = (
            _changed(scenario, changes or {}) if isinstance(scenario, Scenario) else load_scenario(scenario, changes)
        )
        return Simulation(chosen, _sky_for(chosen), load_environment(chosen.gravity_degree))


def _sky_for(scenario: Scenario) -> StarCatalog:
    """Hipparcos, with Tycho-2 if a camera sees deeper."""
    cameras = [camera for camera in scenario.sensors.members(scenario.sensors.count) if camera.sees_stars]
    if all(camera.limiting_magnitude <= HIPPARCOS_DEPTH for camera in cameras):
        return load_stars()
    faintest = max(camera.limiting_magnitude + 4.0 * camera.magnitude_noise for camera in cameras)
    return stars_around((0.0, 0.0, 1.0), math.pi, faintest)


def batches(simulation: Simulation) -> Iterator[tuple[Messages, Stretch]]:
    """What the calibrate stage takes, with the truth behind it. Frames come in time order, whatever their delays."""
    opening = simulation.sensor_messages() + simulation.cue_messages()
    waiting, origin = list(enumerate(opening)), len(opening)
    for stretch in simulation.stretches():
        origin += len(stretch.frames)
        waiting += enumerate((message for _, message in stretch.reports), origin)
        others = [(place, MODELS[message["type"]].model_validate(message)) for place, message in waiting]
        yield Messages(stretch.frames, stretch.detections, others, dict(simulation.names)), stretch
        waiting, origin = [], origin + len(stretch.reports)


def messages(simulation: Simulation) -> Iterator[Message]:
    """Every message as a plain dict, in order of arrival."""
    return (message for _, message in arrivals(simulation, simulation.stretches()))


def write_files(
    simulation: Simulation, out: str | os.PathLike[str], on_progress: Callable[[float], None] | None = None
) -> int:
    """Write the messages, the truth, and any catalog and images into a folder, and return the number of messages."""
    folder, count = Path(out), 0
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder}: this is a file, and the simulation needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    images = simulation.scenario.images and ImageWriter(simulation, simulation.scenario.images, folder)
    with _gzipped(folder / MESSAGES_FILE) as message_file, _gzipped(folder / TRUTH_FILE) as truth_file:
        truth_file.writelines(orjson.dumps(row) + b"\n" for row in simulation.constant_truth())

        def recorded() -> Iterator[Stretch]:
            for stretch in simulation.stretches():
                truth_file.write(truth_lines(stretch.truth, simulation.names))
                if images:
                    images.write(stretch)
                yield stretch
                if on_progress:
                    gone_s, scenario = (stretch.end_ns - simulation.start_ns) / 1e9, simulation.scenario
                    on_progress(gone_s / (scenario.duration_s + scenario.truth_after_s))

        waiting = arrivals(simulation, recorded())
        while lines := [orjson.dumps(message) for _, message in islice(waiting, _BATCH_SIZE)]:
            message_file.write(b"\n".join([*lines, b""]))
            count += len(lines)
    if simulation.catalog:
        (folder / CATALOG_FILE).write_text(simulation.catalog, encoding="ascii")
    return count


@contextmanager
def _gzipped(path: Path) -> Iterator[BufferedIOBase]:
    """The file takes its name only when whole, and holds no date, so that one seed gives the same bytes."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file, gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed:
            yield packed
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def paced(
    due: Iterable[Arrival], wall_s: Callable[[float], float], pause: Callable[[float], object] = time.sleep
) -> Iterator[list[Arrival]]:
    """Batches of messages, none before its time. `wall_s` turns simulated seconds into seconds after the first one.

    It ends early if `pause` returns something true, as `threading.Event.wait` does once set.
    """
    batch: list[Arrival] = []
    began = None
    for arrival in due:
        began = began or time.monotonic()
        early = began + wall_s(arrival[0]) > time.monotonic()
        if batch and (early or len(batch) >= _BATCH_SIZE):
            yield batch
            batch = []
            wait_s = began + wall_s(arrival[0]) - time.monotonic()
            if pause(max(wait_s, _SHORTEST_PAUSE_S) if wait_s > 0.0 else 0.0):
                return
        batch.append(arrival)
    if batch:
        yield batch
