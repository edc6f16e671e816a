"""Changes between short visits that are hours apart."""

import numpy as np
import pytest

from boresight.data.environment import load_environment
from boresight.records import SECOND_NS
from boresight.simulation.scoring import TrueStates, normalised_squares
from boresight.tracking.filter import EKF
from boresight.tracking.prediction import predict_rows
from boresight.tracking.smoothing import smooth
from boresight.tracking.track import Track
from tests.tracking.scenes import events, scene

HOUR_S, DAY_S = 3600, 86_400
MANOEUVRES = ("track_manoeuvred", "thrust_started", "thrust_stopped", "track_restarted")


def geostationary(**burn):
    burns = [{"at_s": 1.6 * DAY_S, **burn}] if burn else []
    return scene("geo-keeping", gravity_degree=8, objects__count=1, objects__keeping=None, objects__burns=burns)


def low(**changes):
    return scene("visits", objects__count=1, objects__altitude_m=700e3, gravity_degree=50, **changes)


def raising():
    """With the times at which the thrust starts and stops."""
    thrust = {"from_s": 20 * HOUR_S, "until_s": 44 * HOUR_S, "along_mps2": 1e-4}
    campaign = low(duration_s=2.5 * DAY_S, objects__thrusts=[thrust])
    start_ns = int(campaign.truth.states["time_ns"].min())
    return campaign, start_ns + thrust["from_s"] * SECOND_NS, start_ns + thrust["until_s"] * SECOND_NS


def visits(campaign):
    return np.split(
        np.arange(len(campaign.sightings)), np.flatnonzero(np.diff(campaign.seconds(campaign.sightings)) > 600) + 1
    )


def kinds(results):
    return [event["kind"] for event in results.events if event["kind"] in MANOEUVRES]


@pytest.mark.parametrize(
    ("campaign", "size_mps"),
    [
        (lambda: geostationary(along_mps=0.1), 0.1),
        (lambda: geostationary(cross_mps=1.5), 1.5),
        (lambda: low(objects__burns=[{"at_s": DAY_S, "along_mps": 0.3}]), 0.3),
    ],
    ids=["east", "north", "low orbit"],
)
def test_a_burn_is_reported_once_with_its_time_and_size(campaign, size_mps):
    campaign = campaign()
    results, (burn_ns,) = campaign.track(), campaign.truth.burns["time_ns"]
    assert kinds(results) == ["track_manoeuvred"]
    (found,), (measured,) = events(results, "track_manoeuvred"), events(results, "manoeuvre_measured")
    assert 0 < found["time_ns"] - burn_ns < DAY_S * SECOND_NS
    for event in (found, measured):
        assert event["delta_v_mps"] == pytest.approx(size_mps, abs=4 * event["delta_v_sigma_mps"])
        assert abs(event["burn_time_ns"] - burn_ns) * 1e-9 < 4 * event["burn_time_sigma_s"]
    assert measured["delta_v_mps"] == pytest.approx(size_mps, rel=0.25)
    assert np.median(campaign.errors(results.tracks[results.tracks["time_ns"] > burn_ns])[1]) < 12


def test_thrust_starts_and_stops_and_is_no_burn():
    campaign, from_ns, until_ns = raising()
    results = campaign.track()
    assert kinds(results) == ["thrust_started", "thrust_stopped"]
    (started,), (stopped,) = events(results, "thrust_started"), events(results, "thrust_stopped")
    assert started["thrust_mps2"] == pytest.approx(1e-4, rel=0.1)
    assert abs(started["change_time_ns"] - from_ns) < 1200 * SECOND_NS
    assert abs(stopped["change_time_ns"] - until_ns) < 1200 * SECOND_NS
    errors, nees = campaign.errors(results.tracks, after_s=0.8 * DAY_S)
    assert np.median(errors) < 100 and np.median(nees) < 10


def test_a_prediction_keeps_the_thrust():
    campaign, _, until_ns = raising()
    results = campaign.track()
    (started,) = events(results, "thrust_started")
    row = results.tracks[results.tracks["time_ns"] > started["time_ns"] + HOUR_S * SECOND_NS][5]
    predicted = predict_rows(row, [until_ns], load_environment())
    assert until_ns - row["time_ns"] > 5 * HOUR_S * SECOND_NS  # in which the thrust is worth 48 km
    error = predicted["state"] - TrueStates(campaign.truth).at(predicted["object"], predicted["time_ns"])
    assert np.linalg.norm(error[0, :3]) < 3000 and normalised_squares(error, predicted["covariance"]) < 22


@pytest.mark.parametrize("wrong", [slice(0, 1), slice(0, 2), slice(2, 3), slice(None)], ids=str)
def test_outliers_are_no_burn_even_if_they_fill_a_visit(wrong):
    campaign = geostationary()
    spoiled, chosen = campaign.sightings.copy(), visits(campaign)[10]
    spoiled["ray"][chosen[wrong], 0] += 3e-4
    results = campaign.track(spoiled)
    assert kinds(results) == []
    errors, nees = campaign.errors(results.tracks[results.tracks["time_ns"] > spoiled["time_ns"][chosen[-1]]])
    assert np.median(errors) < 200 and np.max(nees) < 30


def test_a_track_that_is_saved_after_every_sighting_gives_the_same_rows():
    campaign, environment = geostationary(cross_mps=1.5), load_environment()
    sightings, cues = campaign.sightings, campaign.batch.cues
    whole, track, rows = Track().advance(sightings, cues, EKF, environment), Track(), []
    for index in range(len(sightings)):
        rows.append(track.advance(sightings[index : index + 1], cues, EKF, environment).rows)
        track = Track.restored(track.copy().saved())
    shown = whole.rows["track"] != 0
    assert np.array_equal(np.concatenate(rows)["state"][shown], whole.rows["state"][shown])


def test_a_burn_that_only_the_last_visit_saw_shows_in_the_rows_and_is_smoothed():
    campaign = geostationary(cross_mps=1.5)
    (burn_ns,), times_ns = campaign.truth.burns["time_ns"], campaign.sightings["time_ns"]
    last = next(visit for visit in visits(campaign) if times_ns[visit[0]] > burn_ns + 600 * SECOND_NS)
    sightings = campaign.sightings[: last[-1] + 1]
    assert campaign.track(sightings).tracks["manoeuvre_probability"][-1] > 0.99
    _, nees = campaign.errors(smooth(sightings, campaign.batch.cues, load_environment())[-1:])
    assert nees < 22
