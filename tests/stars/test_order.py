"""Reordering, repeats, late frames, wild stamps, and sensors that come late or change."""

import numpy as np
import pytest

from boresight.batches import Messages
from boresight.pipeline.stages import calibrate_intake, calibrate_order, calibrate_sensors
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.records import SECOND_NS, key_of
from boresight.settings import Settings
from boresight.simulation.satellite import messages, simulate
from tests.stars.driving import DAY, START, decoded, frame, gathered, run, sensor, stamp

YEAR = 365 * DAY


def at(*seconds, **options):
    return run([sensor(), *map(frame, seconds)], **options)


def test_frames_wait_as_long_as_allowed_and_come_out_sorted():
    assert at(2, 0, 1, 7, 3, 8, flush=False).seconds == [0, 1, 2, 3]
    assert at(2, 0, 1, 7, 3, 8).seconds == [0, 1, 2, 3, 7, 8]


def test_with_no_lateness_each_frame_comes_out_of_its_own_batch():
    done = at(0, 1, 31, size=1, flush=False, max_lateness_s=0)
    assert [len(results.biases) for _, _, results in done.outputs] == [0, 1, 1, 1]
    assert done.outputs[-1][1].progress == {key_of("a"): START + 31 * SECOND_NS}


def test_a_frame_later_than_allowed_is_set_aside_with_the_reason():
    done = at(0, 10, 5, 4.999)
    assert (done.seconds, done.counts) == ([0, 5, 10], {"frames": 3, "late": 1})
    (late,) = done.set_aside
    assert (late.count, late.field, late.origin, late.sensor_id) == ("late", "time", 4, "a")
    assert "5.001 s" in late.reason


def test_a_frame_from_before_a_flush_is_late():
    checkpoint = {}
    at(0, 2, checkpoint=checkpoint)
    assert run(map(frame, (1, 2, 3)), checkpoint=checkpoint).counts == {"frames": 1, "late": 1, "duplicates": 1}


def test_a_pass_sent_again_is_all_duplicates():
    seconds = [*range(1500)] * 2
    assert at(*seconds, size=100, restart=True).counts == {"frames": 1500, "duplicates": 1500}


def test_the_checkpoint_levels_off():
    sizes = []
    for count in (600, 6000):
        checkpoint = {}
        at(*range(count), size=200, checkpoint=checkpoint, max_pass_delay_s=300)
        sizes.append(sum(map(len, checkpoint.values())))
    assert sizes[1] < 1.1 * sizes[0]


def test_the_reorder_buffer_is_bounded(monkeypatch):
    monkeypatch.setattr(calibrate_order, "MAX_WAITING", 10)
    assert len(at(*(tick / 1000 for tick in range(50)), flush=False).seconds) == 40


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(
    "seconds",
    [
        (0, 1, YEAR, 2, 3),
        (YEAR, 0, 1, 2, 3),
        (0, YEAR, 1, 2, 3),
        (0, -YEAR, 1, 2, 3),
        (0, 1, 2, 3, YEAR),
        (0, 1, 3600, 2, 3),
    ],
)
def test_a_wild_stamp_is_set_aside_and_makes_no_frame_late(seconds, size):
    done = at(*seconds, size=size, restart=True)
    assert (done.seconds, done.counts) == ([0, 1, 2, 3], {"frames": 4, "rejected": 1})
    assert done.set_aside[0].field == "time"


@pytest.mark.parametrize(
    "seconds", [(0, 1, 9000, 9001), (0, 1, 9000), (0, DAY, 2 * DAY, 3 * DAY), (0, 1, YEAR, YEAR + 1)]
)
def test_a_real_gap_is_followed(seconds):
    assert at(*seconds).seconds == list(seconds)


def test_a_clock_that_comes_back_from_a_wild_jump_is_followed_back():
    done = at(0, 1, YEAR, YEAR + 1, 2, 3, 4)
    assert (done.seconds, done.counts) == ([0, 1, 2, 3, 4], {"frames": 5, "rejected": 2})
    assert at(YEAR, 0, 1, 2, max_lateness_s=0).seconds == [YEAR, 0, 1, 2]


def test_a_wild_stamp_that_a_flush_let_through_makes_no_frame_late():
    checkpoint = {}
    at(0, 1, DAY, checkpoint=checkpoint)
    assert run(map(frame, (2, 3, 4)), checkpoint=checkpoint).seconds == [2, 3, 4]


def test_a_leap_second_is_a_second_of_its_own():
    stamps = ["2016-12-31T23:59:59Z", "2017-01-01T00:00:00Z", "2016-12-31T23:59:60Z"]
    done = run([sensor(), *(frame(0, time=time) for time in stamps)])
    assert np.diff(done.biases["time_ns"]).tolist() == [SECOND_NS, SECOND_NS]


