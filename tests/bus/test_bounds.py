"""Poison, full backlogs and disks, trimming and retention."""

import random

import msgpack
import orjson
import pytest
import redis

from benchmarks.driving import differing, stored_lines
from benchmarks.servers import wait_until
from boresight.astro.time import parse_time
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.pipeline.stages.track import TrackStage
from boresight.records import key_of
from service.gateway.health import _losses
from workers.bus import archiving
from workers.bus.connection import BacklogFull, Bus, Unavailable
from workers.bus.entries import split
from workers.bus.layout import INBOX, key
from workers.bus.publisher import Publisher
from workers.bus.reader import Reader


def refusal(url):
    try:
        Publisher(Bus(url)).check_room()
    except Unavailable as error:
        return error
    return None


def test_nothing_is_accepted_once_a_fault_is_known_though_there_was_room_just_before(redis_url, monkeypatch):
    monkeypatch.setattr("workers.bus.publisher._ROOM_LASTS_S", 3600)
    publisher = Publisher(Bus(redis_url))
    publisher.check_room()
    redis.Redis.from_url(redis_url).config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
    wait_until(lambda: "may_evict" in [problem.code for problem in publisher.inspector.problems()])
    with pytest.raises(Unavailable, match="allkeys-lru"):
        publisher.check_room()


def test_a_slow_look_that_found_room_does_not_overrule_a_later_refusal(redis_url, monkeypatch):
    monkeypatch.setattr("workers.bus.publisher._ROOM_LASTS_S", 3600)
    bus = Bus(redis_url)
    publisher, snapshot = Publisher(bus), bus.snapshot

    def overtaken():
        found, bus.snapshot = snapshot(), snapshot
        bus.call("HSET", key("calibrate-0", "state"), "received", 10**6)
        with pytest.raises(BacklogFull):
            publisher.check_room()
        return found

    bus.snapshot = overtaken
    publisher.check_room()
    with pytest.raises(BacklogFull):
        publisher.check_room()


def stream_lengths(url):
    client = redis.Redis.from_url(url)
    return sum(client.xlen(name) for name in client.scan_iter(_type="stream") if not name.endswith(b"set_aside"))


