"""Workers on a real server give the rows that `process` gives."""

import msgpack
import orjson
import pytest
import redis

from benchmarks.driving import differing, simulated_lines, stored_lines, written_lines
from benchmarks.servers import servers, wait_until
from boresight.pipeline.process import process
from boresight.settings import Filter, Settings
from boresight.simulation.satellite import messages, simulate
from workers.bus import archiving
from workers.bus.connection import Bus
from workers.bus.layout import INBOX
from workers.bus.lease import Lease
from workers.bus.membership import read_membership
from workers.bus.publisher import Publisher
from workers.bus.reader import Reader


def counts(url):
    return {name: count for name, count in Reader(Bus(url)).status().counts.items() if name != "stars"}


def shares(url):
    return sorted(len(report["partitions"]) for report in read_membership(Bus(url)).workers.values())


@pytest.mark.parametrize("nodes", [1, 3])
def test_while_workers_join_and_leave(tmp_path, case, working, publish, nodes):
    first, second, third = case.lines[:400], case.lines[400:800], case.lines[800:]
    with servers(tmp_path, nodes, password="s3cret") as started:
        url = started.url.replace("//", "//:s3cret@")
        with working(url, "b", lease_s=2):
            publish(url, first, 37, flush=False)
            with working(url, "a", lease_s=2):
                wait_until(lambda: shares(url) == [7, 7])
                publish(url, second, 37, flush=False)
            publish(url, third, 37)
        assert not differing(stored_lines(url), case.rows)
        assert counts(url) == case.counts
    assert not differing(written_lines(process(tmp_path / "archive", tmp_path / "again").out), case.rows)


def test_with_the_unscented_filter_and_every_batch_sent_twice(redis_url, case, make_case, working, publish):
    expected = make_case(case.lines, filter="ukf")
    with working(redis_url, settings=Settings(filter=Filter.UKF)):
        for start in range(0, len(case.lines), 300):
            publish(redis_url, case.lines[start : start + 300] * 2, 300, flush=False)
        publish(redis_url, case.lines)
    assert not differing(stored_lines(redis_url), expected.rows)
    assert counts(redis_url)["frames"] == case.counts["frames"]


def test_with_a_stored_pass_an_hour_late(redis_url, make_case, working, publish):
    high = {"sensors.altitude_m": 20_000e3, "objects.altitude_m": 19_000e3, "sensors.frame_period_s": 10}
    case = make_case(simulated_lines("pair", {"duration_s": 3600, "sensors.count": 3, **high}))
    stored = orjson.loads(case.lines[-1])["sensor_id"]
    passes = [[line for line in case.lines if (orjson.loads(line)["sensor_id"] == stored) == late] for late in (0, 1)]
    with working(redis_url):
        publish(redis_url, passes[0])
        assert differing(stored_lines(redis_url), case.rows)
        publish(redis_url, passes[1], 100)
    assert len(case.rows["tracks"]) > 300 and not differing(stored_lines(redis_url), case.rows)


def test_a_fast_replay_waits_for_a_partition_that_has_no_worker(redis_url, make_case, working, publish):
    high = {"sensors.altitude_m": 20_000e3, "objects.altitude_m": 19_000e3, "sensors.frame_period_s": 15}
    case, bus = make_case(simulated_lines("pair", {"duration_s": 4 * 3600, "sensors.count": 3, **high})), Bus(redis_url)
    homes = {bus.layout.of_sensor(orjson.loads(line)["sensor_id"]) for line in case.lines[:3]}
    assert len(homes) > 1
    dead = Lease(bus, min(homes), "dead", 60)
    dead.take()
    with working(redis_url):
        for start in range(0, len(case.lines), 400):
            publish(redis_url, case.lines[start : start + 400], flush=False)
            wait_until(lambda: not any(bus.snapshot().unprocessed(name) for name in homes - {dead.partition}))
        dead.release()
        publish(redis_url, [])
    assert not differing(stored_lines(redis_url), case.rows)


def test_from_the_inbox_even_if_it_is_routed_twice(redis_url, case, working):
    client, messages = redis.Redis.from_url(redis_url), [orjson.loads(line) for line in case.lines]
    for entry in [*messages[:300], messages[300:]]:
        client.xadd(INBOX, {"data": msgpack.packb(entry)})
    untrimmed = client.dump(INBOX)
    with working(redis_url):
        assert Publisher(Bus(redis_url)).flush(60)
        # As if the worker had died between routing and trimming.
        client.restore(INBOX, 0, untrimmed, replace=True)
        assert Publisher(Bus(redis_url)).flush(60)
    assert not differing(stored_lines(redis_url), case.rows)
    assert counts(redis_url) == case.counts and client.xlen(INBOX) == 0


def test_any_archive_file_can_be_replayed_alone(tmp_path, redis_url, case, working, publish):
    for lines in (case.lines[:600], case.lines[600:]):
        with working(redis_url):
            publish(redis_url, lines, flush=False)
            wait_until(lambda: not Bus(redis_url).snapshot().backlog())
    newest = max((tmp_path / "archive").glob("calibrate-*/*.archive"), key=lambda path: int(path.name.split("-")[1]))
    replayed = process(newest, tmp_path / "out").summary["counts"]
    assert replayed["frames"] > 50 and not replayed["rejected"]


def test_a_worker_that_dies_after_writing_an_archive_file_repeats_nothing(
    tmp_path, redis_url, case, working, publish, monkeypatch
):
    write = archiving.write_durably

    def write_and_fail(path, data):
        write(path, data)
        raise OSError(5, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(archiving, "write_durably", write_and_fail)
        with working(redis_url):
            publish(redis_url, case.lines[:600], flush=False)
            wait_until(lambda: not Bus(redis_url).snapshot().backlog())
    with working(redis_url):
        publish(redis_url, case.lines[600:])
    assert process(tmp_path / "archive", tmp_path / "out").summary["counts"] == case.counts


def test_unlabelled_objects_are_tracked_and_named_from_an_uploaded_catalog(redis_url, tmp_path, working, publish):
    simulation = simulate("survey", {"duration_s": 120, "objects.count": 1500})
    lines = [orjson.dumps(message) for message in messages(simulation)]
    assert len(Publisher(Bus(redis_url)).set_catalog(simulation.catalog.encode(), "catalog.tle")) == 1500
    with working(redis_url):
        publish(redis_url, lines[:30], flush=False)
    with working(redis_url):
        publish(redis_url, lines[30:])
    expected = process(tmp_path / "archive", tmp_path / "out").rows()
    named = {orjson.loads(line)["object_id"] for line in stored_lines(redis_url)["tracks"]} - {None}
    assert named and named == {row["object_id"] for row in expected} - {None}


@pytest.mark.parametrize(
    ("scenario", "changes"), [("lens", {"groups": 1, "duration_s": 120}), ("nights", {"objects.count": 1})]
)
def test_with_a_real_lens_and_with_nights_of_a_telescope(redis_url, make_case, working, publish, scenario, changes):
    expected = make_case(simulated_lines(scenario, changes))
    assert len(expected.rows["tracks"]) > 50
    half = len(expected.lines) // 2
    # The second worker has nothing but the checkpoints.
    with working(redis_url):
        publish(redis_url, expected.lines[:half], 7, flush=False)
        wait_until(lambda: not Bus(redis_url).snapshot().backlog())
    with working(redis_url):
        publish(redis_url, expected.lines[half:], 7)
    assert not differing(stored_lines(redis_url), expected.rows)
    assert counts(redis_url) == expected.counts