def test_frames_wait_for_their_sensor():
    done = run([frame(1), frame(0), frame(0, "b"), sensor(), frame(2)], size=1, restart=True)
    assert (done.seconds, done.counts) == ([0, 1, 2], {"frames": 3, "rejected": 1})
    assert done.outputs[-1][0].names[key_of("x")] == "x"
    (refused,) = done.set_aside
    assert (refused.sensor_id, refused.field, refused.origin) == ("b", "sensor_id", 2)
    assert "`sensor` message" in refused.reason


def test_what_is_held_for_unknown_sensors_is_bounded(monkeypatch):
    monkeypatch.setattr(calibrate_intake, "MAX_UNDESCRIBED_FRAMES", 2)
    monkeypatch.setattr(calibrate_sensors, "MAX_UNDESCRIBED_SENSORS", 1)
    given = [frame(0), frame(1), frame(2), frame(0, "b"), sensor(), frame(1, "b"), sensor("b")]
    for size in (1, 100):
        done = run(given, size)
        assert ([entry.origin for entry in done.set_aside], done.counts["frames"]) == ([2, 3], 3)


def test_a_sensor_past_the_limit_is_refused():
    done = run([sensor(), sensor("b"), frame(0), frame(0, "b")], max_sensors=1)
    assert done.counts == {"frames": 1, "rejected": 2}
    assert "--max-sensors" in done.set_aside[0].reason


def test_a_new_description_applies_to_the_frames_that_arrive_after_it():
    done = run([sensor(), frame(0), frame(2), sensor(noise_rad=3e-5), frame(1), frame(3)], size=2, restart=True)
    assert done.sightings["noise"].tolist() == [1e-5, 3e-5, 1e-5, 3e-5]
    assert done.sensors["a"]["description"]["noise_rad"] == 3e-5


def test_a_flush_reaches_sensors_that_a_restarted_stage_has_not_met():
    checkpoint = {}
    at(0, 1, checkpoint=checkpoint, flush=False)
    assert gathered([CalibrateStage(Settings(), checkpoint).work(Messages(), flush=True)]).seconds == [0, 1]


def test_a_cue_goes_to_both_stages_under_its_track():
    cue = {"type": "cue", "object_id": "trk.1", "time": stamp(0), "position_m": [7e6, 0, 0]}
    cue |= {"velocity_mps": [0, 7500, 0], "position_sigma_m": 100, "velocity_sigma_mps": 2}
    for output in CalibrateStage(Settings(), {}).work(decoded([cue]))[:2]:
        (given,) = output.cues
        assert (output.names[given["object"]], output.names[given["track"]]) == ("trk.1", "trk.trk.1")
        assert np.diag(given["covariance"]).tolist() == [1e4] * 3 + [4.0] * 3


def by_sensor(records):
    return records[np.lexsort((records["time_ns"], records["sensor"]))].tobytes()


@pytest.fixture(scope="module")
def disordered():
    changes = {"groups": 1, "duration_s": 200, "gravity_degree": 4, "objects.labelled": True, "sensors.field_deg": 1.5}
    changes |= {"sensors.disorder_s": 4, "sensors.repeated_share": 0.05}
    changes |= {"sensors.bias.steps": [{"at_s": 120, "azimuth_rad": 2e-3}]}
    return list(messages(simulate("clutter", changes)))


@pytest.mark.parametrize(("size", "restart"), [(1, True), (7, False), (64, True)])
def test_outputs_do_not_depend_on_batches_or_restarts(disordered, size, restart):
    whole, parts = run(disordered), run(disordered, size, restart=restart)
    assert {event["kind"] for event in whole.events} >= {"lock_acquired", "bias_step"}
    for name in ("biases", "sightings", "stray_frames"):
        assert by_sensor(getattr(parts, name)) == by_sensor(getattr(whole, name))
    assert (parts.counts, parts.sensors) == (whole.counts, whole.sensors)
    assert sorted(parts.events, key=str) == sorted(whole.events, key=str)


def test_disorder_and_repeats_give_the_rows_of_the_sorted_input(disordered):
    frames = {(message["time"].rstrip("Z"), message["sensor_id"]): message for message in disordered[2:]}
    in_order = run([*disordered[:2], *(frames[key] for key in sorted(frames))])
    repeating = run([*disordered[:200], *disordered[:2], *disordered[200:]])
    assert by_sensor(repeating.biases) == by_sensor(in_order.biases)
    assert repeating.counts["duplicates"] == len(disordered) - 2 - len(frames) > 0


@pytest.mark.parametrize("seed", range(10))
def test_any_stamps_are_judged_alike_in_any_batches(seed):
    random = np.random.default_rng(seed)
    ticks = np.arange(60) + random.integers(-8, 1, 60)
    seconds = (ticks + random.choice([0, 900, DAY, YEAR, -YEAR], 60, p=[0.8, 0.05, 0.05, 0.05, 0.05])).tolist()
    options = {"max_lateness_s": 5 * (seed % 2), "max_pass_delay_s": 6}
    whole, parts = at(*seconds, **options), at(*seconds, size=1, restart=True, **options)
    assert (parts.biases.tobytes(), parts.counts) == (whole.biases.tobytes(), whole.counts)
    assert sum(whole.counts.values()) == 60
