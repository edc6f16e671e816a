"""`boresight process`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from boresight.errors import SOME_REJECTED
from boresight.findings import finding_line
from boresight.settings import Filter, Settings
from boresight.wording import counted
from service.commands._file_options import (
    INPUTS_HELP,
    ColumnOption,
    ObjectOption,
    SensorOption,
    TimeScaleOption,
    file_options,
)
from service.commands._options import CameraOption, CatalogOption, FilterOption, MaxLatenessOption, OutFolderOption
from service.commands._table_options import EarthOrientationOption, LeapSecondsOption, SpaceWeatherOption
from service.commands._terminal import progress_bars

_MOST_FINDINGS, _MOST_DOUBTFUL = 20, 5


def command(
    inputs: Annotated[list[Path], typer.Argument(help=f"{INPUTS_HELP} Or images.")],
    out: OutFolderOption,
    catalog: CatalogOption = None,
    camera: CameraOption = None,
    filter: FilterOption = Filter.EKF,
    max_lateness_s: MaxLatenessOption = Settings.max_lateness_s,
    smooth: Annotated[bool, typer.Option("--smooth", help="Also write each whole arc's best estimate.")] = False,
    sightings: Annotated[bool, typer.Option("--sightings", help="Also write the corrected sightings.")] = False,
    earth_orientation: EarthOrientationOption = None,
    leap_seconds: LeapSecondsOption = None,
    space_weather: SpaceWeatherOption = None,
    column: ColumnOption = None,
    sensor: SensorOption = None,
    object_id: ObjectOption = None,
    time_scale: TimeScaleOption = None,
) -> None:
    """Process files of messages into tracks and biases.

    Example: boresight process pass.jsonl.gz --out results
    """

    from boresight.pipeline.process import process
    from boresight.pipeline.warm_up import collect_garbage_seldom

    collect_garbage_seldom()
    with progress_bars() as progress:
        bar = progress.add_task("Processing", total=1.0)
        run = process(
            inputs,
            out,
            filter=filter,
            max_lateness_s=max_lateness_s,
            catalog=catalog,
            camera=camera,
            smooth=smooth,
            sightings=sightings,
            earth_orientation=earth_orientation,
            leap_seconds=leap_seconds,
            space_weather=space_weather,
            file_options=file_options(column, sensor, object_id, time_scale),
            on_progress=lambda share: progress.update(bar, completed=share),
            on_problem=lambda line: progress.console.out(line, highlight=False),
        )
    print(*_summarise(run.summary), f"Results are in {out}; open report.html there.", sep="\n")
    if run.summary["counts"]["rejected"]:
        raise typer.Exit(SOME_REJECTED)


def _summarise(summary: dict[str, Any]) -> list[str]:
    counts, tracks, sensors = summary["counts"], summary["tracks"], summary["sensors"]
    stars = f", with {counted(summary['stars'], 'star')} matched"
    lines = [
        f"Frames: {counts['frames']:,} used, {counted(counts['duplicates'], 'duplicate')}, {counts['late']:,} late,"
        f" {counts['rejected']:,} rejected",
        f"Sensors: {len(sensors) + len(summary['radars']):,}{stars if sensors else ''}",
        f"Tracks: {len(tracks):,}",
    ]
    if tracks:
        sigmas = sorted(track["position_sigma_m"] for track in tracks)
        lines[-1] += f", with a median position uncertainty of {sigmas[len(sigmas) // 2]:,.1f} m at their ends"
    if doubtful := [repr(track["track_id"]) for track in tracks if track.get("doubtful")]:
        named = ", ".join(doubtful[:_MOST_DOUBTFUL]) + (", ..." if len(doubtful) > _MOST_DOUBTFUL else "")
        lines.append(f"Doubtful tracks: {len(doubtful):,}, which rest on a sensor with a mistake named below: {named}")
    if summary["why_no_track"]:
        lines[-1] += f". {summary['why_no_track']}"
    if summary["tracklets"]:
        lines.append(f"Tracklets: {summary['tracklets']:,}")
    if summary["events"]:
        lines.append("Events: " + ", ".join(f"{count:,} {kind}" for kind, count in summary["events"].items()))
    if summary["outliers"]:
        lines.append(f"Outliers: {counted(summary['outliers'], 'sighting')} left out of the tracks")
    lines += [finding_line(found) for found in summary["findings"][:_MOST_FINDINGS]]
    if len(summary["findings"]) > _MOST_FINDINGS:
        lines.append(f"... and {len(summary['findings']) - _MOST_FINDINGS:,} more findings, in summary.json")
    hints = [(sensor["sensor_id"], (sensor["health"] or {}).get("hint")) for sensor in sensors]
    return lines + [f"Sensor {sensor_id!r}: {hint}" for sensor_id, hint in hints if hint][:10]
