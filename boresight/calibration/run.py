"""The whole calibration, from files to files."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import orjson

from boresight.arrays import Floats, Integers
from boresight.bias import batch
from boresight.bias.batch_orbits import FEWEST_REFERENCE_STATES
from boresight.calibration.document import calibration_document, corrected_sensors
from boresight.calibration.gathering import gather
from boresight.calibration.report import render_report, residual_table
from boresight.data.environment import load_environment
from boresight.data.tables import table_warnings, using_tables
from boresight.disk import naming_full_disk
from boresight.errors import UserError
from boresight.formats.inputs import MessageFiles
from boresight.formats.references import read_references
from boresight.pipeline.paths import PathLike, one_or_many, results_folder
from boresight.pipeline.problems import describe_refusal
from boresight.records import key_of

MAX_SENSORS = 500
"""Their joint covariance is dense."""

_BATCH = 8192


def calibrate(
    inputs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    reference: PathLike | Iterable[PathLike] = (),
    earth_orientation: PathLike | None = None,
    leap_seconds: PathLike | None = None,
    on_problem: Callable[[str], None] = lambda line: None,
) -> dict[str, Any]:
    """Calibrate the sensors in files or folders of messages, write the results in `out`, and return calibration.json.

    `reference` is SP3 or OEM. Bad messages are set aside, counted and told to `on_problem`; the rest are used. Raises
    `UserError` if the job cannot be run at all.
    """
    with naming_full_disk(out), using_tables(earth_orientation, leap_seconds):
        return _calibrate(one_or_many(inputs), out, one_or_many(reference), on_problem)


def _calibrate(
    inputs: list[PathLike], out: PathLike, reference: list[PathLike], on_problem: Callable[[str], None]
) -> dict[str, Any]:
    files, orbits = MessageFiles(inputs), _read_orbits(reference)
    folder = results_folder(out)
    data = gather(files.batches(_BATCH), lambda refusal: on_problem(describe_refusal(refusal, files)), link=not orbits)
    for note in files.notes():
        on_problem(note)
    if not data.counts["frames"]:
        raise UserError("nothing to calibrate: the input holds no usable frame or sighting of a described sensor")
    if len(data.sensors) > MAX_SENSORS:
        raise UserError(f"the input describes {len(data.sensors):,} sensors; calibrate at most {MAX_SENSORS} at a time")

    references = {key_of(name): orbit for name, orbit in orbits.items()}
    data.names |= {key_of(name): name for name in orbits}
    found = batch.calibrate(
        data.sightings, data.priors(), load_environment(), references=references, star_frames=data.star_frames
    )
    document = calibration_document(data, found, bool(orbits))
    times_ns = np.r_[data.sightings["time_ns"], data.star_frames["time_ns"]]
    document["warnings"] = table_warnings(times_ns.min(), times_ns.max()) if len(times_ns) else []
    for line in document["warnings"]:
        on_problem(line)
    contents = {
        "corrected-sensors.jsonl": b"".join(
            orjson.dumps(message) + b"\n" for message in corrected_sensors(data, found)
        ),
        "residuals.csv": residual_table(data, found).encode(),
        "report.html": render_report(document, data, found).encode(),
        "calibration.json": orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return document


def _read_orbits(paths: list[PathLike]) -> dict[str, batch.ReferenceOrbit]:
    segments: dict[str, list[tuple[Integers, Floats]]] = {}
    for path in paths:
        found = read_references(path)
        if not any(len(times) >= FEWEST_REFERENCE_STATES for parts in found.values() for times, _ in parts):
            raise UserError(
                f"{path}: no orbit has the {FEWEST_REFERENCE_STATES} states in a row that interpolation needs"
            )
        for name, parts in found.items():
            segments.setdefault(name, []).extend(parts)
    return {name: batch.ReferenceOrbit(parts) for name, parts in segments.items()}
