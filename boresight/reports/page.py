"""Findings as one static HTML page that needs no other file."""

import base64
import math
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from numbers import Integral
from typing import Any

from boresight.reports.contents import Cell, Claim, Findings, Picture, Plot, Table, Values


def render_page(
    command: str,
    title: str,
    summary: str,
    facts: Iterable[str],
    findings: Findings,
    footer: str,
    *,
    claims_heading: str = "Claims",
    source: str = "",
    settings: Values | None = None,
    pictures: Iterable[Picture] = (),
) -> str:
    """Every argument is plain text, and is escaped here."""
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{files(__package__).joinpath("page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<header>
<p class="command">{escape(command)}</p>
<h1>{escape(title)}</h1>
<p>{escape(summary)}</p>
{_note(source)}
<ul class="facts">{"".join(f"<li>{escape(fact)}</li>" for fact in facts)}</ul>
</header>
<main>
{_section("claims", claims_heading, map(_claim, findings.claims))}
{_section("plots", "Plots", map(_plot, findings.plots))}
{_section("tables", "Tables", map(_table, findings.tables))}
{_section("plots", "Images", map(_picture, pictures))}
{_section("settings", "Settings", (_setting(name, value) for name, value in (settings or {}).items()))}
</main>
<footer>{escape(footer)}</footer>
</body>
</html>
"""


def format_cell(cell: Cell, digits: int) -> str:
    """A number to `digits` significant digits, never rounded before its decimal point."""
    if isinstance(cell, str | bool):
        return str(cell)
    if cell is None or math.isnan(cell):
        return "\N{EN DASH}"
    if isinstance(cell, Integral) or cell == 0 or 10 ** (digits - 1) <= abs(cell) < 1e9:
        return f"{cell + 0:,.0f}"
    return f"{cell:#.{digits}g}".rstrip(".")


def _section(kind: str, title: str, parts: Iterable[str]) -> str:
    body = "\n".join(parts)
    return f'<section><h2>{escape(title)}</h2><div class="{kind}">\n{body}\n</div></section>' if body else ""


def _claim(claim: Claim) -> str:
    kind, verdict = ("holds", "Holds") if claim.holds else ("short", "Falls short")
    return (
        f'<article><span class="verdict {kind}">{verdict}</span>'
        f"<div><h3>{escape(claim.statement)}</h3>{_note(claim.reason)}</div></article>"
    )


def _plot(plot: Plot) -> str:
    from boresight.reports.plots import draw_svg  # Matplotlib is slow to load.

    picture = base64.b64encode(draw_svg(plot)).decode()
    description = escape(f"{plot.title}: {plot.y_label} against {plot.x_label}")
    return (
        f'<figure><h3>{escape(plot.title)}</h3><img alt="{description}" src="data:image/svg+xml;base64,{picture}">'
        f"{_note(plot.note)}</figure>"
    )


def _picture(picture: Picture) -> str:
    title, content = escape(picture.title), base64.b64encode(picture.jpeg).decode()
    image = f'<img alt="{title}" src="data:image/jpeg;base64,{content}">'
    return f"<figure><h3>{title}</h3>{image}{_note(picture.note)}</figure>"


def _table(table: Table) -> str:
    kinds = [
        "text" if all(isinstance(row[column], str | None) for row in table.rows) else "number"
        for column in range(len(table.columns))
    ]

    def line(tag: str, cells: Iterable[Cell]) -> str:
        texts = (escape(format_cell(cell, table.digits)) for cell in cells)
        row = "".join(f'<{tag} class="{kind}">{text}</{tag}>' for kind, text in zip(kinds, texts, strict=True))
        return f"<tr>{row}</tr>"

    body = "\n".join(line("td", row) for row in table.rows)
    return (
        f'<figure><h3>{escape(table.title)}</h3><div class="scroll"><table><thead>{line("th", table.columns)}</thead>'
        f"<tbody>{body}</tbody></table></div>{_note(table.note)}</figure>"
    )


def _setting(name: str, value: Any) -> str:
    text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"<p><code>{escape(name)}</code><span>{escape(text)}</span></p>"


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' if text else ""
