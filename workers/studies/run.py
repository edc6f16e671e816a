"""Find a study, conduct it, and write results.json and report.html."""

import importlib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import orjson

from schemas.errors import UserError
from workers.paths import results_folder
from workers.studies.findings import Findings, Study
from workers.studies.report import render_report
from workers.studies.sweep import parse_sweeps, sweep
from workers.studies.trials import open_trials

BUILT_IN = ("stars", "imagers", "terrain", "radar")
RESULTS_VERSION = 1


def run_study(
    name: str,
    out: Path,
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
    study = _find_study(name)
    asked = parse_sweeps(sweeps, study.settings)
    grid = {setting: values for setting, values in asked.items() if len(values) > 1}
    settings = {**study.settings, **{setting: values[0] for setting, values in asked.items() if setting not in grid}}
    runs = runs or (study.quick_runs if quick else study.runs)
    results_folder(out)
    with open_trials(seed, runs, quick, cores) as trials:
        try:
            findings = sweep(study, settings, grid, trials) if grid else study.conduct(settings, trials)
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
    results = {"version": RESULTS_VERSION, "title": study.title, **conditions, **asdict(findings)}
    options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
    (out / "results.json").write_bytes(orjson.dumps(results, default=_plain, option=options))
    (out / "report.html").write_text(render_report(study, conditions, findings), encoding="utf-8")
    return findings


def _find_study(name: str) -> Study:
    if name in BUILT_IN:
        return importlib.import_module(f"{__package__}.{name}").STUDY
    if not Path(name).is_file():
        raise UserError(f"{name}: neither a scenario file nor a built-in study ({', '.join(BUILT_IN)})")
    return importlib.import_module(f"{__package__}.scenario").load_study(Path(name))


def _plain(value: Any) -> Any:
    """NumPy's arrays and scalars as lists and numbers."""
    return value.tolist()
