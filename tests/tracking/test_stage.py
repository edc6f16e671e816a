"""The rows are a function of the sightings alone: not of their order, their batches, or a restart."""

import numpy as np
import pytest

from boresight.arrays import join
from boresight.pipeline.stages.track import TrackStage
from boresight.records import CUE, SECOND_NS, TRACK_ROW
from boresight.settings import Settings
from tests.tracking.scenes import events, scene

NO_CUES = np.empty(0, CUE)


def final_rows(all_results):
    """What a store holds after these results, in a fixed order."""
    rows = np.empty(0, TRACK_ROW)
    for results in all_results:
        for key, since_ns in results.revisions.items():
            rows = rows[(rows["track"] != key) | (rows["time_ns"] < since_ns)]
        rows = join([rows, results.tracks, results.sensor_tracks])
    return rows[np.lexsort((rows["sensor"], rows["time_ns"], rows["track"]))].tobytes()


@pytest.mark.parametrize(("seed", "restart"), [(1, False), (2, True), (3, False)])
@pytest.mark.parametrize("name", ["burn", "late"])
def test_any_order_batching_and_restart_gives_the_same_bits(name, seed, restart):
    source, generator = scene(name, duration_s=1300), np.random.default_rng(seed)
    sensors = np.unique(source.sightings["sensor"], return_inverse=True)[1]
    arrival = (
        source.seconds(source.sightings) + generator.choice([0, 3, 400], 2)[sensors] + generator.random(len(sensors))
    )
    order, checkpoint = np.argsort(arrival), {}
    stage, results = TrackStage(Settings(), checkpoint), []
    for part in np.split(order, np.unique(generator.integers(1, len(order), 25 if restart else 120))):
        stage = TrackStage(Settings(), checkpoint) if restart else stage
        results.append(stage.work(source.with_sightings(source.sightings.take(part))))
    assert final_rows(results) == final_rows([source.track()])


def test_a_pass_that_comes_an_hour_late_is_fused_and_a_later_one_is_set_aside():
    source = scene(duration_s=9000, sensors__frame_period_s=4, objects__altitude_m=1350e3, objects__cue={})
    seconds, stored = source.seconds(source.sightings), source.sightings["sensor"] == source.sightings["sensor"][0]
    stage = TrackStage(Settings(max_pass_delay_s=3600), {})
    live = np.array_split(source.sightings[~stored | (seconds < 2000)], 30)
    results = [stage.work(source.with_sightings(part.copy())) for part in live]
    results.append(stage.work(source.with_sightings(source.sightings[stored & (seconds > 5400)])))
    assert not results[-1].set_aside
    assert final_rows(results) == final_rows(
        [source.track(source.sightings[~stored | (seconds < 2000) | (seconds > 5400)])]
    )

    too_late = stage.work(source.with_sightings(source.sightings[stored & (seconds > 200) & (seconds < 240)]))
    assert too_late.counts["late"] == len(too_late.set_aside) > 0 and not len(too_late.tracks)


def test_a_pass_most_of_a_day_late_is_fused_however_densely_the_others_saw_the_object():
    source = scene("geo", duration_s=86_000, sensors__count=2, sensors__frame_period_s=30)
    stored = (source.sightings["sensor"] == source.sightings["sensor"][0]) & (source.seconds(source.sightings) < 3000)
    stage, live = TrackStage(Settings(), {}), np.array_split(source.sightings[~stored], 20)
    results = [stage.work(source.with_sightings(part.copy())) for part in (*live, source.sightings[stored])]
    assert stored.sum() > 20 and (~stored).sum() > 2000
    assert not results[-1].set_aside
    assert final_rows(results) == final_rows([source.track()])


def test_threads_change_neither_the_rows_nor_the_checkpoint():
    source, found = scene("leo-200", groups=4, duration_s=700), []
    for threads in (1, 3):
        checkpoint = {}
        stage = TrackStage(Settings(), checkpoint, threads)
        results = [stage.work(source.with_sightings(part.copy())) for part in np.array_split(source.sightings, 3)]
        found.append((final_rows(results), [result.events for result in results], checkpoint))
    assert found[0] == found[1]


