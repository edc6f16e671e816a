"""A wild date costs only the frames that bear it, and ages nothing of any other sensor."""

import numpy as np
import orjson
import pytest

from boresight import process
from boresight.astro.time import format_time, parse_time
from boresight.batches import Unlabelled
from boresight.pipeline.inputs import MessageFiles
from boresight.pipeline.stages.associate_queue import FrameQueue
from boresight.pipeline.stages.calibrate_order import Timeline, Verdicts
from boresight.pipeline.stages.track import TrackStage
from boresight.records import FRAME, SECOND_NS
from boresight.settings import Settings
from boresight.simulation.satellite import messages, simulate
from tests.stars.driving import DAY, frame, run, sensor
from tests.tracking.scenes import events, scene

RADIUS_M = 7.2e6
RATE = (3.986004418e14 / RADIUS_M**3) ** 0.5


def flying(second, error_s=0, sensor_id="a"):
    """A frame of a camera in orbit whose clock is `error_s` ahead."""
    cosine, sine = np.cos(RATE * second).item(), np.sin(RATE * second).item()
    position, velocity = [RADIUS_M * cosine, RADIUS_M * sine, 0.0], [-sine, cosine, 0.0]
    velocity = [RADIUS_M * RATE * part for part in velocity]
    return frame(second + error_s, sensor_id, position_m=position, velocity_mps=velocity)


def write(path, given):
    path.write_bytes(b"\n".join(map(orjson.dumps, given)))
    return path


@pytest.mark.parametrize("error_s", [300, 3600, DAY, 400 * DAY, -DAY, -400 * DAY])
@pytest.mark.parametrize(
    "wild", [range(5), range(40, 45), range(40, 900), range(995, 1000), range(40, 200, 2), range(10, 1000, 97)]
)
def test_only_the_wild_frames_are_lost(wild, error_s):
    given = [sensor(), *(flying(second, error_s * (second in wild)) for second in range(1000))]
    done = run(given, size=43, restart=True)
    assert done.seconds == [second for second in range(1000) if second not in wild]
    assert sorted(entry.origin - 1 for entry in done.set_aside) == list(wild)
    assert sum(done.counts.values()) == 1000


def test_a_flush_among_the_wild_frames_lets_none_through():
    given, checkpoint = [sensor(), *(flying(second, DAY * (50 <= second < 90)) for second in range(120))], {}
    parts = [run(given[start : start + 30], checkpoint=checkpoint) for start in range(0, 121, 30)]
    assert [second for part in parts for second in part.seconds] == [*range(50), *range(90, 120)]


def test_wild_frames_that_are_sent_again_stay_rejected():
    given = [frame(second + DAY * (20 <= second < 25)) for second in range(40)]
    assert run([sensor(), *given, *given]).counts == {"frames": 35, "duplicates": 35, "rejected": 10}


@pytest.mark.parametrize("wild", [range(100), range(50, 2000)])
def test_a_clock_that_was_believed_is_followed_back(wild):
    done = run([sensor(), *(flying(second, 2 * DAY * (second in wild)) for second in range(2200))], 500, restart=True)
    assert [second for second in done.seconds if second < DAY] == [s for s in range(2200) if s not in wild]


def test_a_sensor_with_no_motion_to_go_by_is_followed_back():
    done = run([sensor(), *(frame(second + DAY * (20 <= second < 80)) for second in range(100))], 7, restart=True)
    assert [second for second in done.seconds if second < DAY] == [*range(20), *range(80, 100)]


@pytest.mark.parametrize("gap_s", [700, 2 * np.pi / RATE, 4 * np.pi / RATE + 31, 5 * 3600, DAY, 40 * DAY])
def test_short_visits_come_out_with_no_flush_and_no_added_delay(gap_s):
    seconds = [round(visit * gap_s) + second for visit in range(4) for second in range(0, 30, 5)]
    assert run([sensor(), *map(flying, seconds)], 1, flush=False).seconds == seconds[:-1]


def test_a_straggler_from_the_last_visit_is_late_and_costs_nothing():
    seconds = [*range(30), *range(9000, 9030)]
    done = run([sensor(), *map(flying, [*seconds[:50], 31, *seconds[50:]])])
    assert (done.seconds, done.counts["late"]) == (seconds, 1)


def test_a_timeline_of_format_1_goes_on():
    second, verdicts = SECOND_NS, Verdicts()
    saved = [9 * second, -(2**62), [0, 0], False, [[9 * second, 0]], [[DAY * second, 0]], [0, [], [second]]]
    timeline = Timeline(Settings(), {}, "stamps/", saved)
    timeline.renumber(0)
    timeline.add([(second, 0, 2), (10 * second, 0, 3)], verdicts, lambda row: [])
    timeline.release(verdicts, flush=True)
    assert (verdicts.ready, [row for row, _ in verdicts.wild], verdicts.duplicates) == ([0, 3], [1], 1)


