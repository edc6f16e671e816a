"""report.html: a run's results as one page that needs nothing else. The dashboard draws with the same `ASSETS`."""

import base64
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from boresight.arrays import Records
from boresight.astro.time import to_unix_ns
from boresight.records import SECOND_NS
from schemas.rows import Names, bias_rows, track_rows

ASSETS = Path(__file__).parent / "assets"
MAX_EVENTS = 2000

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w-]+\.js)";\n', re.MULTILINE)
_POSITION_VARIANCES = ([0, 1, 1, 2, 2, 2], [0, 0, 1, 0, 1, 2])
_PAGE = b"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src 'unsafe-inline'; \
style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>boresight report</title>
<style>%s</style>
<body>
<noscript>This report draws its tables and plots with JavaScript.</noscript>
<script type="application/json" id="results">%s</script>
<script>%s</script>
<script type="module">%s</script>
"""


def write_report(
    path: Path,
    summary: Mapping[str, Any],
    tracks: Records,
    sensor_tracks: Records,
    biases: Records,
    events: Sequence[Mapping[str, Any]],
    names: Names,
) -> None:
    """`tracks` and `sensor_tracks` are `TRACK_ROW` and `biases` is `BIAS_ROW`, thinned for plotting, in any order.

    `events` are event rows, oldest first, of which the last `MAX_EVENTS` are shown.
    """
    results = {
        "summary": summary,
        "events": events[-MAX_EVENTS:],
        "tracks": _track_series(tracks, names),
        "ownTracks": _track_series(sensor_tracks, names),
        "biases": _bias_series(biases, names),
    }
    # No "<" is left in the data, so no id can close the element that holds it.
    data = orjson.dumps(results, option=orjson.OPT_SERIALIZE_NUMPY).replace(b"<", b"\\u003c")
    styles = (ASSETS / "uplot/uPlot.min.css").read_bytes() + (ASSETS / "theme.css").read_bytes()
    uplot = b"/*\n%s*/\n%s" % tuple((ASSETS / "uplot" / name).read_bytes() for name in ("LICENSE", "uPlot.iife.min.js"))
    Path(path).write_bytes(_PAGE % (styles, data, uplot, _bundle("report.js", set()).encode()))


def _track_series(rows: Records, names: Names) -> dict[str, Any]:
    order, ends = _in_series(rows["track"], rows["sensor"], rows["time_ns"])
    return _series(track_rows(rows[order[ends - 1]], names), order, ends, [
        _seconds(rows),
        rows["state"],
        rows["covariance"][:, *_POSITION_VARIANCES],
        rows["residual"],
    ])  # fmt: skip


def _bias_series(rows: Records, names: Names) -> dict[str, Any]:
    order, ends = _in_series(rows["sensor"], rows["sensor"], rows["time_ns"])
    return _series(bias_rows(rows[order[ends - 1]], names), order, ends, [
        _seconds(rows),
        rows["angles"],
        np.diagonal(rows["covariance"], axis1=1, axis2=2),
        *(rows[name] for name in ("clock", "clock_sigma", "thermal_period", "measured")),
    ])  # fmt: skip


def _in_series(owners: np.ndarray, sensors: np.ndarray, times_ns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order that puts each series together, oldest first, and where in that order each ends."""
    order = np.lexsort((times_ns, sensors, owners))
    owners, sensors = owners[order], sensors[order]
    starts = np.flatnonzero((owners[1:] != owners[:-1]) | (sensors[1:] != sensors[:-1])) + 1
    return order, np.append(starts, len(order)) if len(order) else starts


def _series(newest: list[Any], order: np.ndarray, ends: np.ndarray, columns: list[np.ndarray]) -> dict[str, Any]:
    """Each series' newest row in full, and the plotted numbers of all rows as bytes: report.js knows the columns."""
    numbers = np.column_stack(columns).astype("<f8", copy=False)[order]
    return {"newest": newest, "ends": ends, "numbers": base64.b64encode(numbers.tobytes()).decode()}


def _seconds(rows: Records) -> np.ndarray:
    return to_unix_ns(rows["time_ns"]) / SECOND_NS


def _bundle(module: str, included: set[str]) -> str:
    """A module after all that it imports, as one script. So no two of them may define the same name."""
    if module in included:
        return ""
    included.add(module)
    source = (ASSETS / module).read_text(encoding="utf-8")
    return "".join(_bundle(imported, included) for imported in _IMPORT.findall(source)) + _IMPORT.sub("", source)
