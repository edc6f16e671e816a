import gzip
import json
from dataclasses import replace

import numpy as np
import pytest

from boresight.records import NO_KEY, key_of
from boresight.simulation.satellite import simulate, write_files
from boresight.simulation.score import score as score_folder
from boresight.simulation.scoring import (
    DECLARED_BURN,
    ESTIMATED_BIAS,
    ESTIMATED_STATE,
    score_biases,
    score_catalog,
    score_tracks,
)
from boresight.simulation.truth import TRUE_BURN, Truth

SIGMAS = np.array([3.0, 3.0, 3.0, 0.01, 0.01, 0.01])


@pytest.fixture(scope="module")
def stretch():
    changes = {"groups": 2, "duration_s": 300, "sensors": {"count": 1, "frame_period_s": 0.25}}
    return next(simulate("pair", changes).stretches())


def consistent_track(stretch, group, track, name=None):
    mine = stretch.sensors == group
    rows = np.zeros(mine.sum(), ESTIMATED_STATE)
    rows["track"], rows["object"] = track, key_of(name) if name else NO_KEY
    rows["time_ns"], rows["covariance"] = stretch.frames["time_ns"][mine], np.diag(SIGMAS**2)
    rows["state"] = stretch.targets[mine] + SIGMAS * np.random.default_rng(track).normal(size=(len(rows), 6))
    return rows


def test_consistent_tracks_score_as_theory_says(stretch):
    rows = np.concatenate([consistent_track(stretch, 0, 1), consistent_track(stretch, 1, 2, "object-2")])
    score = score_tracks(rows[::-1], stretch.truth, stretch.end_ns - 200 * 10**9)
    assert (score.tracks, score.objects_tracked, score.false_tracks, score.misnamed_tracks) == (2, 2, 0, 0)
    assert score.rows == 1600
    assert (score.mean_nees, score.median_nees) == pytest.approx((6.0, 5.35), rel=0.05)
    assert score.mean_error_m == pytest.approx(3.0 * np.sqrt(8 / np.pi), rel=0.05)


def test_false_misnamed_and_far_tracks_are_told_apart(stretch):
    false, far = consistent_track(stretch, 0, 1), consistent_track(stretch, 0, 2, "object-1")
    false["state"][:, 0] += 1e4
    far["state"][:, 0] += 1e4
    score = score_tracks(np.concatenate([false, far, consistent_track(stretch, 1, 3, "object-1")]), stretch.truth, 0)
    assert (score.tracks, score.false_tracks, score.misnamed_tracks, score.rows) == (3, 1, 1, 2400)
    assert score.share_far_outside == pytest.approx(0.5, abs=0.01)


def test_bad_covariances_are_counted(stretch):
    rows = consistent_track(stretch, 0, 1)
    rows["covariance"][0, 0, 1] = 1.0
    rows["covariance"][1, 2, 2] = -1.0
    rows["covariance"][2] = 1.0 - np.eye(6) / 2
    assert score_tracks(rows, stretch.truth, 0).bad_covariances == 3


def test_nothing_to_score_is_no_error(stretch):
    assert score_tracks(np.empty(0, ESTIMATED_STATE), stretch.truth, 0).median_error_m is None
    assert score_biases(np.empty(0, ESTIMATED_BIAS), stretch.truth, 0).clock_error_s is None
    assert score_tracks(consistent_track(stretch, 0, 1), Truth.joined([]), 0).false_tracks == 1


def test_bias_errors(stretch):
    rows = np.zeros(len(stretch.frames), ESTIMATED_BIAS)
    rows["sensor"], rows["time_ns"], rows["clock"] = stretch.frames["sensor"], stretch.frames["time_ns"], 2e-3
    rows["angles"], rows["covariance"] = stretch.biases[:, :3] + [3e-6, -4e-6, 7e-6], 25e-12 * np.eye(3)
    score = score_biases(rows, stretch.truth, 0)
    found = (
        score.uncorrected_rad,
        score.pointing_error_rad,
        score.roll_error_rad,
        score.pointing_nees,
        score.clock_error_s,
    )
    assert found == pytest.approx((2e-4, 5e-6, 7e-6, 1.0, 2e-3), rel=1e-2)


def test_a_name_is_wrong_unless_it_is_the_nearest_objects_however_wide_the_gate(stretch):
    lost = consistent_track(stretch, 0, 4)
    lost["state"][:, 0] += 1e9
    tracks = [consistent_track(stretch, 0, 1, "object-1"), consistent_track(stretch, 0, 2, "object-2"), lost]
    score = score_catalog(np.concatenate(tracks), np.empty(0, DECLARED_BURN), stretch.truth, 1e8)
    assert (score.objects, score.objects_found, score.duplicate_tracks, score.false_tracks) == (2, 1, 1, 1)
    assert (score.named_tracks, score.wrong_names) == (2, 1)


def test_a_burn_is_found_once_by_its_own_track_within_a_day(stretch):
    hour, burns = 3600 * 10**9, [("object-1", 10), ("object-1", 100), ("object-2", 10)]
    true = np.array([(key_of(name), hours * hour, [0, 0, 0]) for name, hours in burns], TRUE_BURN)
    events = [(1, 9), (1, 12), (1, 13), (1, 125), (2, 101), (7, 11)]
    declared = np.array([(track, hours * hour) for track, hours in events], DECLARED_BURN)
    rows = np.concatenate([consistent_track(stretch, 0, 1), consistent_track(stretch, 1, 2)])
    score = score_catalog(rows, declared, replace(stretch.truth, burns=true))
    assert (score.burns, score.burns_found, score.false_burns) == (3, 1, 5)
    assert score_catalog(rows[:0], declared, stretch.truth).false_burns == 6


def test_a_folder_is_scored_with_its_events_and_predictions(tmp_path):
    burn = {"at_s": 20, "along_mps": 1}
    write_files(simulate("pair", {"duration_s": 40, "truth_after_s": 500, "objects.burns": [burn]}), tmp_path)
    with gzip.open(tmp_path / "truth.jsonl.gz") as lines:
        rows = [row | {"track_id": "a", "covariance": np.eye(6).tolist()} for row in map(json.loads, lines)]
    rows = [row for row in rows if row["type"] == "object"]
    events = [{"kind": kind, "track_id": "a", "time": rows[6]["time"]} for kind in ("other", "track_manoeuvred")]
    for name, some in (("tracks", rows[:7]), ("predictions", rows[-1:]), ("events", events), ("biases", [])):
        (tmp_path / f"{name}.jsonl").write_text("\n".join(map(json.dumps, some)))
    figures = score_folder(tmp_path, tmp_path)
    assert (figures["predictions"]["rows"], figures["predictions"]["median_error_m"]) == (1, pytest.approx(0, abs=1e-6))
    assert [figures["catalog"][name] for name in ("objects_found", "burns_found", "false_burns")] == [1, 1, 0]
