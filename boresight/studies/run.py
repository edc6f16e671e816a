"""Find a study, conduct it, and write results.json and report.html."""

import importlib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import orjson

from boresight.errors import UserError
from boresight.files.paths import PathLike, results_folder
from boresight.reports.contents import Findings, Values
from boresight.reports.page import render_page
from boresight.studies.study import Study
from boresight.studies.sweep import parse_sweeps, sweep
from boresight.studies.trials import open_trials

BUILT_IN = ("stars", "imagers", "terrain", "radar")
RESULTS_VERSION = 1


def study(
    name: str,
    out: PathLike,
    *,
    quick: bool = False,
    seed: int = 0,
    runs: int | None = None,
    sweeps: Sequence[str] = (),
    cores: int | None = None,
) -> Findings:
    """Conduct the built-in study `name`, or the scenario in the file of that name.

    A sweep of one value just changes that setting. With several values, the study gives way to a table of its main
    figures at each.
    """
    chosen, out = _find_study(name), Path(out)
    asked = parse_sweeps(sweeps, chosen.settings)
    grid = {setting: values for setting, values in asked.items() if len(values) > 1}
    settings = {**chosen.settings, **{setting: values[0] for setting, values in asked.items() if setting not in grid}}
    runs = runs or (chosen.quick_runs if quick else chosen.runs)
    results_folder(out)
    with open_trials(seed, runs, quick, cores) as trials:
        try:
            findings = sweep(chosen, settings, grid, trials) if grid else chosen.conduct(settings, trials)
        except ValueError as error:
            if not asked:
                raise
            raise UserError(f"--sweep {' '.join(sweeps)}: {error}") from error
    conditions = {
        "study": Path(name).name,
        "seed": seed,
        "runs": runs,
        "quick": quick,
        "settings": {**settings, **grid},
    }
    results = {"version": RESULTS_VERSION, "title": chosen.title, **conditions, **asdict(findings)}
    options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
    (out / "results.json").write_bytes(orjson.dumps(results, default=_plain, option=options))
    (out / "report.html").write_text(render_report(chosen, conditions, findings), encoding="utf-8")
    return findings


def render_report(study: Study, conditions: Values, findings: Findings) -> str:
    facts = [f"{conditions['runs']} runs", f"seed {conditions['seed']}", *["quick form"] * conditions["quick"]]
    if findings.claims:
        facts.insert(0, f"{sum(claim.holds for claim in findings.claims)} of {len(findings.claims)} claims hold")
    return render_page(
        f"boresight study {conditions['study']}",
        study.title,
        study.summary,
        facts,
        findings,
        "results.json, beside this page, holds every figure in full.",
        source=study.source,
        settings=conditions["settings"],
    )


def _find_study(name: str) -> Study:
    if name in BUILT_IN:
        return importlib.import_module(f"{__package__}.{name}").STUDY
    if not Path(name).is_file():
        raise UserError(f"{name}: neither a scenario file nor a built-in study ({', '.join(BUILT_IN)})")
    return importlib.import_module(f"{__package__}.scenario").load_study(Path(name))


def _plain(value: Any) -> Any:
    """NumPy's arrays and scalars as lists and numbers."""
    return value.tolist()
