"""`boresight check`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from boresight.errors import SOME_REJECTED
from boresight.findings import finding_line
from boresight.settings import CHECKED_S
from service.commands._file_options import (
    INPUTS_HELP,
    ColumnOption,
    ObjectOption,
    SensorOption,
    TimeScaleOption,
    file_options,
)
from service.commands._options import CameraOption, CatalogOption
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption
from service.commands._terminal import warn

_UNPROVEN = "Its stars are not matched, so its conventions are not borne out. A longer --span-s may tell."


def command(
    inputs: Annotated[list[Path], typer.Argument(help=f"{INPUTS_HELP} Or images.")],
    span_s: Annotated[float, typer.Option("--span-s", help="How much of each sensor to read.")] = CHECKED_S,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    catalog: CatalogOption = None,
    camera: CameraOption = None,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
    column: ColumnOption = None,
    sensor: SensorOption = None,
    object_id: ObjectOption = None,
    time_scale: TimeScaleOption = None,
) -> None:
    """Name what is wrong with the input's conventions, from its first minutes.

    Example: boresight check pass.jsonl.gz
    """
    from boresight.pipeline.check import check

    checked = check(
        inputs,
        span_s=span_s,
        catalog=catalog,
        camera=camera,
        earth_orientation=earth_orientation,
        leap_seconds=leap_seconds,
        file_options=file_options(column, sensor, object_id, time_scale),
        on_problem=warn,
    )
    print(json.dumps(checked, indent=2) if as_json else "\n".join(_lines(checked)))
    if checked["rejected"]:
        raise typer.Exit(SOME_REJECTED)


def _lines(checked: dict[str, Any]) -> list[str]:
    findings, sensors = checked["findings"], checked["sensors"]
    lines, named = [finding_line(found) for found in findings], {found.get("sensor_id") for found in findings}
    for sensor in sensors:
        unproven = sensor["state"] in ("acquiring", "lost") and sensor["sensor_id"] not in named
        if sensor["hint"] or unproven:
            lines.append(f"Sensor {sensor['sensor_id']!r}: {sensor['hint'] or _UNPROVEN}")
    matched = sum(sensor["state"] in ("locked", "coasting") for sensor in sensors)
    return [*lines, f"Sensors: {len(sensors):,}, of which {matched:,} match their stars. Findings: {len(findings):,}"]
