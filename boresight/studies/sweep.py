"""A study's main figures over a grid of its settings."""

import difflib
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from boresight.errors import UserError
from boresight.reports.contents import Findings, Plot, Series, Table, Values
from boresight.studies.study import Study
from boresight.studies.trials import Trials

Grid: TypeAlias = Mapping[str, Sequence[Any]]

_UNIT = re.compile(r"\(([^()]*)\)$")
_WIDE_RATIO = 30.0


def parse_sweeps(texts: Sequence[str], settings: Values) -> Grid:
    """Read each "setting=a,b,c". Values take the type of the setting's default."""
    grid: dict[str, list[Any]] = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if not values:
            raise UserError(f"--sweep {text}: write it as setting=a,b,c")
        if name not in settings:
            close = difflib.get_close_matches(name, list(settings), n=1)
            hint = f"did you mean {close[0]}?" if close else f"the settings are {', '.join(settings)}"
            raise UserError(f"--sweep {name}: no such setting; {hint}")
        if name in grid:
            raise UserError(f"--sweep {name}: given twice; put all its values in one list")
        grid[name] = [_parse_value(name, value.strip(), settings[name]) for value in values.split(",")]
    return grid


def sweep(study: Study, settings: Values, grid: Grid, trials: Trials) -> Findings:
    """Measure every combination in `grid`, and plot the figures against its first setting."""
    points = list(itertools.product(*grid.values()))
    figures = []
    for point in points:
        changes = dict(zip(grid, point, strict=True))
        try:
            figures.append(study.measure({**settings, **changes}, trials))
        except ValueError as error:
            raise UserError(f"--sweep {_describe(changes)}: {error}") from error
    headings = list(dict.fromkeys(heading for found in figures for heading in found))
    rows = [[*point, *map(found.get, headings)] for point, found in zip(points, figures, strict=True)]
    table = Table("Sweep", [*grid, *headings], rows, "Every row meets the same random draws.")
    return Findings(tables=[table], plots=_plots(list(grid), headings, rows))


def _plots(names: list[str], headings: list[str], rows: list[list[Any]]) -> list[Plot]:
    panels: dict[tuple[str, str], list[str]] = {}
    others = [_describe(dict(zip(names[1:], row[1 : len(names)], strict=True))) for row in rows]
    for other, heading in itertools.product(dict.fromkeys(others), headings):
        unit = _UNIT.search(heading)
        panels.setdefault((other, unit[1] if unit else ""), []).append(heading)
    plots = []
    for (other, unit_name), members in panels.items():
        chosen = [row for row, label in zip(rows, others, strict=True) if label == other]
        x: list[Any] = [str(row[0]) if isinstance(row[0], bool | str) else row[0] for row in chosen]
        series = []
        for heading in members:
            y = [row[len(names) + headings.index(heading)] for row in chosen]
            y = [math.nan if value is None else value for value in y]
            series.append(Series(_UNIT.sub("", heading).strip(), x, y, "joined points"))
        title = ", ".join(one.label for one in series) + (f" with {other}" if other else "")
        every_y = [value for one in series for value in one.y]
        plots.append(Plot(title, names[0], unit_name, series, log_x=_spans_widely(x), log_y=_spans_widely(every_y)))
    return plots


def _spans_widely(values: Sequence[Any]) -> bool:
    return not isinstance(values[0], str) and min(values) > 0 and max(values) > _WIDE_RATIO * min(values)


def _describe(changes: Values) -> str:
    return ", ".join(f"{name}={value}" for name, value in changes.items())


def _parse_value(name: str, text: str, default: object) -> Any:
    if isinstance(default, str):
        return text
    if isinstance(default, bool):
        if text.lower() not in ("true", "false"):
            raise UserError(f"--sweep {name}: {text!r} is neither true nor false")
        return text.lower() == "true"
    whole = isinstance(default, int)
    try:
        number = int(text) if whole else float(text)
    except ValueError:
        raise UserError(f"--sweep {name}: {text!r} is not a {'whole ' if whole else ''}number") from None
    if not math.isfinite(number):
        raise UserError(f"--sweep {name}: {text!r} is not a finite number")
    return number
