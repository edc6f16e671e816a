"""Print a study's claims and tables as Markdown, for docs/studies.md: python benchmarks/study_tables.py DIR"""

import json
import sys
from collections.abc import Iterable
from pathlib import Path

from boresight.studies.findings import Cell, Table
from boresight.studies.report import format_cell


def markdown(table: Table) -> str:
    def line(cells: Iterable[Cell]) -> str:
        return "| " + " | ".join(format_cell(cell, table.digits).replace("|", r"\|") for cell in cells) + " |"

    lines = [line(table.columns), "|" + "---|" * len(table.columns), *map(line, table.rows)]
    return "\n\n".join(part for part in (f"### {table.title}", "\n".join(lines), table.note) if part)


if __name__ == "__main__":
    results = json.loads((Path(sys.argv[1]) / "results.json").read_text(encoding="utf-8"))
    rows = [[one["statement"], "Holds" if one["holds"] else "Falls short", one["reason"]] for one in results["claims"]]
    tables = [Table("Claims", ["Claim", "Verdict", "Why"], rows), *(Table(**table) for table in results["tables"])]
    print("\n\n".join(markdown(table) for table in tables if table.rows))
