import numpy as np
import pytest

from boresight.records import SECOND_NS
from tests.tracking.scenes import events, scene


@pytest.mark.parametrize("size_mps", [0.2, 1.0, 40.0])
def test_a_burn_is_found_and_measured_and_the_track_is_kept(size_mps):
    burn = scene(duration_s=2400, sensors__field_deg=1.5, objects__burns=[{"at_s": 703, "cross_mps": size_mps}])
    results, burn_ns = burn.track(), burn.sightings["time_ns"][0] + 703 * SECOND_NS
    (measured,) = events(results, "manoeuvre_measured")
    assert events(results, "track_manoeuvred")[0]["time_ns"] > burn_ns
    assert not events(results, "track_restarted") and not events(results, "bias_step")
    assert measured["delta_v_mps"] == pytest.approx(size_mps, abs=3 * measured["delta_v_sigma_mps"])
    assert measured["delta_v_sigma_mps"] < 0.5
    assert abs(measured["burn_time_ns"] - burn_ns) * 1e-9 < 4 * measured["burn_time_sigma_s"] + 0.1
    assert np.median(burn.errors(results.tracks, after_s=1300)[1]) < 12


def test_settling_when_both_sensors_find_their_stars_late_makes_no_burn():
    late = scene("leo-200", seed=34, duration_s=3600, objects__altitude_m=[1250e3, 1450e3], gravity_degree=70)
    assert late.seconds(late.sightings[late.sightings["star_rows"] > 0])[0] > 100
    assert not events(late.track(late.sightings[:600]), "track_manoeuvred")


def test_a_burn_in_a_gap_keeps_the_track():
    burn = scene(duration_s=1800, objects__burns=[{"at_s": 900, "along_mps": 3.0}])
    seconds = burn.seconds(burn.sightings)
    results = burn.track(burn.sightings[(seconds < 600) | (seconds > 1300)])
    errors, nees = burn.errors(results.tracks, after_s=1350)
    assert events(results, "track_manoeuvred") and not events(results, "bias_step")
    assert len(errors) > 440 and np.median(errors) < 60 and np.median(nees) < 12


@pytest.mark.parametrize("table", ["sensors__bias", "sensors__only__1__bias"], ids=["both sensors", "one sensor"])
@pytest.mark.parametrize("size_rad", [5e-5, 1e-4, 3e-3])
def test_a_bias_step_is_not_taken_for_a_burn(table, size_rad):
    steps = {f"{table}__steps": [{"at_s": 500, "azimuth_rad": size_rad}]}
    stepped = scene(duration_s=900, sensors__star_gaps_s=[[490, 560]], **steps)
    results = stepped.track()
    errors, nees = stepped.errors(results.tracks, after_s=520)
    assert not events(results, "track_manoeuvred") and not events(results, "track_restarted")
    assert len(events(results, "bias_step")) >= 1
    assert np.median(errors) < 50 and np.median(nees) < 12


def test_wrongly_labelled_detections_are_left_out():
    pair = scene()
    spoiled, generator = pair.sightings.copy(), np.random.default_rng(5)
    wrong = np.append(1, generator.choice(len(spoiled), 60, replace=False))
    spoiled["ray"][wrong, :2] += generator.normal(0, 3e-3, (len(wrong), 2))
    results = pair.track(spoiled)
    errors, nees = pair.errors(results.tracks, after_s=100)
    assert not events(results, "track_manoeuvred")
    assert len(errors) > 480 and np.median(nees) < 12
    assert np.median(errors) < 1.5 * np.median(pair.errors(pair.track().tracks, after_s=100)[0])


def test_a_label_that_moves_to_another_object_restarts_the_track():
    two = scene(groups=2)
    sightings, keys = two.sightings.copy(), sorted(set(two.sightings["track"].tolist()))
    sightings = sightings[(sightings["track"] == keys[0]) == (two.seconds(sightings) < 300)]
    sightings["track"] = keys[0]
    results = two.track(sightings)
    errors, nees = two.errors(results.tracks, after_s=350)
    assert events(results, "track_restarted")
    assert len(errors) > 240 and np.median(nees) < 12
