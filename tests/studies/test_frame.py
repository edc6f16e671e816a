import base64
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from boresight.errors import UserError
from boresight.reports.contents import Claim, Findings, Plot, Series, Table
from boresight.reports.page import format_cell
from boresight.studies.run import render_report
from boresight.studies.run import study as run_study
from boresight.studies.study import Study
from boresight.studies.sweep import parse_sweeps


def study(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "service", "study", *map(str, arguments)], capture_output=True, text=True
    )


def test_results_depend_on_the_seed_and_not_on_the_cores(tmp_path):
    for folder, seed, cores in (("one", 5, 1), ("three", 5, 3), ("other", 6, 1)):
        run_study("radar", tmp_path / folder, seed=seed, runs=7, cores=cores, sweeps=["points=2,5", "steps=4"])
    for name in ("results.json", "report.html"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "three" / name).read_bytes()
    one, other = (json.loads((tmp_path / folder / "results.json").read_text()) for folder in ("one", "other"))
    assert one["tables"] != other["tables"]


def test_the_command_sweeps_a_grid(tmp_path):
    sweeps = ["--sweep", "range_bias_m=1,100", "--sweep", "points=2,5", "--sweep", "steps=3"]
    assert study("radar", "--runs", 5, "--out", tmp_path, *sweeps).returncode == 0
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["version"], results["runs"], results["settings"]["steps"]) == (1, 5, 3)
    (table,) = results["tables"]
    assert [row[:2] for row in table["rows"]] == [[1, 2], [1, 5], [100, 2], [100, 5]]
    sigma = table["columns"].index("Position sigma (m)")
    assert table["rows"][0][sigma] < 100 < table["rows"][2][sigma]


def test_an_unknown_study_is_one_line_and_status_2(tmp_path):
    done = study("radars", "--out", tmp_path / "out")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "terrain" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("steps", "setting=a,b,c"),
        ("stepz=3", "did you mean steps"),
        ("steps=2.5", "not a whole number"),
        ("period_s=1,,2", "not a number"),
        ("period_s=nan", "not a finite number"),
        ("period_s=-1", "period_s must be above zero"),
        ("period_s=0,1", "period_s=0.0: period_s must be above zero"),
    ],
)
def test_a_bad_sweep_is_named(tmp_path, sweep, message):
    with pytest.raises(UserError, match=message):
        run_study("radar", tmp_path, runs=1, cores=1, sweeps=[sweep])


def test_swept_values_take_the_type_of_the_default():
    grid = parse_sweeps(["on=true, False", "name=1,b", "size=1"], {"on": True, "name": "a", "size": 2.0})
    assert repr(grid) == "{'on': [True, False], 'name': ['1', 'b'], 'size': [1.0]}"


def test_the_report_stands_alone_and_text_stays_text():
    text = r"<script>$\bad{$ & more"
    findings = Findings(
        [Claim(text, False, text)],
        [Table(text, [text], [[text]], text)],
        [Plot(text, text, text, [Series(text, [text, "b"], [1, 2])], text)],
    )
    conditions = {"study": text, "runs": 1, "seed": 0, "quick": False, "settings": {text: text}}
    page = render_report(Study(text, text, {}, None, None, 1, 1, text), conditions, findings)
    assert "<script" not in page
    assert "Falls short" in page
    (picture,) = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert ElementTree.fromstring(base64.b64decode(picture.removeprefix("data:image/svg+xml;base64,"))).tag.endswith(
        "svg"
    )


@pytest.mark.parametrize(
    ("cell", "text"), [(0.043881, "0.0439"), (2.0, "2.00"), (99.96, "100"), (12345.6, "12,346"), (7, "7"), (-0.0, "0")]
)
def test_numbers_are_shown_to_three_digits(cell, text):
    assert format_cell(cell, 3) == text
