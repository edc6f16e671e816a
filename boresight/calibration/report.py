"""A calibration's residuals: as a page with plots, and as a table."""

import csv
import io
from typing import Any

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.time import format_time, format_times
from boresight.bias.batch import Calibration
from boresight.calibration.gathering import Gathered
from boresight.formats.rows import csv_text
from boresight.studies.findings import Claim, Findings, Plot, Series, Table
from boresight.studies.report import render_page

_MOST_PLOTS, _MOST_POINTS, _PLOTTED_SIGMAS = 24, 250, 12.0
_COLUMNS = {
    "azimuth_rad": ("Azimuth (µrad)", 1e6),
    "elevation_rad": ("Elevation (µrad)", 1e6),
    "roll_rad": ("Roll (µrad)", 1e6),
    "clock_s": ("Clock (ms)", 1e3),
}


def render_report(document: dict[str, Any], data: Gathered, found: Calibration) -> str:
    keys = sorted(found.sensors, key=lambda key: -found.sensors[key].noise_scale)[:_MOST_PLOTS]
    plots = [plot for key in found.sensors if key in keys and (plot := _plot(data, found, key))]
    notes = [Claim(note, False, "") for note in document["notes"]]
    used, rejected = int(found.used.sum()), int(found.rejected.sum())
    facts = [f"{len(found.sensors):,} sensors", f"{used:,} sightings used", f"{rejected:,} rejected"]
    if len(found.sensors) > _MOST_PLOTS:
        facts.append(f"the {_MOST_PLOTS} noisiest are plotted")
    return render_page(
        "boresight calibrate",
        "Calibration",
        "The most likely pointing and clock bias of each sensor, and what is left over when they are taken out.",
        facts,
        Findings(notes, [_bias_table(document["sensors"])], plots),
        "calibration.json holds every figure, residuals.csv every residual, and corrected-sensors.jsonl the fix.",
        claims_heading="Notes",
    )


def _bias_table(sensors: list[dict[str, Any]]) -> Table:
    headings = [text for heading, _ in _COLUMNS.values() for text in (heading, "±")]
    rows = [
        [
            sensor["sensor_id"],
            *(scale * part[name] for name, (_, scale) in _COLUMNS.items() for part in (sensor, sensor["sigma"])),
            sensor["residual_rms_rad"] and 1e6 * sensor["residual_rms_rad"],
            *(sensor[name] for name in ("used", "rejected", "star_frames")),
            ", ".join(sensor["object_ids"][:5]) + ", …" * (len(sensor["object_ids"]) > 5),
        ]
        for sensor in sensors
    ]
    columns = ["Sensor", *headings, "Residual (µrad)", "Used", "Rejected", "Star frames", "Objects"]
    return Table("Biases", columns, rows, "± is one sigma of the Cramér-Rao covariance; 0 means that it was held.", 4)


def _plot(data: Gathered, found: Calibration, key: int) -> Plot | None:
    """The residuals of a sensor's objects or, if it has none, of its stars."""
    estimate, own = found.sensors[key], (data.sightings["sensor"] == key) & (found.used | found.rejected)
    times_ns, residuals, used = data.sightings["time_ns"][own], found.residuals[own], found.used[own]
    if not used.any():
        times_ns, residuals, used = estimate.star_times_ns, estimate.star_residuals, estimate.star_used
    if not used.any():
        return None
    limit = _PLOTTED_SIGMAS * np.sqrt(np.mean(residuals[used] ** 2))

    def series(label: str, rows: Integers, values: Floats, colour: int) -> Series:
        shown = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_POINTS])
        return Series(label, (times_ns[shown] - times_ns.min()) * 1e-9, 1e6 * values[shown], "points", colour)

    labels = ("East", "North") if data.sensors[key].kind == "telescope" else ("Along x", "Along y")
    lines = [series(label, np.flatnonzero(used), residuals[:, axis], axis) for axis, label in enumerate(labels)]
    note = f"A sample of {_MOST_POINTS} of {used.sum():,}. " * bool(used.sum() > _MOST_POINTS)
    if not used.all():
        worst = np.take_along_axis(residuals, np.abs(residuals).argmax(axis=1)[:, None], axis=1)[:, 0]
        lines.append(series("Rejected", np.flatnonzero(~used), worst.clip(-limit, limit), 7))
        note += f"Rejected ones show their larger axis, cut off at {1e6 * limit:,.0f} µrad."
    title = data.names[key] + ("" if found.used[own].any() else ": stars")
    return Plot(title, f"Seconds from {format_time(int(times_ns.min()))}", "Residual (µrad)", lines, note)


def residual_table(data: Gathered, found: Calibration) -> str:
    """CSV, with a row for each sighting that was compared with an orbit."""
    rows = np.flatnonzero(found.used | found.rejected)
    rows = rows[np.argsort(data.sightings["time_ns"][rows], kind="stable")]
    names = {key: csv_text(name) for key, name in data.names.items()}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "sensor_id", "object_id", "x_rad", "y_rad", "used"])
    columns = (
        format_times(data.sightings["time_ns"][rows]),
        map(names.get, data.sightings["sensor"][rows].tolist()),
        map(names.get, found.objects[rows].tolist()),
        *found.residuals[rows].T.tolist(),
        found.used[rows].astype(int).tolist(),
    )
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()
