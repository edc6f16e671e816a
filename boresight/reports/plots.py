"""A plot as an SVG picture."""

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from boresight.reports.contents import Plot

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999999")
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.7},
    "dashed": {"linewidth": 1.3, "linestyle": "--"},
    "points": {"linestyle": "none", "marker": "o", "markersize": 4},
    "joined points": {"linewidth": 1.5, "marker": "o", "markersize": 4},
}
_LOOK: dict[Any, Any] = {
    "svg.hashsalt": "boresight",  # The same findings give the same bytes.
    "text.parse_math": False,  # A dollar sign in a user's text stays a dollar sign.
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a94a0",
    "axes.grid": True,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
}


def draw_svg(plot: Plot) -> bytes:
    with matplotlib.rc_context(_LOOK):
        figure = Figure(figsize=(5.6, 3.7), layout="constrained")
        axes = figure.subplots()
        if plot.band:
            axes.axhspan(*plot.band, color="#009e73", alpha=0.15, linewidth=0)
        for index, series in enumerate(plot.series):
            colour = _PALETTE[(index if series.colour is None else series.colour) % len(_PALETTE)]
            axes.plot(series.x, series.y, label=series.label, color=colour, **_STYLES[series.style])
        axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
        if plot.log_x:
            axes.set_xscale("log")
            _label_plainly(axes.xaxis)
        if plot.log_y:
            axes.set_yscale("log")
            _label_plainly(axes.yaxis)
        labels = [series.label for series in plot.series if series.label]
        if labels:
            figure.legend(loc="outside lower center", ncols=min(4, max(1, 80 // (max(map(len, labels)) + 8))))
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return picture.getvalue()


def _label_plainly(axis: Any) -> None:
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 4, 5, 7) if high < 10 * low else (1, 2, 5) if high < 1000 * low else (1,)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