def test_poison_is_set_aside_with_the_reason_and_the_rest_goes_on(redis_url, case, working):
    client, frame = redis.Redis.from_url(redis_url), orjson.loads(case.lines[-1])
    poison = {
        "not msgpack": {"data": b"\xc1\xff"},
        "more bytes follow": {"data": case.lines[-1]},
        "ends too soon": {"data": b"\xdd\xff\xff\xff\xff"},
        "nested": {"data": b"\x91" * 5000 + b"\x00"},
        "no field named data": {"other": b"1"},
        "position_m": {"data": msgpack.packb(frame | {"position_m": [7000, 0, 0]})},
        "sensor_id": {"data": msgpack.packb(frame | {"sensor_id": [1]})},
    }
    for index, line in enumerate(case.lines):
        client.xadd(INBOX, {"data": msgpack.packb(orjson.loads(line))})
        if index % 100 == 0 and index // 100 < len(poison):
            client.xadd(INBOX, list(poison.values())[index // 100])
    with working(redis_url):
        assert Publisher(Bus(redis_url)).flush(60)
    reader = Reader(Bus(redis_url))
    listed = [f"{one['field']} {one['reason']}" for one in reader.set_aside()]
    assert [cause for cause in poison if not any(cause in line for line in listed)] == []
    assert reader.status().counts["rejected"] == len(listed) == len(poison)
    assert not differing(stored_lines(redis_url), case.rows)


def test_splitting_any_bytes_gives_their_pieces_or_a_reason():
    chance, whole = random.Random(4), msgpack.packb([{"type": "osm", "x": [1.5, None, "text"]}] * 3)
    for _ in range(5000):
        data = bytearray(whole[: chance.choice([len(whole), chance.randrange(len(whole))])])
        for _ in range(chance.randrange(3) if data else 0):
            data[chance.randrange(len(data))] = chance.randrange(256)
        try:
            assert bytes(data).endswith(b"".join(split(bytes(data))))
        except ValueError as error:
            assert str(error).startswith(("it ", "more "))


@pytest.mark.parametrize(("stage", "field"), [(CalibrateStage, "frames"), (TrackStage, "sightings")])
def test_a_message_that_makes_a_stage_raise_is_isolated(
    redis_url, case, make_case, working, publish, monkeypatch, stage, field
):
    frames = [orjson.loads(line) for line in case.lines]
    names = [(frame.get("sensor_id"), frame.get("time")) for frame in frames]
    bad = next(frames[at] for at in range(700, 800) if names.count(names[at]) == 1 and b"object_id" in case.lines[at])
    unlabelled = bad | {"detections": [one for one in bad["detections"] if "object_id" not in one]}
    rest = [frame for frame in frames if frame is not bad]
    expected = make_case([orjson.dumps(frame) for frame in rest] if field == "frames" else [
        orjson.dumps(unlabelled if frame is bad else frame) for frame in frames
    ])  # fmt: skip
    work = stage.work

    def fragile(self, batch, **options):
        results, rows = work(self, batch, **options), getattr(batch, field)
        if ((rows["sensor"] == key_of(bad["sensor_id"])) & (rows["time_ns"] == parse_time(bad["time"]))).any():
            raise ZeroDivisionError("a bug")
        return results

    monkeypatch.setattr(stage, "work", fragile)
    with working(redis_url):
        publish(redis_url, case.lines)
    (aside,) = Reader(Bus(redis_url)).set_aside()
    assert (aside["sensor_id"], aside["time_ns"]) == (bad["sensor_id"], parse_time(bad["time"]))
    assert "ZeroDivisionError: a bug" in aside["reason"]
    assert not differing(stored_lines(redis_url), expected.rows)


def test_a_stage_that_always_raises_holds_up_no_other(redis_url, case, make_case, working, publish, monkeypatch):
    expected = make_case(case.lines[:100])
    monkeypatch.setattr(AssociateStage, "work", lambda *_, **__: 1 / 0)
    with working(redis_url):
        publish(redis_url, expected.lines)
    assert not differing(stored_lines(redis_url), expected.rows)
    assert all("associate" in one["reason"] for one in Reader(Bus(redis_url)).set_aside())


def test_with_no_worker_nothing_is_trimmed_and_senders_are_told_to_wait(redis_url, case, working, publish):
    with working(redis_url, max_backlog=500):
        publish(redis_url, case.lines[:10], flush=False)
        wait_until(lambda: not Bus(redis_url).snapshot().backlog())
    publish(redis_url, case.lines[10:610], 600, flush=False)
    with pytest.raises(BacklogFull, match="600 messages") as full:
        publish(redis_url, case.lines[610:])
    assert full.value.retry_after_s > 0 and Reader(Bus(redis_url)).status().backlog == 600
    with working(redis_url, max_backlog=500):
        wait_until(lambda: not refusal(redis_url))
        publish(redis_url, case.lines[610:], 1000)
    assert not differing(stored_lines(redis_url), case.rows)
    assert stream_lengths(redis_url) == 0 == Bus(redis_url).snapshot().total("input_bytes")


def test_senders_wait_while_the_disk_is_nearly_full(redis_url, working):
    with working(redis_url, lease_s=1, min_free_disk_mb=10**12):
        error = wait_until(lambda: refusal(redis_url))
    assert "disk is full" in error.reason and not isinstance(error, BacklogFull)


def test_a_server_that_fills_up_refuses_senders_and_tears_no_commit(redis_url, case, working, publish):
    server = redis.Redis.from_url(redis_url)
    publish(redis_url, case.lines, flush=False)
    # Room for the messages, but not for their rows.
    server.config_set("maxmemory", server.info("memory")["used_memory"] + 3_000_000)
    with working(redis_url):
        error = wait_until(lambda: "errorstat_OOM" in server.info("errorstats") and refusal(redis_url))
        assert error.code == "server_full" and Bus(redis_url).snapshot().backlog()
        server.config_set("maxmemory", 0)
        publish(redis_url, [])
    assert not differing(stored_lines(redis_url), case.rows)


@pytest.mark.parametrize("undone", ["reader", "writer"])
def test_writes_that_a_failover_undid_are_told_and_stop_nothing(redis_url, case, working, publish, undone):
    bus = Bus(redis_url)
    with working(redis_url):
        publish(redis_url, case.lines[:600])
    states = bus.snapshot().states
    links = [(a, b) for a in bus.layout.calibrate for b in bus.layout.track if states[a][f"sent:{b}"]]
    source, reader = links[0]
    bus.call("HINCRBY", key(reader, "state"), f"taken:{source}", -5 if undone == "reader" else 10_000)
    with working(redis_url):
        publish(redis_url, [])
        publish(redis_url, case.lines[600:])
    assert [problem.code for problem in _losses(bus.snapshot())] == ["writes_lost"]
    assert len(stored_lines(redis_url)["tracks"]) > 0.95 * len(case.rows["tracks"])


def test_what_cannot_be_archived_is_not_trimmed(tmp_path, redis_url, case, working, publish, monkeypatch):
    monkeypatch.setattr(archiving, "FILE_EVERY_S", 0)
    bus = Bus(redis_url)
    (tmp_path / "archive").mkdir()
    obstacles = [tmp_path / "archive" / name for name in bus.layout.calibrate]
    for obstacle in obstacles:
        obstacle.touch()
    with working(redis_url, lease_s=2):
        publish(redis_url, case.lines[:200])
        assert "archive cannot be written" in wait_until(lambda: refusal(redis_url)).reason
        assert sum(bus.run([("XLEN", key(name, "input")) for name in bus.layout.calibrate])) > bus.layout.count
        for obstacle in obstacles:
            obstacle.unlink()
        wait_until(lambda: not refusal(redis_url) and not stream_lengths(redis_url))


def test_history_levels_off_at_its_size_and_keeps_the_newest_rows(redis_url, case, working, publish):
    with working(redis_url, retention_mb=0.5):
        publish(redis_url, case.lines, 50)
    kept, status = stored_lines(redis_url), Reader(Bus(redis_url)).status()
    assert 0.25e6 < status.history_bytes <= 0.5e6 and status.tracks == 3
    assert 0 < len(kept["tracks"]) < len(case.rows["tracks"]) / 2 and set(kept["tracks"]) < set(case.rows["tracks"])


def test_a_lost_reply_does_not_store_a_batch_twice(redis_url, monkeypatch):
    bus = Bus(redis_url)
    publisher, run, lost = Publisher(bus), bus.run, []
    publisher.check_room()

    def lose_one_reply(commands, **options):
        replies = run(commands, **options)
        if not lost and "receipt" in str(commands):
            lost.append(commands)
            raise Unavailable("timed out")
        return replies

    monkeypatch.setattr(bus, "run", lose_one_reply)
    publisher.publish([("a", b"\x80"), ("b", b"\x80")])
    assert lost and bus.snapshot().backlog() == 2
