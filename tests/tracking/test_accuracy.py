import numpy as np
import pytest

from boresight.bias.estimates import refine
from boresight.data.environment import load_environment
from boresight.pipeline.stages.track_log import in_order
from boresight.records import SECOND_NS
from boresight.simulation.scoring import TrueStates
from boresight.tracking.prediction import predict_rows
from boresight.tracking.smoothing import smooth
from tests.tracking.scenes import scene

FILTERS = pytest.mark.parametrize("filter", ["ekf", "ukf"])


@FILTERS
def test_two_milliradians_of_bias_leave_metres_with_a_consistent_covariance(filter):
    arcs = scene("arc-2000", groups=3, duration_s=900)
    results = arcs.track(filter=filter)
    errors, nees = arcs.errors(results.tracks, after_s=300)
    own_errors, own_nees = arcs.errors(results.sensor_tracks, after_s=300)
    assert len(errors) >= 3 * 595
    assert np.median(errors) < 15 < np.median(own_errors) < 1500
    assert 2 < np.median(nees) < 10
    assert 1 < np.median(own_nees) < 12


def test_stars_that_come_late_mend_the_earlier_sightings():
    late = scene("leo-2000", groups=3, duration_s=700, sensors__stars_from_s=300, sensors__field_deg=1.5)
    rows = late.track().tracks
    before, nees_before = late.errors(rows[late.seconds(rows) < 300])
    after, nees_after = late.errors(rows, after_s=400)
    assert np.median(before) > 1000 and np.median(after) < 40
    assert np.median(nees_before) < 12 and np.median(nees_after) < 12


@pytest.mark.parametrize("count", [5, 18])
def test_more_sensors_give_a_better_track_and_each_has_its_own(count):
    many = scene(sensors__count=count, sensors__spacing_deg=40 / count, sensors__in_step=False, duration_s=200)
    results, pair = many.track(), scene()
    errors, nees = many.errors(results.tracks, after_s=100)
    assert len(set(results.sensor_tracks["sensor"])) >= min(count, 16)
    assert np.median(nees) < 12
    assert np.median(errors) < 3 * np.median(pair.errors(pair.track().tracks, after_s=100)[0])


@FILTERS
def test_the_covariance_stays_positive_definite_from_a_needle_of_a_prior(filter):
    sharp = scene(sensors__noise_rad=5e-7, sensors__jitter_rad=0, duration_s=250, objects__cue={})
    cues = sharp.batch.cues.copy()
    along = cues["state"][0, 3:] / np.linalg.norm(cues["state"][0, 3:])
    cues["covariance"][0, :3, :3] = 1e12 * np.outer(along, along) + 100 * np.eye(3)
    cues["state"][0, :3] = sharp.truth.states["state"][0, :3] + 2e4 * along
    results = type(sharp)(sharp.with_sightings(sharp.sightings, cues), sharp.biases, sharp.truth).track(filter=filter)
    assert len(results.tracks) >= 245
    for rows in (results.tracks, results.sensor_tracks):
        assert np.linalg.cholesky(rows["covariance"]).shape == (len(rows), 6, 6)
    assert np.median(sharp.errors(results.tracks, after_s=100)[1]) < 15


