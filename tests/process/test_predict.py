"""`boresight predict`, on a folder that `process` wrote."""

import json
import shutil

import numpy as np
import pytest
from oem import OrbitEphemerisMessage

from boresight import UserError, export, predict, process, score
from boresight.simulation.satellite import simulate, write_files

LATER = "2026-03-14T10:00:00Z"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predict")
    settings = {"start": "2026-03-14T09:00:00Z", "duration_s": 300, "groups": 2, "truth_after_s": 3600}
    write_files(simulate("pair", settings | {"gravity_degree": 40, "sensors.field_deg": 2.0}), folder)
    return process(folder / "messages.jsonl.gz", folder / "out")


def test_each_track_is_predicted_within_its_covariance(run):
    rows = predict(run.out, LATER, run.out / "predictions.jsonl")
    assert [(row["track_id"], row["time"]) for row in rows] == [("object-1", LATER), ("object-2", LATER)]
    assert run.rows("predictions") == rows
    assert 1 < score(run.out.parent, run.out)["predictions"]["mean_nees"] < 15


def test_a_time_within_the_track_starts_from_the_row_before_it(run):
    own = [row for row in run.rows("tracks") if row["track_id"] == "object-1"][100]
    found = predict(run.out, own["time"])[0]
    assert (found["predicted_from"], found["position_m"]) == (own["time"], own["position_m"])


@pytest.mark.parametrize("name", ["ahead.oem", "ahead.oem.xml"])
def test_an_ephemeris_goes_on_to_the_prediction(run, tmp_path, name):
    (path,) = export(run.out, "object-2", tmp_path / name, predict_to=LATER)
    past, ahead = OrbitEphemerisMessage.open(path)
    states, expected = list(ahead.states), predict(run.out, LATER)[1]
    assert states[0].epoch == list(past.states)[-1].epoch and "Predicted from" in path.read_text()
    np.testing.assert_allclose(1e3 * states[-1].position, expected["position_m"], rtol=0, atol=0.05)
    sigmas = np.sqrt(1e6 * list(ahead.covariances)[-1].matrix.diagonal())
    np.testing.assert_allclose(sigmas, np.sqrt(np.diagonal(expected["covariance"])), rtol=0.01)
    between = states[40].epoch + (states[41].epoch - states[40].epoch) / 2
    between.precision = 9
    expected = predict(run.out, between.isot)[1]
    np.testing.assert_allclose(1e3 * ahead(between).position, expected["position_m"], rtol=0, atol=0.2)


@pytest.mark.parametrize(
    ("name", "until", "cause"),
    [
        ("a.oem", "2026-03-14T09:01:00Z", "after the newest row"),
        ("a.oem", "2026-03-22T00:00:00Z", "7 days"),
        ("a.oem", "soon", "ISO 8601"),
        ("a.tdm", LATER, "name an OEM"),
    ],
)
def test_an_ephemeris_out_of_reach_is_refused(run, tmp_path, name, until, cause):
    with pytest.raises(UserError, match=f"^predict_to: .*{cause}"):
        export(run.out, "object-1", tmp_path / name, predict_to=until)
    assert not list(tmp_path.iterdir())


def test_a_track_that_was_merged_into_another_gets_no_row(run, tmp_path):
    folder = shutil.copytree(run.out, tmp_path / "out")
    with (folder / "events.jsonl").open("a") as events:
        print(json.dumps({"kind": "track_merged", "track_id": "object-1", "merged_into": "object-2"}), file=events)
    assert [row["track_id"] for row in predict(folder, LATER)] == ["object-2"]


def test_a_time_out_of_reach_is_told_for_each_track(run):
    problems = []
    assert predict(run.out, "2030-01-01T00:00:00Z", on_problem=problems.append) == []
    assert len(problems) == 2 and "must be within 366 days" in problems[0]


def test_bad_arguments_and_damaged_rows_are_named(run, tmp_path):
    folder = shutil.copytree(run.out, tmp_path / "out")
    with pytest.raises(UserError, match=r"^at: "):
        predict(folder, "tomorrow")
    with pytest.raises(UserError, match="would replace the results"):
        predict(folder, LATER, folder / "tracks.jsonl")
    with pytest.raises(UserError, match="no such file"):
        predict(tmp_path, LATER)
    (folder / "tracks.jsonl").write_text(json.dumps(run.rows("tracks")[0] | {"position_m": [1, 2]}))
    with pytest.raises(UserError, match=r"tracks\.jsonl:1: .*position_m"):
        predict(folder, LATER)
