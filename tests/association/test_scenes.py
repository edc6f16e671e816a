"""Simulated skies, with each sighting checked against what really made it."""

import numpy as np
import pytest

from benchmarks.associations import Scene
from boresight.association.matching import Matcher
from boresight.astro.time import parse_times
from boresight.records import SECOND_NS, key_of
from boresight.simulation import detector
from boresight.simulation.satellite import simulate

A, B, C, D = (key_of(f"sat-1{letter}") for letter in "abcd")


def assert_followed(outcome, objects, share=0.9):
    figures = outcome.figures()
    assert (len(outcome.tracks), figures["objects_tracked"]) == (objects, objects)
    assert figures["wrong_sightings"] <= 0.002 * figures["sightings"]
    assert figures["sightings"] >= share * figures["real_detections"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sensors.in_step": False},
        {"sensors.frame_period_s": 10, "duration_s": 1200},
        {"sensors.noise_rad": 1e-4},
        {"sensors.false_detections": 30, "duration_s": 200},
        {"sensors.count": 6, "sensors.spacing_deg": 10},
        {"objects.burns": [{"at_s": 200, "along_mps": 1.0}]},
        {"objects.burns": [{"at_s": 200, "radial_mps": 60.0, "cross_mps": 60.0}]},
        {"sensors.bias.steps": [{"at_s": 200, "azimuth_rad": 1e-4}]},
        {"sensors.bias.steps": [{"at_s": 200, "elevation_rad": 4e-3}]},
        {"sensors.stars_from_s": 200},
        {"sensors.only.2": {"bias.clock_s": 0.05, "clock_sigma_s": 0.05}},
        {"sensors": {"sees_stars": False, "thermal_sigma_rad": 0, "bias.amplitude_rad": 0, "bias.constant_rad": 2e-3}},
    ],
    ids=str,
)
def test_one_object_in_clutter_keeps_one_track(changes):
    assert_followed(Scene("clutter", {"duration_s": 400} | changes).associate(), 1, share=0.85)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sensors.in_step": False},
        {"sensors.stars_from_s": 150, "sensors.bias.amplitude_rad": 2e-3},
        {"sensors.bias.steps": [{"at_s": 100, "azimuth_rad": 3e-4}]},
    ],
    ids=str,
)
def test_a_crowd_is_paired_rightly(changes):
    outcome = Scene("crowd", {"duration_s": 200} | changes).associate()
    assert_followed(outcome, 6)
    assert max(track.confirmed_s for track in outcome.tracks.values()) < 60


@pytest.mark.parametrize("changes", [{}, {"sensors.stars_from_s": 300}, {"sensors.field_deg": 4}], ids=str)
def test_clutter_alone_starts_nothing(changes):
    scene = Scene("empty", {"duration_s": 600, "uncatalogued_star_share": 1.0} | changes)
    assert sum(len(batch.detections) for batch in scene.batches) > 4000
    outcome = scene.associate()
    assert not outcome.tracks
    assert not outcome.tracklets


def test_hot_pixels_of_cameras_that_follow_a_labelled_object_start_nothing():
    outcome = Scene("clutter", {"duration_s": 900, "objects.labelled": True, "sensors.hot_pixels": 15}).associate()
    assert not outcome.tracks
    assert not outcome.tracklets


def test_a_target_held_perfectly_still_is_told_from_hot_pixels():
    changes = {"duration_s": 500, "sensors.aim_wander_share": 0, "sensors.bias.amplitude_rad": 0}
    assert_followed(Scene("clutter", changes).associate(), 1, share=0.6)


@pytest.mark.parametrize("seed", [14, 24])
def test_hot_pixels_that_scatter_like_real_images_start_nothing(seed, monkeypatch):
    monkeypatch.setattr(detector, "_HOT_PIXEL_NOISE_PX", 0.73)
    held = {"sensors.aim_wander_share": 0, "sensors.bias.amplitude_rad": 0, "objects.labelled": True}
    assert not Scene("clutter", held | {"seed": seed, "duration_s": 500, "sensors.hot_pixels": 25}).associate().tracks


