"""The whole calibration, from files to files."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from boresight.bias import batch
from boresight.calibration.corrections import corrected_sensors
from boresight.calibration.diagnosis import GroundSample, diagnose
from boresight.calibration.document import calibration_document
from boresight.calibration.gathering import gather
from boresight.calibration.orbits import allow_for_elements, read_orbits
from boresight.calibration.report import render_report, residual_table
from boresight.data.environment import load_environment
from boresight.data.tables import table_warnings, using_tables
from boresight.errors import UserError
from boresight.files.disk import naming_full_disk
from boresight.files.paths import PathLike, one_or_many, results_folder
from boresight.files.writing import json_document, json_lines
from boresight.formats.options import FileOptions
from boresight.pipeline.inputs import MessageFiles
from boresight.pipeline.problems import describe_refusal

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
    space_weather: PathLike | None = None,
    file_options: FileOptions | None = None,
    on_problem: Callable[[str], None] = lambda line: None,
) -> dict[str, Any]:
    """Calibrate the sensors in files or folders of messages, write the results in `out`, and return calibration.json.

    `reference` is SP3, OEM, CPF, TLE or OMM. Bad messages are set aside, counted and told to `on_problem`; the rest
    are used. A sensor that could not be calibrated has a finding. Raises `UserError` if the job cannot be run at all.
    """
    with naming_full_disk(out), using_tables(earth_orientation, leap_seconds, space_weather):
        return _calibrate(
            MessageFiles(one_or_many(inputs), options=file_options), out, one_or_many(reference), on_problem
        )


def _calibrate(
    files: MessageFiles, out: PathLike, reference: list[PathLike], on_problem: Callable[[str], None]
) -> dict[str, Any]:
    warnings: list[str] = []
    references, sample = read_orbits(reference, warnings.append), GroundSample()
    folder, orbits = results_folder(out), references.orbits
    batches = sample.watch(files.batches(_BATCH))
    data = gather(batches, lambda refusal: on_problem(describe_refusal(refusal, files)), link=not orbits)
    data.counts["rejected"] += len(references.bad_entries)
    warnings += files.notes()
    if len(times_ns := np.r_[data.sightings["time_ns"], data.star_frames["time_ns"]]):
        warnings += table_warnings(times_ns.min(), times_ns.max())
    for line in (*references.bad_entries, *warnings):
        on_problem(line)
    if not data.counts["frames"]:
        raise UserError("nothing to calibrate: the input holds no usable frame or sighting of a described sensor")
    if len(data.sensors) > MAX_SENSORS:
        raise UserError(f"the input describes {len(data.sensors):,} sensors; calibrate at most {MAX_SENSORS} at a time")

    data.names |= references.names
    found = batch.calibrate(
        data.sightings, data.priors(), load_environment(), references=orbits, star_frames=data.star_frames
    )
    found, element_errors_rad = allow_for_elements(found, data.sightings, references)
    findings = diagnose(data, found, references, sample)
    document = calibration_document(data, found, bool(orbits), findings, element_errors_rad) | {"warnings": warnings}
    failed = {finding["sensor_id"] for finding in findings}
    contents = {
        "corrected-sensors.jsonl": json_lines(corrected_sensors(data, found, failed)),
        "residuals.csv": residual_table(data, found).encode(),
        "report.html": render_report(document, data, found).encode(),
        "calibration.json": json_document(document),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return document