@pytest.mark.parametrize("given", [True, False], ids=["a checkpoint", "a temporary file"])
def test_tracks_that_are_put_away_between_visits_give_the_same_bits(given, monkeypatch):
    source = scene("visits", duration_s=30_000, truth_after_s=0, gravity_degree=8, objects__altitude_m=1200e3)
    parts, found, scratch = np.array_split(source.sightings, 6), [], {} if given else None
    parts[1], parts[3] = parts[3], parts[1]  # so that parked tracks are rewound too
    for most in (100, 0):
        monkeypatch.setattr("boresight.pipeline.stages.track.MOST_IN_MEMORY", most)
        checkpoint = {}
        stage = TrackStage(Settings(), checkpoint, scratch=scratch)
        results = [stage.work(source.with_sightings(part.copy())) for part in parts]
        found.append((final_rows(results), [result.events for result in results], checkpoint))
        assert bool(stage._scratch) == (most == 0)
    assert found[0] == found[1]


def test_a_cue_that_comes_after_its_sightings_revises_them():
    cued = scene(objects__cue={})
    stage = TrackStage(Settings(), {})
    results = [
        stage.work(cued.with_sightings(cued.sightings, NO_CUES)),
        stage.work(cued.with_sightings(cued.sightings[:0])),
    ]
    assert final_rows(results) == final_rows([cued.track()]) != final_rows(results[:1])


def test_a_row_uses_nothing_stamped_after_it():
    burn = scene("burn", duration_s=1300)
    whole = burn.track().tracks
    for seconds in (4, 40, 950):
        early = burn.track(burn.sightings[burn.seconds(burn.sightings) <= seconds]).tracks
        assert early.tobytes() == whole[burn.seconds(whole) <= seconds].tobytes()


def test_an_own_track_uses_no_other_sensor_after_its_start():
    pair = scene()
    sensor, changed = pair.sightings["sensor"][0], pair.sightings.copy()
    changed["ray"][(changed["sensor"] != sensor) & (pair.seconds(changed) > 30), 0] += 2e-5
    before, after = pair.track(), pair.track(changed)
    own_before, own_after = (found.sensor_tracks[found.sensor_tracks["sensor"] == sensor] for found in (before, after))
    assert len(own_before) > 580 and own_before.tobytes() == own_after.tobytes()
    assert before.tracks.tobytes() != after.tracks.tobytes()


def test_the_checkpoint_levels_off_and_an_idle_track_is_lost_then_let_go():
    source = scene(groups=2, duration_s=6000, sensors__frame_period_s=2, objects__altitude_m=1350e3)
    idle, checkpoint = source.sightings["track"][0], {}
    stage = TrackStage(Settings(max_pass_delay_s=300), checkpoint)
    sightings = source.sightings[(source.sightings["track"] != idle) | (source.seconds(source.sightings) < 900)]
    sizes, lost = [], []
    for part in np.array_split(sightings, 40):
        lost += events(stage.work(source.with_sightings(part.copy())), "track_lost")
        sizes.append(sum(map(len, checkpoint.values())))
    assert max(sizes[30:]) <= 1.2 * max(sizes[15:25])
    assert [event["track_id"] for event in lost] == [source.batch.names[idle]]
    assert [key for key in checkpoint if str(idle) in key] == [f"track/{idle}"]


def test_a_sighting_years_later_starts_afresh():
    pair = scene()
    far = pair.sightings[:2].copy()
    far["time_ns"] += 3 * 365 * 86_400 * SECOND_NS
    assert pair.track(join([pair.sightings, far])).tracks.tobytes() == pair.track().tracks.tobytes()


def test_tracks_past_the_limit_are_refused_by_name():
    two = scene(groups=2)
    results = TrackStage(Settings(max_tracks=1), {}).work(two.batch)
    assert len(set(results.tracks["track"])) == 1
    assert "limit of 1 tracks" in results.set_aside[0].reason
    assert results.counts["rejected"] == pytest.approx(len(two.sightings) / 2, abs=5)
