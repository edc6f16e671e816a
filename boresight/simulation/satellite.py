"""Simulated satellites: a scenario's messages, in memory or in files."""

import gzip
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from io import BufferedIOBase
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from boresight.astro.star_catalog import StarCatalog
from boresight.batches import Messages
from boresight.data.environment import load_environment
from boresight.data.stars import load_stars
from boresight.errors import UserError
from boresight.files.paths import PathLike
from boresight.files.writing import json_lines
from boresight.messages import MODELS
from boresight.simulation.delivery import Message, arrivals
from boresight.simulation.loading import as_user_error, load_scenario
from boresight.simulation.rendering import ImageWriter
from boresight.simulation.scenario import Scenario
from boresight.simulation.simulator import Simulation, Stretch
from boresight.simulation.truth_files import TRUTH_FILE, truth_lines
from boresight.stars.index import HIPPARCOS_DEPTH, stars_around

MESSAGES_FILE, CATALOG_FILE = "messages.jsonl.gz", "catalog.tle"
_BATCH_SIZE = 2000


def simulate(scenario: Scenario | PathLike, changes: Mapping[str, Any] | None = None) -> Simulation:
    """Set up a scenario, a built-in one's name or a TOML file, under the real sky. Raises `UserError`."""
    chosen = load_scenario(scenario, changes)
    with as_user_error():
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


def write_files(simulation: Simulation, out: PathLike, on_progress: Callable[[float], None] | None = None) -> int:
    """Write the messages, the truth, and any catalog and images into a folder, and return the number of messages."""
    folder, count = Path(out), 0
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder}: this is a file, and the simulation needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    images = simulation.scenario.images and ImageWriter(simulation, simulation.scenario.images, folder)
    with _gzipped(folder / MESSAGES_FILE) as message_file, _gzipped(folder / TRUTH_FILE) as truth_file:
        truth_file.write(json_lines(simulation.constant_truth()))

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
