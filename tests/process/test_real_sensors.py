"""Imperfect lenses, wrong descriptions and a telescope's nights, from messages to rows."""

import gzip

import numpy as np
import orjson
import pytest

import boresight
from benchmarks.cameras import trial
from boresight.simulation.satellite import simulate, write_files
from service.commands.process import _summarise
from tests.tracking.scenes import scene

SMALL = {"groups": 3, "duration_s": 900, "gravity_degree": 30}


def codes(run):
    return {found["code"] for found in run.summary["findings"]}


def burns(run):
    return [event for event in run.rows("events") if event["kind"] == "track_manoeuvred"]


@pytest.mark.parametrize(
    ("name", "most_m"), [("lens", 100), ("attitude", 40), ("mount", 40), ("own-orbit", 120), ("undeclared", 90)]
)
def test_each_fault_leaves_every_track_close_and_consistent(name, most_m, tmp_path):
    found, run = trial(name, SMALL, tmp_path)
    assert found["tracks"] == 3 and not burns(run)
    assert found["median_error_m"] < most_m
    assert 1.5 < found["median_nees"] < 12
    assert codes(run) == ({"focal_length", "noise_understated"} if name == "undeclared" else set())
    assert (run.summary["outliers"] > 20) == (name == "undeclared")


def test_stars_lock_and_find_a_focal_length_that_is_two_percent_off(tmp_path):
    lens = {"sensors.lens.focal_length_share": 0.02, "sensors.focal_length_sigma_px": None}
    found, run = trial("lens", SMALL | lens | {"groups": 1}, tmp_path)
    assert found["median_error_m"] < 100
    for sensor in run.summary["sensors"]:
        lens = sensor["health"]["lens"]
        assert lens["focal_length_px"] / lens["declared_focal_length_px"] == pytest.approx(1.02, abs=3e-4)


def test_nights_with_outliers_slow_errors_and_a_changing_clock_give_one_track_each(tmp_path):
    found, run = trial("nights", {}, tmp_path)
    assert found["tracks"] == 3 and not burns(run) and not codes(run)
    assert found["median_error_m"] < 5000 and found["median_nees"] < 15


def telescope_messages(folder, changes):
    write_files(simulate("nights", {"objects.count": 1} | changes), folder / "sky")
    with gzip.open(folder / "sky" / "messages.jsonl.gz") as lines:
        messages = [orjson.loads(line) for line in lines]
    return [m for m in messages if m["type"] != "radec"], [m for m in messages if m["type"] == "radec"]


def processed(folder, messages, **options):
    (folder / "given.jsonl").write_bytes(b"\n".join(map(orjson.dumps, messages)))
    return boresight.process(folder / "given.jsonl", folder / "out", **options)


def test_too_little_for_an_orbit_says_why(tmp_path):
    sensors, sightings = telescope_messages(tmp_path, {})
    run = processed(tmp_path, sensors + sightings[:8])
    (found,) = run.summary["findings"]
    assert not run.rows()
    assert (found["code"], found["object_id"]) == ("no_track", sightings[0]["object_id"])
    assert "too short" in found["text"] or "first orbit needs" in found["text"]
    assert "1 labelled object gave no orbit" in run.summary["why_no_track"]


@pytest.mark.parametrize(
    ("count", "changes", "words"),
    [
        (8, {}, "gave 1 tracklet, in tracklets.jsonl"),
        (2, {}, "No object was found"),
        (2, {"dec_rad": 9.0}, "Mend what was set aside"),
        (0, {}, "holds no frame"),
    ],
)
def test_a_run_with_no_track_says_why(tmp_path, count, changes, words):
    sensors, sightings = telescope_messages(tmp_path, {})
    run = processed(tmp_path, sensors + [one | {"object_id": None} | changes for one in sightings[:count]])
    assert not run.rows() and not run.summary["findings"]
    assert words in run.summary["why_no_track"]
    assert words in "".join(_summarise(run.summary)) and words in (run.out / "report.html").read_text()


def test_a_label_that_is_a_catalog_number_starts_from_the_catalog(tmp_path):
    sensors, sightings = telescope_messages(tmp_path, {"objects.catalogued": True})
    run = processed(tmp_path, sensors + sightings[:8], catalog=tmp_path / "sky" / "catalog.tle")
    assert len(run.rows()) >= 6 and not codes(run) and run.summary["why_no_track"] is None


def test_an_unlabelled_object_keeps_one_track_and_its_name_over_the_nights(tmp_path):
    sensors, sightings = telescope_messages(tmp_path, {"objects.catalogued": True})
    bare = [{key: value for key, value in seen.items() if key != "object_id"} for seen in sightings]
    rows = processed(tmp_path, sensors + bare, catalog=tmp_path / "sky" / "catalog.tle").rows()
    assert {(row["track_id"], row["object_id"]) for row in rows} == {("trk.1", sightings[0]["object_id"])}
    assert len(rows) > 0.8 * len(sightings)


def test_a_lone_sensors_first_hour_counts_in_full_once_its_bias_has_proved_smooth(monkeypatch):
    geo = scene("geo", groups=4)

    def last_variances():
        rows = geo.track().tracks
        lasts = [rows[rows["track"] == key][-1] for key in np.unique(rows["track"])]
        return np.array([np.trace(row["covariance"][:3, :3]) for row in lasts]), rows

    with_hindsight, rows = last_variances()
    monkeypatch.setattr("boresight.tracking.hindsight.Hindsight.begun", lambda start, sighting: None)
    assert (with_hindsight < 0.99 * last_variances()[0]).all()
    assert np.median(geo.errors(rows, after_s=3600)[1]) < 12