def test_objects_keep_their_ids_across_gaps():
    outcome = Scene("leo-200", {"duration_s": 700, "objects.count": 3, "sensors.dwell_s": 60}).associate()
    assert_followed(outcome, 3)
    assert all(np.diff(track.sightings["time_ns"]).max() > 100 * SECOND_NS for track in outcome.tracks.values())


def test_one_sensor_gives_a_tracklet_with_consistent_angles_and_no_track():
    changes = {"duration_s": 100, "sensors.count": 1, "sensors.bias.amplitude_rad": 2e-3, "objects.labelled": False}
    scene = Scene("pair", changes | {"gravity_degree": 8})
    outcome = scene.associate()
    assert not outcome.tracks
    (tracklet,) = outcome.tracklets.values()
    assert (tracklet["sensor_id"], tracklet["track_id"], tracklet["ended"]) == ("sat-1a", None, False)

    (stretch,) = simulate("pair", changes | {"gravity_degree": 8}).stretches()
    places = stretch.frames["time_ns"].searchsorted(parse_times(tracklet["times"]))
    relative = stretch.targets[places] - np.hstack([stretch.frames[name][places] for name in ("position", "velocity")])
    x, y, z = (relative[:, :3] - relative[:, 3:] * np.linalg.norm(relative[:, :3], axis=1, keepdims=True) / 299792458).T
    dec = np.arctan2(z, np.hypot(x, y))
    east = np.angle(np.exp(1j * (np.array(tracklet["ra_rad"]) - np.arctan2(y, x)))) * np.cos(dec)
    errors = np.column_stack([east, np.array(tracklet["dec_rad"]) - dec])
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(tracklet["covariance"]), errors)
    assert len(squares) > 40
    assert 0.7 < squares.mean() < 4
    assert np.hypot(*errors[-1]) < 2e-4


def test_one_sensor_gives_a_track_once_the_arc_is_long():
    outcome = Scene("clutter", {"duration_s": 900, "sensors.count": 1}).associate()
    ((name, track),) = outcome.tracks.items()
    assert (track.object, track.wrong) == (0, 0)
    assert 100 < track.confirmed_s < 800
    assert [tracklet["track_id"] for tracklet in outcome.tracklets.values()] == [name]


def test_a_cue_names_the_track_and_is_passed_on():
    changes = {"duration_s": 120, "sensors.count": 1, "objects.cue": {"position_sigma_m": 2000}}
    scene = Scene("clutter", changes)
    outcome = scene.associate()
    ((name, track),) = outcome.tracks.items()
    assert (name, track.name, track.wrong) == ("trk.1", "object-1", 0)
    (cue,) = outcome.cues
    assert cue["track"] == key_of(name)
    assert (cue["state"] == scene.batches[0].cues["state"][0]).all()


def test_two_tracks_of_one_object_are_merged(monkeypatch):
    scene = Scene("leo-200", {"duration_s": 300, "sensors.count": 4, "sensors.spacing_deg": 12})
    with monkeypatch.context() as patch:
        # The second pair of sensors fails to recognise the first pair's track, and starts its own.
        patch.setattr(Matcher, "match", lambda self, tracklets: tracklets)
        patch.setattr("boresight.association.associator.expect_tracks", lambda *arguments: None)
        outcome = scene.associate(parts=[scene.select(0, 100, [A, B]), scene.select(100, 300, [A, B, C, D])])
    (event,) = outcome.events
    assert (event["kind"], event["track_id"], event["merged_into"]) == ("track_merged", "trk.2", "trk.1")
    assert outcome.tracks["trk.2"].sightings["time_ns"][-1] <= event["time_ns"]
    assert set(outcome.tracks["trk.1"].sightings["sensor"][-4:]) == {A, B, C, D}
