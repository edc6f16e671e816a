import json

import numpy as np
import pytest

from boresight.errors import UserError
from boresight.studies.run import study
from boresight.studies.stars import tables
from boresight.studies.stars.published import HEADLINE
from boresight.studies.stars.trial import Case, Summary, trial


def test_the_headline_case_reproduces_and_the_default_is_near_the_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CASES", [HEADLINE])
    findings = study("stars", tmp_path, runs=4, cores=1)
    assert [claim.holds for claim in findings.claims[:2]] == [True, True]
    late = dict(zip(findings.tables[0].columns, findings.tables[0].rows[0], strict=True))
    assert late["Default (m)"] < late["Its method, our run (m)"] / 3
    assert 0.6 < late["RMS / PCRLB"] < 1.6


@pytest.mark.parametrize(("geometry", "low", "high"), [("arc", 38, 44), ("orbit", 70, 100)])
def test_the_geometries_have_the_dissertations_triangulation_error(geometry, low, high):
    found = Summary.of([trial(Case(geometry, bias_rad=0.0, frame_period_s=2.0), np.random.default_rng(0))])
    assert low < found.baselines_m[0] < high


def test_imagers_are_calibrated_to_their_bound(tmp_path):
    findings = study("imagers", tmp_path, runs=12, sweeps=["frame_period_s=5"], cores=1)
    for _, size, _, at_truth, _, at_estimate, _, _ in findings.tables[0].rows:
        assert at_truth == pytest.approx(size, rel=0.35)
        assert at_estimate == pytest.approx(at_truth, rel=0.05)


@pytest.fixture
def scenario(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text('based_on = "pair"\nduration_s = 300\ngravity_degree = 20\n[sensors]\nfield_deg = 2\n')
    return str(file)


def test_a_scenario_is_swept_and_its_bound_follows_the_noise(tmp_path, scenario):
    sweeps = ["sensors.noise_rad=1e-5,4e-5", "sensors.jitter_rad=0", "sensors.bias.amplitude_rad=1e-3"]
    study(scenario, tmp_path, runs=2, sweeps=sweeps, cores=1)
    (table,) = json.loads((tmp_path / "results.json").read_text())["tables"]
    quiet, noisy = (dict(zip(table["columns"], row, strict=True)) for row in table["rows"])
    assert 3 < noisy["First object, PCRLB (m)"] / quiet["First object, PCRLB (m)"] <= 4.01
    assert noisy["Mean position error (m)"] > 2 * quiet["Mean position error (m)"]
    assert quiet["Uncorrected pointing (µrad)"] == pytest.approx(1000, rel=0.01)


def test_one_sensors_own_setting_can_be_swept(tmp_path, scenario):
    sweeps = ["sensors.only.2.bias.clock_s=0.02", "sensors.only.2.clock_sigma_s=0,0.05"]
    (table,) = study(scenario, tmp_path, runs=1, sweeps=sweeps, cores=1).tables
    held, estimated = (row[table.columns.index("Clock error (ms)")] for row in table.rows)
    assert held == pytest.approx(20)
    assert estimated < 12


def test_a_scenario_with_no_object_still_reports_its_pointing(tmp_path, scenario):
    findings = study(scenario, tmp_path, runs=1, sweeps=["objects.count=0"], cores=1)
    figures = {row[0]: row[1] for row in findings.tables[0].rows}
    assert figures["Pointing error (µrad)"] < 10
    assert "Mean position error (m)" not in figures


@pytest.mark.parametrize(
    ("name", "sweep", "cause"),
    [
        (None, "sensors.noise_rad=-1,1e-5", "sensors.noise_rad"),
        (None, "objects.cue.size_m=1,2", "no such setting"),
        (None, "filter=kalman", "ekf or ukf"),
        ("stars", "bias_rad=0.05,0.06", "out of the field"),
        ("stars", "geometry=moon,arc", "arc or orbit"),
        ("imagers", "sensors=1,2", "2 or 3"),
    ],
)
def test_bad_settings_are_named(tmp_path, scenario, name, sweep, cause):
    with pytest.raises(UserError, match=cause):
        study(name or scenario, tmp_path, runs=1, sweeps=[sweep], cores=1)
