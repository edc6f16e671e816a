"""The stage's promises: the same results however the input is cut, after a restart, and with sensors late or silent."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from benchmarks.associations import Outcome, Scene
from boresight.batches import Unlabelled
from boresight.pipeline.stages import associate_queue
from boresight.pipeline.stages.associate import AssociateStage
from boresight.records import SECOND_NS, key_of
from boresight.settings import Settings

A, B, C = (key_of(f"sat-1{letter}") for letter in "abc")
CLUTTER = {"sensors.false_detections": 1.0, "sensors.hot_pixels": 1, "sensors.missed_share": 0.1}


@cache
def crowd(sensors=2):
    changes = {"duration_s": 300, "objects.count": 3, "sensors.count": sensors, "sensors.spacing_deg": 20}
    return Scene("crowd", CLUTTER | changes)


def test_results_do_not_depend_on_batch_sizes():
    scene = crowd()
    whole, cut = scene.associate(), scene.associate(parts=scene.cut(0.7))
    assert len(whole.tracks) == 3
    assert in_order(whole) == in_order(cut)
    assert whole.tracklets == cut.tracklets


def test_a_restored_stage_gives_the_same_outputs_and_checkpoint():
    scene, steady_checkpoint, checkpoint = crowd(), {}, {}
    parts = scene.cut(7.3)
    steady = scene.associate(AssociateStage(Settings(), steady_checkpoint), parts)
    outputs = [AssociateStage(Settings(), checkpoint).work(part, caught_up=True) for part in parts]
    restored = Outcome(scene, [*outputs, AssociateStage(Settings(), checkpoint).work(Unlabelled(), True, flush=True)])
    assert restored.sightings.tobytes() == steady.sightings.tobytes()
    assert (restored.names, restored.tracklets) == (steady.names, steady.tracklets)
    assert checkpoint == steady_checkpoint


def test_sightings_before_confirmation_are_marked_and_none_repeats():
    for track in crowd().associate().tracks.values():
        sightings = track.sightings
        early = sightings["time_ns"] < crowd().start_ns + track.confirmed_s * SECOND_NS
        assert early.sum() >= 6
        assert not sightings["confirmed"][early].any()
        assert sightings["confirmed"][~early].all()
        assert len(set(zip(sightings["sensor"], sightings["time_ns"], strict=True))) == len(sightings)


@pytest.mark.parametrize("end_s", [40, 70, 150])
def test_later_frames_change_nothing_that_has_a_row(end_s):
    scene = crowd(3)
    whole, early = scene.associate(), scene.associate(parts=[scene.select(0, end_s)])
    assert early.tracks
    for name, track in early.tracks.items():
        sightings = whole.tracks[name].sightings
        assert sorted_bytes(sightings[sightings["time_ns"] < scene.start_ns + end_s * SECOND_NS]) == sorted_bytes(
            track.sightings
        )


def test_a_silent_sensor_holds_the_others_up_only_briefly():
    scene, stage = crowd(), AssociateStage(Settings(), {})
    stage.work(scene.select(0, 100), caught_up=True)
    assert not len(stage.work(scene.select(100, 110, [A]), caught_up=True)[0].sightings)
    assert not len(stage.work(scene.select(110, 130, [A]), caught_up=False)[0].sightings)
    released = stage.work(Unlabelled(), caught_up=True)[0].sightings
    assert released["time_ns"].max() == scene.start_ns + 129 * SECOND_NS


def test_sensors_from_different_partitions_are_merged_by_time():
    scene, stage = crowd(), AssociateStage(Settings(), {})
    outputs = [stage.work(scene.select(0, 300, [sensor]), caught_up=False) for sensor in (A, B)]
    assert in_order(Outcome(scene, [*outputs, stage.work(Unlabelled(), True, flush=True)])) == in_order(
        scene.associate()
    )


def test_the_queue_is_bounded(monkeypatch):
    monkeypatch.setattr(associate_queue, "MOST_FRAMES", 200)
    stage = AssociateStage(Settings(), {})
    assert len(stage.work(crowd().select(0, 150), caught_up=False)[0].sightings)


def test_a_late_pass_joins_the_tracks_of_its_time():
    scene = Scene("crowd", {"duration_s": 1500, "objects.count": 3, "sensors.count": 3, "sensors.spacing_deg": 20})
    parts = [scene.select(0, 1400, [A, B]), scene.select(100, 300, [C]), scene.select(1400, 1500, [A, B])]
    outcome = scene.associate(parts=parts)
    assert len(outcome.tracks) == 3
    for track in outcome.tracks.values():
        assert track.wrong == 0
        assert (track.sightings["sensor"] == C).sum() > 150
        assert track.sightings["time_ns"][-1] == scene.start_ns + 1499 * SECOND_NS


def test_a_late_pass_pairs_with_a_tracklet_that_ended():
    scene = crowd()
    outcome = scene.associate(parts=[scene.select(0, 60, [A]), scene.select(280, 300, [A]), scene.select(0, 60, [B])])
    assert sorted(track.object for track in outcome.tracks.values()) == [0, 1, 2]
    assert all(track.wrong == 0 for track in outcome.tracks.values())


def test_a_sensor_with_a_wrong_date_retires_no_track():
    scene, parts = crowd(3), []
    for start_s in range(0, 300, 20):
        wild = scene.select(start_s, start_s + 20, [C])
        wild.frames["time_ns"] += 400 * 86_400 * SECOND_NS
        wild.progress = {C: int(wild.frames["time_ns"][-1])}
        parts += [scene.select(start_s, start_s + 20, [A, B]), *([wild] if start_s > 60 else [])]
    tracks = scene.associate(parts=parts).tracks.values()
    assert len(tracks) == 3
    assert all(len(track.sightings) > 500 for track in tracks)


def test_max_tracks_is_kept():
    outcome = crowd().associate(AssociateStage(Settings(max_tracks=2), {}))
    assert len(outcome.tracks) == 2
    assert outcome.figures()["free_tracklets"] >= 2


def test_memory_levels_off():
    """The same five minutes again and again, a month apart, so that each time the tracks are new."""
    checkpoint, sizes, names = {}, [], set()
    stage, batch = AssociateStage(Settings(), checkpoint), crowd().select(0, 300)
    for repeat in range(12):
        frames = batch.frames.copy()
        frames["time_ns"] += repeat * 31 * 86_400 * SECOND_NS
        names |= set(
            stage.work(dataclasses.replace(batch, frames=frames), True, flush=True)[0].sightings["track"].tolist()
        )
        sizes.append(sum(map(len, checkpoint.values())))
    assert len(names) == 36
    assert sizes[-1] < 1.1 * sizes[3]


def sorted_bytes(sightings):
    return sightings.take(np.lexsort((sightings["sensor"], sightings["track"], sightings["time_ns"]))).tobytes()


def in_order(outcome):
    return sorted_bytes(outcome.sightings)
