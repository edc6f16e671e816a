"""What a static report holds: claims, tables, plots and pictures. A study's results.json is made from them too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from boresight.arrays import Floats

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