@pytest.mark.parametrize("towards", [(1, 0, 0), (-1, 0, 0), (0, 0, 1), (1.7e-4, 0, -1)])
def test_no_direction_in_the_sky_is_special(towards):
    """Turns the sensor about the object, so that the ray of the middle frame points `towards`."""
    pair = scene()
    sightings = pair.sightings.copy()
    ours = np.flatnonzero(sightings["sensor"] == sightings["sensor"][0])
    middle = sightings[ours[len(ours) // 2]]
    ray, towards = middle["camera_to_gcrf"] @ middle["ray"], np.array(towards) / np.linalg.norm(towards)
    halfway = (ray + towards) / np.linalg.norm(ray + towards)
    turn = 2 * np.outer(halfway, halfway) - np.eye(3)
    true = TrueStates(pair.truth).at(sightings["object"][ours], sightings["time_ns"][ours])
    for name, part in (("position", true[:, :3]), ("velocity", true[:, 3:])):
        sightings[name][ours] = part + (sightings[name][ours] - part) @ turn.T
    sightings["camera_to_gcrf"][ours] = turn @ sightings["camera_to_gcrf"][ours]
    rows = pair.track(sightings[np.isfinite(sightings["position"][:, 0])]).tracks
    assert len(rows) > 580
    assert np.median(pair.errors(rows, after_s=100)[1]) < 12
    assert np.mean(rows["nis"]) == pytest.approx(2, abs=0.4)


def test_three_sightings_from_one_sensor_give_no_track():
    pair = scene()
    own = pair.sightings[pair.sightings["sensor"] == pair.sightings["sensor"][0]]
    assert len(pair.track(own[:6:2].copy()).tracks) == 0


def test_one_sensor_gives_an_orbit_once_its_arc_can_bear_one():
    lone = scene("leo-200", groups=4, sensors__count=1, duration_s=1200)
    rows = lone.track().tracks
    errors, nees = lone.errors(rows)
    assert len(set(rows["track"])) >= 3
    assert lone.seconds(rows).min() > 30
    assert np.median(nees) < 12 and np.mean(nees > 30) < 0.05
    assert errors.max() < 1e5


def test_a_cue_starts_a_track_at_the_first_sighting_and_a_wrong_one_is_dropped():
    cued = scene(objects__cue={})
    assert cued.seconds(cued.track().tracks)[0] == 0
    wrong = cued.batch.cues.copy()
    wrong["state"][0, :3] += 3e5
    rows = type(cued)(cued.with_sightings(cued.sightings, wrong), cued.biases, cued.truth).track().tracks
    assert len(rows) > 570
    assert np.median(cued.errors(rows)[1]) < 12


@pytest.mark.parametrize(("name", "hours"), [("low", 3), ("geo", 5)])
def test_tracks_stay_consistent_over_hours_and_across_gaps(name, hours):
    long = scene(name, groups=2, duration_s=3600 * hours, sensors__frame_period_s=10, gravity_degree=70)
    seen = long.seconds(long.sightings) % 5400 < 1500
    results = long.track(long.sightings[seen])
    nees = long.errors(results.tracks, after_s=300)[1]
    assert len(nees) > 200
    assert np.median(nees) < 11 and np.mean(nees > 22.5) < 0.06


def test_a_clock_bias_shows_in_the_bias_rows():
    late = scene("clock", duration_s=1500)
    bias_estimates = late.track().bias_estimates
    (sensor,) = set(bias_estimates["sensor"])
    last = refine(late.biases[late.biases["sensor"] == sensor], bias_estimates)[-1]
    assert last["clock_sigma"] < 0.004
    assert last["clock"] == pytest.approx(0.01, abs=3.5 * last["clock_sigma"])


def test_a_sensor_with_no_stars_gets_its_angles_from_the_object():
    blind = scene("starless")
    bias_estimates = blind.track().bias_estimates
    for sensor in set(blind.biases["sensor"]):
        rows = refine(
            blind.biases[blind.biases["sensor"] == sensor], bias_estimates[bias_estimates["sensor"] == sensor]
        )
        true = blind.truth.biases[blind.truth.biases["sensor"] == sensor]["angles"][-1]
        sigmas = np.sqrt(np.diagonal(rows["covariance"][-1]))
        assert not rows["angles"][0].any()
        assert (sigmas < 1e-4).all() and (np.abs(rows["angles"][-1] - true) < 4 * sigmas).all()


def test_a_prediction_covers_the_truth_forward_and_back():
    pair = scene()
    row = pair.track().tracks[300]
    for seconds in (-200, 250):
        predicted = predict_rows(row, [row["time_ns"] + seconds * SECOND_NS], load_environment())[0]
        errors, nees = pair.errors(np.array([predicted]))
        assert errors[0] < 300 and nees[0] < 22


@pytest.mark.parametrize("name", ["leo-200", "burn"])
def test_smoothing_is_far_better_than_filtering_and_as_consistent(name):
    arc = scene(name, duration_s=1300)
    smoothed = smooth(in_order(arc.sightings), arc.batch.cues, load_environment())
    errors, nees = arc.errors(smoothed)
    assert len(smoothed) >= 1299
    assert errors.mean() < 0.6 * arc.errors(arc.track().tracks, after_s=30)[0].mean()
    assert np.median(nees) < 22  # a whole smoothed arc is in effect one draw of chi-square
