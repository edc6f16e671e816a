"""What a study is, and what it hands back. The report and results.json are both made from these values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from boresight.arrays import Floats
from boresight.studies.trials import Trials

Cell: TypeAlias = str | int | float | None
Values: TypeAlias = Mapping[str, Any]
"""A study's settings, by name."""


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    """Headings, each with its unit in brackets: "Position error (m)"."""
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    digits: int = 3
    """Significant digits in the report. results.json keeps them all."""


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float] | Sequence[str] | Floats
    y: Sequence[float] | Floats
    style: Literal["line", "dashed", "points", "joined points"] = "line"
    colour: int | None = None
    """An index into the palette, so that a result and its bound can share a colour."""


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    note: str = ""
    log_x: bool = False
    log_y: bool = False
    band: tuple[float, float] | None = None
    """A range of y to shade, such as the interval that NEES should lie in."""


@dataclass(frozen=True)
class Picture:
    title: str
    jpeg: bytes
    note: str = ""


@dataclass(frozen=True)
class Claim:
    statement: str
    holds: bool
    reason: str
    """The figures that decide it and, where it falls short, why."""


@dataclass(frozen=True)
class Findings:
    claims: Sequence[Claim] = ()
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()


@dataclass(frozen=True)
class Study:
    title: str
    summary: str
    settings: Values
    """What `--sweep` may change, with the defaults: numbers, booleans or text."""
    conduct: Callable[[Values, Trials], Findings]
    """The whole study."""
    measure: Callable[[Values, Trials], Mapping[str, float]]
    """The main figures at one point of a sweep, by heading. Those with the same unit share a plot.

    A ValueError is taken to mean a bad setting, and its text is shown to the user.
    """
    runs: int
    quick_runs: int
    source: str = ""
    """The paper that it follows."""
