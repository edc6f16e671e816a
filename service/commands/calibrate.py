"""`boresight calibrate`."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from boresight.errors import COULD_NOT_RUN, SOME_REJECTED
from boresight.wording import counted
from service.commands._file_options import (
    INPUTS_HELP,
    ColumnOption,
    ObjectOption,
    SensorOption,
    TimeScaleOption,
    file_options,
)
from service.commands._options import OutFolderOption
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.commands._terminal import warn

_MOST_LINES = 40
_UNITS = {"rad": (1e6, "urad", 1), "s": (1e3, "ms", 1), "m": (1.0, "m", 2)}


def command(
    inputs: Annotated[list[Path], typer.Argument(help=INPUTS_HELP)],
    out: OutFolderOption,
    reference: Annotated[
        list[Path] | None,
        typer.Option("--reference", help="Known orbits, as SP3, OEM, CPF, TLE or OMM. May be repeated."),
    ] = None,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
    space_weather: SpaceWeatherOption = None,
    column: ColumnOption = None,
    sensor: SensorOption = None,
    object_id: ObjectOption = None,
    time_scale: TimeScaleOption = None,
) -> None:
    """Find each sensor's pointing, range and clock bias from shared objects, known orbits and stars.

    Example: boresight calibrate telescope.jsonl night.tdm --reference gnss.sp3 --out calibration
    """
    from boresight.calibration.run import calibrate

    found = calibrate(
        inputs,
        out,
        reference=reference or (),
        earth_orientation=earth_orientation,
        leap_seconds=leap_seconds,
        space_weather=space_weather,
        file_options=file_options(column, sensor, object_id, time_scale),
        on_problem=warn,
    )
    causes = [f"{finding['sensor_id']!r}: {finding['text']}" for finding in found["findings"]]
    notes = [note for note in found["notes"] if note not in causes]
    for lines, file in (
        (list(map(_describe, found["sensors"])), sys.stdout),
        (notes, sys.stdout),
        (causes, sys.stderr),
    ):
        for line in lines[:_MOST_LINES]:
            print(line, file=file)
        if len(lines) > _MOST_LINES:
            print(f"... and {len(lines) - _MOST_LINES:,} more", file=file)
    calibrated = {sensor["sensor_id"] for sensor in found["sensors"] if sensor["used"] or sensor["star_frames"]}
    if not found["converged"] or not calibrated - {finding["sensor_id"] for finding in found["findings"]}:
        warn(f"boresight: no sensor was calibrated, so there is nothing to apply. See {out}.")
        raise typer.Exit(COULD_NOT_RUN)
    print(f"Results are in {out}; open report.html there, and send corrected-sensors.jsonl to apply them.")
    if found["counts"]["rejected"] or causes:
        raise typer.Exit(SOME_REJECTED)


def _describe(sensor: dict[str, Any]) -> str:
    if not (sensor["used"] or sensor["star_frames"]):
        return f"{sensor['sensor_id']!r}: not calibrated"
    parts = []
    for field, sigma in sensor["sigma"].items():
        name, unit = field.split("_")
        scale, shown, digits = _UNITS[unit]
        if sigma:
            parts.append(f"{name} {scale * sensor[field]:.{digits}f} +- {scale * sigma:.{digits}f} {shown}")
    if (rms := sensor["residual_rms_rad"]) is not None:
        parts.append(f"residuals {1e6 * rms:.1f} urad ({3600 * math.degrees(rms):.2f} arcsec)")
    if sensor.get("residual_rms_m") is not None:
        parts.append(f"range residuals {sensor['residual_rms_m']:.2f} m")
    objects = sensor["object_ids"]
    seen = repr(objects[0]) if len(objects) == 1 else f"{len(objects):,} objects"
    sources = [f"{counted(sensor['used'], 'sighting')} of {seen} ({sensor['rejected']:,} rejected)"] * bool(objects)
    sources += [f"{counted(sensor['star_frames'], 'frame')} with stars"] * bool(sensor["star_frames"])
    return f"{sensor['sensor_id']!r}: {', '.join(parts)}; from {' and '.join(sources)}"
