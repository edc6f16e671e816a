"""Visits of half a minute, hours apart: tracks that last, discovery and names."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from benchmarks.associations import Outcome, Scene
from boresight.association import associator, discovery
from boresight.association.gaps import cross_gap
from boresight.astro.propagation import add_acceleration_noise, follow
from boresight.batches import Unlabelled
from boresight.pipeline.stages.associate import AssociateStage
from boresight.records import SECOND_NS, key_of
from boresight.settings import Settings

HOUR = 3600
CLUTTER = {"sensors.false_detections": 1.0, "sensors.hot_pixels": 3, "sensors.missed_share": 0.1}


@cache
def unknown_objects():
    return Scene("discovery", CLUTTER | {"duration_s": 14 * HOUR, "objects.count": 5})


def assert_each_has_one_track(outcome, count, share=0.85):
    figures = outcome.figures()
    assert figures["objects_tracked"] == count
    assert figures["false_tracks"] == figures["repeated_tracks"] == figures["misnamed"] == 0
    assert figures["wrong_sightings"] <= 0.01 * figures["sightings"]
    assert figures["sightings"] > share * figures["real_detections"]


def test_unknown_objects_are_found_by_their_third_or_fourth_visit():
    outcome = unknown_objects().associate()
    assert_each_has_one_track(outcome, 5)
    assert min(track.confirmed_s for track in outcome.tracks.values()) > 3 * HOUR
    assert np.median([track.confirmed_s for track in outcome.tracks.values()]) < 6.5 * HOUR


def test_a_found_object_has_rows_from_the_first_frames_of_each_later_visit():
    for track in unknown_objects().associate().tracks.values():
        later = track.sightings[track.sightings["confirmed"].argmax() :]
        assert later["confirmed"].mean() > 0.9


def test_two_visits_start_nothing_and_are_offered():
    scene = unknown_objects()
    outcome = scene.associate(parts=[scene.select(0, 3 * HOUR)])
    assert not len(outcome.sightings)
    assert len(outcome.tracklets) >= 5
    assert all(row["ended"] and row["track_id"] is None for row in outcome.tracklets.values())


def test_hot_pixels_are_not_kept():
    stage = AssociateStage(Settings(), {})
    outcome = unknown_objects().associate(stage)
    assert outcome.figures()["free_tracklets"] <= 2
    assert np.count_nonzero(stage._associator.tables.tracklets["state"]) <= 4


@pytest.mark.parametrize(
    ("scenario", "changes", "count"),
    [
        ("visits", {"objects.cue": None, "gravity_degree": 20, "objects.altitude_m": [450e3, 900e3]}, 4),
        ("discovery", {"objects.altitude_m": [18e6, 20e6], "objects.eccentricity": [0.5, 0.7]}, 3),
        ("geo-catalog", {"objects.catalogued": False, "objects.cluster_size": 2, "visits.revisit_s": 2 * HOUR}, 4),
    ],
    ids=["low", "transfer", "co-located"],
)
def test_other_orbits_are_found(scenario, changes, count):
    scene = Scene(scenario, CLUTTER | changes | {"duration_s": 24 * HOUR, "objects.count": count})
    assert_each_has_one_track(scene.associate(), count, share=0.7)


def test_discovery_does_not_depend_on_batches_or_restarts():
    scene, checkpoint = unknown_objects(), {}
    outputs = [AssociateStage(Settings(), checkpoint).work(part, caught_up=True) for part in scene.cut(1013.0)]
    restored = Outcome(scene, [*outputs, AssociateStage(Settings(), checkpoint).work(Unlabelled(), True, flush=True)])
    whole = scene.associate()
    assert {name: track.sightings.tobytes() for name, track in restored.tracks.items()} == {
        name: track.sightings.tobytes() for name, track in whole.tracks.items()
    }
    assert restored.tracklets == whole.tracklets


def test_what_is_kept_and_what_is_searched_are_bounded(monkeypatch):
    monkeypatch.setattr(discovery, "MOST_PARTNERS", 4)
    assert unknown_objects().associate().figures()["objects_tracked"] >= 3
    monkeypatch.setattr(associator, "MOST_ENDED", 3)
    stage = AssociateStage(Settings(), {})
    assert not len(unknown_objects().associate(stage).sightings)
    assert np.count_nonzero(stage._associator.tables.tracklets["state"]) <= 5


def test_clusters_keep_their_names_through_burns():
    keeping = {"objects.keeping": {"share": 0.5, "between_s": [10 * HOUR, 16 * HOUR]}}
    scene = Scene("geo-catalog", CLUTTER | keeping | {"duration_s": 24 * HOUR, "objects.count": 9})
    stage = AssociateStage(Settings(), {})
    stage.set_catalog(scene.catalog)
    outcome = scene.associate(stage)
    assert_each_has_one_track(outcome, 9)
    assert outcome.figures()["named"] == 9


def test_a_pass_that_comes_down_most_of_a_day_late_is_taken():
    scene = Scene("discovery", CLUTTER | {"duration_s": 30 * HOUR, "objects.count": 3, "sensors.count": 2})
    live, stored = (key_of(f"sat-1{letter}") for letter in "ab")
    parts = [scene.select(0, 10 * HOUR), scene.select(10 * HOUR, 30 * HOUR, [live])]
    outcome = scene.associate(parts=[*parts, scene.select(10 * HOUR, 30 * HOUR, [stored])])
    assert_each_has_one_track(outcome, 3)


def test_one_sensors_wild_date_retires_no_other_sensors_tracks():
    scene = unknown_objects()
    wild, stranger = scene.select(0, 3 * HOUR), key_of("stranger")
    wild.frames["time_ns"] += 400 * 86_400 * SECOND_NS
    wild.frames["sensor"] = stranger
    wild = dataclasses.replace(wild, progress={stranger: int(wild.frames["time_ns"][-1])}, names={stranger: "stranger"})
    outcome = scene.associate(parts=[scene.select(0, 9 * HOUR), wild, scene.select(9 * HOUR, 14 * HOUR)])
    assert_each_has_one_track(outcome, 5)
    assert not outcome.events


def test_the_noise_across_a_gap_is_that_of_many_short_steps():
    state, steps, step_s = np.array([7.2e6, 0, 0, 0, 1000.0, 7370.0]), 400, 20
    covariance, moved = np.zeros((6, 6)), state
    for step in range(steps):
        (moved,), (slopes,) = follow(moved, step * step_s * SECOND_NS, [(step + 1) * step_s * SECOND_NS], None)
        covariance = slopes @ covariance @ slopes.T
        add_acceleration_noise(covariance, 1.0, step_s)
    way = cross_gap(state, 0, np.array([steps * step_s * SECOND_NS, -SECOND_NS]), None, burn_noise=1.0)
    assert np.allclose(way.states[0], moved, atol=0.1)
    assert np.allclose(np.linalg.eigvals(np.linalg.solve(covariance, way.unmodelled[0])).real, 1.0, atol=0.1)