def test_a_long_wild_run_holds_back_no_file(tmp_path):
    wild = range(500, 1200)
    one = write(tmp_path / "a.jsonl", (flying(second, DAY * (second in wild)) for second in range(3000)))
    other = write(tmp_path / "b.jsonl", (flying(second, 0, "b") for second in range(3000)))
    times_ns = np.concatenate([batch.frames["time_ns"] for batch, _ in MessageFiles([one, other]).batches(1000)])
    good_ns = times_ns[times_ns < times_ns[0] + DAY * SECOND_NS]
    assert len(good_ns) == 6000 - len(wild) and (np.maximum.accumulate(good_ns) - good_ns).max() <= 64 * SECOND_NS


def test_the_rows_are_those_without_the_wild_frames(tmp_path):
    given = list(messages(simulate("pair", {"duration_s": 120, "gravity_degree": 4})))
    wild = [message for message in given if message["type"] == "osm" and message["sensor_id"] == given[0]["sensor_id"]]
    wild = wild[40:70]
    clean = process(write(tmp_path / "clean.jsonl", (one for one in given if one not in wild)), tmp_path / "clean")
    for message in wild:
        message["time"] = format_time(parse_time(message["time"]) + DAY * SECOND_NS)
    done = process(write(tmp_path / "wild.jsonl", given), tmp_path / "wild")
    assert done.summary["counts"] == clean.summary["counts"] | {"rejected": 30}
    for name in ("tracks", "sensor_tracks", "biases", "events"):
        assert done.rows(name) == clean.rows(name) != []


@pytest.mark.parametrize("ahead_s", [1500, 2 * DAY, 400 * DAY])
def test_a_camera_with_a_wrong_date_ages_no_track_of_the_others(ahead_s):
    source, checkpoint = scene(groups=2, duration_s=1400, sensors__frame_period_s=4, objects__altitude_m=1350e3), {}
    sightings = source.sightings
    good = sightings[sightings["track"] == sightings["track"][0]]
    stranger = sightings["sensor"][sightings["track"] != good["track"][0]][0]
    wild = sightings[sightings["sensor"] == stranger]
    wild["time_ns"] += ahead_s * SECOND_NS
    parts = [part for pair in zip(np.array_split(good, 8), np.array_split(wild, 8), strict=True) for part in pair]
    results = [
        TrackStage(Settings(max_pass_delay_s=60), checkpoint).work(source.with_sightings(p.copy())) for p in parts
    ]
    assert not any(events(result, "track_lost") or result.set_aside for result in results)


def test_a_camera_with_a_wrong_date_makes_no_other_late_for_a_track_that_they_share():
    source = scene(duration_s=1400, objects__altitude_m=1350e3)
    sightings, seconds = source.sightings.copy(), source.seconds(source.sightings)
    wild = (sightings["sensor"] == sightings["sensor"][0]) & (seconds > 100)
    sightings["time_ns"][wild] += 11 * DAY * SECOND_NS
    stage = TrackStage(Settings(), {})
    for part in (sightings[seconds <= 100], *np.array_split(sightings[wild], 3), sightings[~wild & (seconds > 100)]):
        assert not stage.work(source.with_sightings(part.copy())).set_aside


def test_a_frame_too_late_to_fuse_counts_once():
    source = scene(duration_s=1400, objects__altitude_m=1350e3)
    sightings, stage = source.sightings, TrackStage(Settings(max_pass_delay_s=10), {})
    stored = (sightings["sensor"] == sightings["sensor"][0]) & (source.seconds(sightings) < 20)
    for part in np.array_split(sightings[~stored], 10):
        stage.work(source.with_sightings(part.copy()))
    count = np.count_nonzero(stored)
    assert stage.work(source.with_sightings(sightings[stored])).counts == {"late": count, "frames": -count}


def test_a_sensor_far_ahead_ends_no_wait_among_the_others():
    queue = FrameQueue(Settings(), {})

    def released(seconds):
        frames = np.zeros(len(seconds), FRAME)
        frames["sensor"], frames["time_ns"] = list(seconds), [second * SECOND_NS for second in seconds.values()]
        progress = dict(zip(seconds, frames["time_ns"].tolist(), strict=True))
        return (
            queue.pass_through(Unlabelled(frames, progress=progress), True, False, None)[0]["time_ns"] / 1e9
        ).tolist()

    assert released({1: 10, 2: 12, 3: DAY}) == [10, DAY]
    assert released({2: 13, 3: DAY + 1}) == [DAY + 1]
    assert released({1: 14}) == [12, 13]
