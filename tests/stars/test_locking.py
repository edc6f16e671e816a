"""Locking, relocking and consistency, on simulated sensors."""

import numpy as np
import pytest

from benchmarks.stars import CLUTTER, CONDITIONS, NO_MAGNITUDES, STEP_AT_S, WIDE, step, trial
from boresight.records import SENSOR_STATES
from tests.stars.driving import run
from tests.stars.test_geometry import staring, view

FEW = {"groups": 3}


@pytest.mark.parametrize("name", ["clean", "clutter-no-magnitudes", "heavy-clutter", "staring", "rough"])
def test_every_sensor_locks_once_and_is_consistent(name):
    done = trial(CONDITIONS[name] | FEW)
    assert done.kinds() == ["lock_acquired"] * 6
    assert done.errors[done.biases["stars"] > 0].max() < 1e-4
    assert np.median(done.errors[done.seconds > 700]) < 5e-6
    assert 0.7 < np.median(done.nees) < 2.5 and np.mean(done.nees > 13.8) < 0.02


@pytest.mark.parametrize("size_rad", [1e-4, 5e-3])
def test_a_step_is_found_and_sized(size_rad):
    done = trial(step(size_rad) | CLUTTER | FEW)
    steps = [(event["azimuth_rad"], event["elevation_rad"]) for event in done.events if event["kind"] == "bias_step"]
    assert np.array(steps) == pytest.approx(np.tile([0.8 * size_rad, -0.6 * size_rad], (6, 1)), abs=5e-5)
    assert np.median(done.first_stars_s(STEP_AT_S)) < 100
    assert np.median(done.errors[done.seconds > 800]) < 5e-6


def test_a_step_reaches_the_tracker_as_variance():
    given = staring(*view(91262, 5000.0), 5) + staring(*view(91262, 5000.0, (4e-3, 0.0, 0.0)), 1, first=5)[1:]
    for seen in given[1:]:
        seen["detections"] = [*seen["detections"], {"x_px": 1.0, "y_px": 2.0, "object_id": "x"}]
    sightings = run(given).sightings
    assert not sightings["step_variance"][:5].any() and sightings["step_variance"][5] > 2e-3**2
    assert sightings["star_frames"].tolist() == [1, 2, 3, 4, 5, 6]


def test_a_lock_on_something_that_is_not_the_star_is_undone():
    attitude, pixels = view(91262, 70_000.0)
    assert len(pixels) == 1
    done = run(
        staring(attitude, pixels + 100.0, 20, 70_000.0)
        + staring(*view(32349, 70_000.0), 10, 70_000.0, 60)
        + staring(*view(69673, 70_000.0), 10, 70_000.0, 70)
    )
    assert done.biases["angles"][19, 0] > 1e-3
    assert np.abs(done.biases["angles"][-1, :2]).max() < 2e-5


def test_a_sensor_coasts_without_stars_and_its_covariance_grows():
    done = trial({"groups": 1, "sensors.star_gaps_s": [[400, 800]]})
    first = done.biases[:1000]
    assert SENSOR_STATES[first["state"][799]] == "coasting"
    assert first["covariance"][799, 0, 0] > 10 * first["covariance"][999, 0, 0]
    assert done.kinds() == ["lock_acquired"] * 2 and np.mean(done.nees > 13.8) < 0.02


def test_a_jump_too_far_to_follow_loses_the_lock_and_says_so():
    done = trial(step(0.08) | WIDE | {"groups": 1, "duration_s": STEP_AT_S + 30})
    assert done.kinds().count("lock_lost") == 2
    assert [report["health"]["state"] for report in done.sensors.values()] == ["lost"] * 2
    assert done.biases["covariance"][-1, 0, 0] > 1e-3**2


def conjugated(batch):
    batch.frames["attitude"][:, 1:] *= -1


def shifted(batch):
    batch.frames["attitude"] = np.roll(batch.frames["attitude"], 1, axis=1)


@pytest.mark.parametrize(("spoil", "code"), [(conjugated, "attitude_conjugated"), (shifted, "quaternion_order")])
@pytest.mark.parametrize("field", [{}, WIDE | {"duration_s": 100}], ids=["narrow", "wide"])
def test_a_wrong_quaternion_matches_no_star_and_a_finding_names_it(spoil, code, field):
    done = trial(FEW | NO_MAGNITUDES | field, spoil)
    assert not done.biases["stars"].any() and not done.biases["angles"].any()
    assert [found["code"] for found in done.findings] == [code] * len(done.sensors)


def test_health_shows_good_noise():
    changes = WIDE | {"groups": 1, "duration_s": 200}
    for report in trial(changes).sensors.values():
        health = report["health"]
        assert (health["state"], health["hint"]) == ("locked", None)
        assert 0.7 < health["nis"] < 1.3 and health["star_rate_hz"] == pytest.approx(
            health["stars_per_frame"], rel=0.02
        )
