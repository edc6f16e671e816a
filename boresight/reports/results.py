"""report.html: a run's results as one page that needs nothing else. The dashboard draws with the same `ASSETS`."""

import base64
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from boresight.arrays import Floats, Integers, Records
from boresight.astro.time import to_unix_ns
from boresight.formats.rows import Names, Row, bias_rows, track_rows
from boresight.records import NO_KEY, SECOND_NS

ASSETS = Path(__file__).parent / "assets"
MAX_EVENTS = 2000
MAX_PLOTTED_ROWS = 12_000
"""Of each of the three kinds. It keeps the page under 8 MB."""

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
_NUMBERS = b'<script type="text/plain" id="%s">'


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
    series = {"tracks": _track_series(tracks, names), "own": _track_series(sensor_tracks, names)}
    series["biases"] = _bias_series(biases, names)
    results = {name: {"newest": one.newest, "ends": one.ends} for name, one in series.items()}
    # No "<" is left in the data, so no id can close the element that holds it.
    data = orjson.dumps(
        results | {"summary": summary, "events": events[-MAX_EVENTS:]}, option=orjson.OPT_SERIALIZE_NUMPY
    ).replace(b"<", b"\\u003c")
    styles = (ASSETS / "uplot/uPlot.min.css").read_bytes() + (ASSETS / "theme.css").read_bytes()
    uplot = b"/*\n%s*/\n%s" % tuple((ASSETS / "uplot" / name).read_bytes() for name in ("LICENSE", "uPlot.iife.min.js"))
    with open(path, "wb") as page:
        page.write(_PAGE % (styles, data, uplot, _bundle("report.js", set()).encode()))
        for name, one in series.items():
            page.writelines([_NUMBERS % name.encode(), base64.b64encode(one.numbers.data), b"</script>\n"])


class _Series(NamedTuple):
    """Several histories, one after another."""

    newest: list[Row]
    ends: Integers
    numbers: Floats
    """What is plotted of each row. report.js knows the columns."""


def _track_series(rows: Records, names: Names) -> _Series:
    chosen, ends = _choose(rows["track"], rows["sensor"], rows["time_ns"])
    covariances = rows["covariance"][chosen[:, None], *_POSITION_VARIANCES]
    numbers = _numbers(rows["time_ns"][chosen], rows["state"][chosen], covariances, rows["residual"][chosen])
    return _Series(track_rows(rows.take(chosen[ends - 1]), names), ends, numbers)


def _bias_series(rows: Records, names: Names) -> _Series:
    chosen, ends = _choose(rows["sensor"], rows["sensor"], rows["time_ns"])
    variances = np.diagonal(rows["covariance"], axis1=1, axis2=2)[chosen]
    others = (rows[name][chosen] for name in ("clock", "clock_sigma", "thermal_period", "measured"))
    numbers = _numbers(rows["time_ns"][chosen], rows["angles"][chosen], variances, *others)
    return _Series(bias_rows(rows.take(chosen[ends - 1]), names), ends, numbers)


def _choose(owners: Integers, sensors: Integers, times_ns: Integers) -> tuple[Integers, Integers]:
    """Which rows to plot, history by history and oldest first, and where among them each history ends."""
    owners, sensors = owners.copy(), sensors.copy()  # strided columns are slow to sort and to gather from
    order = np.lexsort((times_ns, sensors, owners))
    starts = np.flatnonzero(np.diff(owners[order], prepend=NO_KEY) | np.diff(sensors[order], prepend=NO_KEY))
    lengths = np.diff(starts, append=len(order))
    kept = np.minimum(lengths, max(2, MAX_PLOTTED_ROWS // max(1, len(starts))))
    ends = np.cumsum(kept)
    history = np.repeat(np.arange(len(starts)), kept)
    place = np.arange(len(history)) - (ends - kept)[history]
    return order[starts[history] + place * (lengths - 1)[history] // np.maximum(kept - 1, 1)[history]], ends


def _numbers(times_ns: Integers, *columns: Floats) -> Floats:
    return np.ascontiguousarray(np.column_stack([to_unix_ns(times_ns) / SECOND_NS, *columns]), "<f8")


def _bundle(module: str, included: set[str]) -> str:
    """A module after all that it imports, as one script. So no two of them may define the same name."""
    if module in included:
        return ""
    included.add(module)
    source = (ASSETS / module).read_text(encoding="utf-8")
    return "".join(_bundle(imported, included) for imported in _IMPORT.findall(source)) + _IMPORT.sub("", source)
