"""A calibration's residuals: as a page with plots, and as a table."""

import csv
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.time import format_time, format_times
from boresight.bias.batch import Calibration
from boresight.calibration.document import root_mean_square
from boresight.calibration.gathering import Gathered
from boresight.formats.rows import csv_text
from boresight.reports.contents import Claim, Findings, Plot, Series, Table
from boresight.reports.page import render_page
from boresight.wording import counted

_MOST_PLOTS, _MOST_POINTS, _PLOTTED_SIGMAS = 24, 250, 12.0
_AXES = {"camera": ("Along x", "Along y"), "telescope": ("East", "North")}
_COLUMNS = {
    "azimuth_rad": ("Azimuth (µrad)", 1e6),
    "elevation_rad": ("Elevation (µrad)", 1e6),
    "roll_rad": ("Roll (µrad)", 1e6),
    "range_m": ("Range (m)", 1.0),
    "clock_s": ("Clock (ms)", 1e3),
}


def render_report(document: dict[str, Any], data: Gathered, found: Calibration) -> str:
    keys = sorted(found.sensors, key=lambda key: -found.sensors[key].noise_scale)[:_MOST_PLOTS]
    plots = [plot for key in found.sensors if key in keys for plot in _plots(data, found, key) if plot]
    notes = [Claim(note, False, "") for note in document["notes"]]
    used, rejected = int(found.used.sum()), int(found.rejected.sum())
    facts = [counted(len(found.sensors), "sensor"), f"{counted(used, 'sighting')} used", f"{rejected:,} rejected"]
    if len(found.sensors) > _MOST_PLOTS:
        facts.append(f"the {_MOST_PLOTS} noisiest are plotted")
    return render_page(
        "boresight calibrate",
        "Calibration",
        "The most likely biases of each sensor, and what is left over when they are taken out.",
        facts,
        Findings(notes, [_bias_table(document["sensors"])], plots),
        "calibration.json holds every figure, residuals.csv every residual, and corrected-sensors.jsonl the fix.",
        claims_heading="Notes",
    )


def _bias_table(sensors: list[dict[str, Any]]) -> Table:
    shown = {name: column for name, column in _COLUMNS.items() if any(name in sensor["sigma"] for sensor in sensors)}
    headings = [text for heading, _ in shown.values() for text in (heading, "±")]
    rows = [
        [
            sensor["sensor_id"],
            *(
                scale * part[name] if name in sensor["sigma"] else None
                for name, (_, scale) in shown.items()
                for part in (sensor, sensor["sigma"])
            ),
            sensor["residual_rms_rad"] and 1e6 * sensor["residual_rms_rad"],
            *(sensor[name] for name in ("used", "rejected", "star_frames")),
            ", ".join(sensor["object_ids"][:5]) + ", …" * (len(sensor["object_ids"]) > 5),
        ]
        for sensor in sensors
    ]
    columns = ["Sensor", *headings, "Residual (µrad)", "Used", "Rejected", "Star frames", "Objects"]
    return Table("Biases", columns, rows, "± is one sigma of the Cramér-Rao covariance; 0 means that it was held.", 4)


def _plots(data: Gathered, found: Calibration, key: int) -> Iterator[Plot | None]:
    """The residuals of a sensor's objects or, if it has none, of its stars."""
    estimate, own = found.sensors[key], (data.sightings["sensor"] == key) & (found.used | found.rejected)
    name, times_ns, used = data.names[key], data.sightings["time_ns"][own], found.used[own]
    axes = _AXES.get(data.sensors[key].kind, ("Azimuth", "Elevation"))
    if not used.any():
        yield _plot(f"{name}: stars", estimate.star_times_ns, 1e6 * estimate.star_residuals, estimate.star_used, axes)
        return
    yield _plot(name, times_ns, 1e6 * found.residuals[own], used, axes)
    yield _plot(f"{name}: range", times_ns, found.range_residuals[own, :1], used, ("Range",), "m")


def _plot(
    title: str, times_ns: Integers, residuals: Floats, used: np.ndarray, labels: tuple[str, ...], unit: str = "µrad"
) -> Plot | None:
    if (typical := root_mean_square(residuals[used])) is None:
        return None
    limit = _PLOTTED_SIGMAS * typical

    def series(label: str, chosen: np.ndarray, values: Floats, colour: int) -> Series:
        rows = np.flatnonzero(chosen & ~np.isnan(values))
        shown = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_POINTS])
        return Series(label, (times_ns[shown] - times_ns.min()) * 1e-9, values[shown], "points", colour)

    lines = [series(label, used, residuals[:, axis], axis) for axis, label in enumerate(labels)]
    note = f"A sample of {_MOST_POINTS} of {used.sum():,}. " * bool(used.sum() > _MOST_POINTS)
    if not used.all():
        worst = np.take_along_axis(residuals, np.nan_to_num(np.abs(residuals)).argmax(axis=1)[:, None], axis=1)[:, 0]
        lines.append(series("Rejected", ~used, worst.clip(-limit, limit), 7))
        note += f"Rejected ones show their larger axis, cut off at {limit:,.{0 if limit > 10 else 2}f} {unit}."
    return Plot(title, f"Seconds from {format_time(int(times_ns.min()))}", f"Residual ({unit})", lines, note)


def residual_table(data: Gathered, found: Calibration) -> str:
    """CSV, with a row for each sighting that was compared with an orbit."""
    rows = np.flatnonzero(found.used | found.rejected)
    rows = rows[np.argsort(data.sightings["time_ns"][rows], kind="stable")]
    names = {key: csv_text(name) for key, name in data.names.items()}
    ranges = ("range_m", "range_rate_mps") * any(sensor.sends_echoes for sensor in data.sensors.values())
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "sensor_id", "object_id", "x_rad", "y_rad", "used", *ranges])
    columns = (
        format_times(data.sightings["time_ns"][rows]),
        map(names.get, data.sightings["sensor"][rows].tolist()),
        map(names.get, found.objects[rows].tolist()),
        *_cells(found.residuals[rows]),
        found.used[rows].astype(int).tolist(),
        *_cells(found.range_residuals[rows, : len(ranges)]),
    )
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def _cells(values: Floats) -> list[list[float | None]]:
    return [[None if math.isnan(value) else value for value in column] for column in values.T.tolist()]
