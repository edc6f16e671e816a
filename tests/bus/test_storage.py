"""Commits, leases and stored results, on a real server and without any stage."""

import random
from contextlib import closing

import numpy as np
import pytest

from benchmarks.servers import wait_until
from boresight.batches import Results, SetAside
from boresight.errors import UserError
from boresight.records import BIAS_ROW, TRACK_ROW, key_of
from boresight.settings import Filter, Settings
from workers.bus.capacity import Capacity
from workers.bus.checkpoint import RedisCheckpoint
from workers.bus.committing import Committer
from workers.bus.connection import Bus, Unavailable
from workers.bus.layout import ASSOCIATE, META, key
from workers.bus.lease import Lease, LeaseLost, commit_together
from workers.bus.membership import read_membership, renew_membership
from workers.bus.reader import Reader
from workers.bus.retention import fair_share
from workers.bus.storing import EVENTS_KEPT, store
from workers.bus.views import BadCursor

# Past 2^53, so that neighbouring nanoseconds are the same double.
EPOCH = 826_794_037_000_000_001
NAMES = {key_of(name): name for name in ("a", "b", "c", "left", "right")}


@pytest.fixture
def bus(redis_url):
    return Bus(redis_url, partitions=1)


@pytest.fixture
def lease(bus):
    taken = Lease(bus, "track-0", "me", 60)
    assert taken.take()
    return taken


def rows(times, track="a", sensor=None, mark=0.0):
    made = np.zeros(len(times), TRACK_ROW)
    made["track"], made["sensor"], made["seen_by"] = key_of(track), key_of(sensor) if sensor else 0, key_of("left")
    made["time_ns"], made["nis"] = times, mark
    return made


def commit(lease, retention_s=1e9, max_tracks=100, **results):
    lease.commit(list(store(lease.partition, Results(names=NAMES, **results), retention_s, max_tracks)))


@pytest.mark.parametrize("epoch", [EPOCH, -300])
def test_revisions_are_exact_to_the_nanosecond(bus, lease, epoch):
    chance, reader, kept = random.Random(1), Reader(bus), []
    for step in range(60):
        start = kept[-1][0] + 1 if kept else epoch
        revisions = {}
        if chance.random() < 0.5:
            start -= chance.randrange(150)
            revisions, kept = {key_of("a"): start}, [row for row in kept if row[0] < start]
        times = sorted(chance.sample(range(start, start + 200), chance.choice([0, 1, 5, 140])))
        kept += [(time_ns, step) for time_ns in times]
        commit(lease, revisions=revisions, tracks=rows(times, mark=step), sensor_tracks=rows(times, "a", "left", step))
        for sensor in (None, "left"):
            assert reader.track_history("a", sensor, limit=10**6).records[["time_ns", "nis"]].tolist() == kept
        assert reader.track("a").records[["time_ns", "nis"]].tolist() == kept[-1:]
        assert reader.sensor_tracks("a").records[["time_ns", "nis"]].tolist() == kept[-1:]
        first, last = sorted(chance.randrange(epoch - 50, start + 250) for _ in range(2))
        inside = [time_ns for time_ns, _ in kept if first <= time_ns <= last]
        assert reader.track_history("a", None, first, last, limit=70).records["time_ns"].tolist() == inside[:70]
        thinned = reader.track_history("a", None, first, last, limit=9, thin=True).records["time_ns"].tolist()
        assert len(thinned) <= 9 and thinned == sorted(set(thinned) & set(inside))
        assert thinned[:1] == inside[:1] and thinned[-1:] == inside[-1:]


def test_a_thinned_history_is_spread_evenly(bus, lease):
    commit(lease, tracks=rows(EPOCH + np.arange(5001) * 10**9))
    seconds = (Reader(bus).track_history("a", limit=101, thin=True).records["time_ns"] - EPOCH) // 10**9
    assert seconds.tolist() == list(range(0, 5001, 50))


def test_changes_give_only_what_changed_and_what_was_removed(bus, lease):
    reader = Reader(bus)
    commit(lease, tracks=np.concatenate([rows([1], "a"), rows([1], "b")]), sensor_tracks=rows([1], "b", "right"))
    first = reader.changes()
    assert {first.names[track] for track in first.tracks["track"]} == {"a", "b"}
    assert first.version == reader.version() and not len(reader.changes(first.version).tracks)
    assert reader.tracks_seen_by("right") == {key_of("b")}

    commit(lease, tracks=rows([2], "a"), revisions={key_of("b"): 0})
    second = reader.changes(first.version)
    assert second.tracks["time_ns"].tolist() == [2] and second.removed == [key_of("b")]
    assert second.names[key_of("b")] == "b" and reader.tracks_seen_by("right") == set()

    commit(lease, tracks=rows([3], "b"))
    assert reader.changes(first.version).removed == []


def test_a_cursor_from_other_data_is_refused(bus, lease):
    commit(lease, tracks=rows([1]))
    version = Reader(bus).version()
    for text in ("?", "abc", "kQE", version[:-2]):
        with pytest.raises(BadCursor):
            Reader(bus).changes(text)
    bus.call("HSET", key("track-0", "state"), "version", 0)
    with pytest.raises(BadCursor):
        Reader(bus).changes(version)


def test_a_revision_withdraws_events_but_does_not_announce_a_repeated_one(bus, lease):
    def event(kind, time_ns, **more):
        return {"kind": kind, "time_ns": EPOCH + time_ns, "track_id": "a", "revisable": True, **more}

    reader, merged = Reader(bus), event("track_merged", 9, revisable=False)
    commit(lease, events=[event("track_confirmed", 1), event("track_named", 2), event("track_lost", 3), merged])
    version = reader.version()
    commit(lease, revisions={key_of("a"): EPOCH + 2}, events=[event("track_named", 2), event("track_manoeuvred", 4)])
    assert [one["kind"] for one in reader.events()] == [
        "track_confirmed",
        "track_named",
        "track_manoeuvred",
        "track_merged",
    ]
    assert [one["kind"] for one in reader.changes(version).events] == ["track_manoeuvred"]


def test_lists_are_bounded(bus, lease):
    events = [{"kind": "lock_lost", "time_ns": index} for index in range(EVENTS_KEPT + 10)]
    commit(lease, events=events, set_aside=[SetAside("late", "time", str(index)) for index in range(1500)])
    for track in "abc":
        commit(lease, max_tracks=2, tracks=rows([1], track))
    reader = Reader(bus)
    assert reader.events() == events[10:]
    assert [one["reason"] for one in reader.set_aside(5000)] == [str(index) for index in range(1499, 499, -1)]
    assert reader.changes().removed == [key_of("a")] and reader.status().tracks == 2


def test_a_merge_is_remembered_after_its_event_has_gone(bus, monkeypatch):
    monkeypatch.setattr("workers.bus.storing.MERGES_KEPT", 2)
    lease, reader = Lease(bus, ASSOCIATE, "me", 60), Reader(bus)
    assert lease.take()
    for track_id in "abc":
        commit(lease, events=[{"kind": "track_merged", "time_ns": 0, "track_id": track_id, "merged_into": "d"}])
    assert reader.merged_away() == {"a", "b", "c"}
    commit(lease, events=[{"kind": "pass_unused", "time_ns": 1 + index} for index in range(EVENTS_KEPT)])
    assert {event["kind"] for event in reader.events()} == {"pass_unused"}
    assert reader.merged_away() == {"b", "c"}


def test_history_reaches_back_for_its_retention_and_no_further(bus, lease):
    for second in range(0, 1000, 10):
        commit(lease, retention_s=100, tracks=rows((second + np.arange(10)) * 10**9))
    assert (Reader(bus).track_history("a").records["time_ns"] // 10**9).tolist() == list(range(890, 1000))


def test_shrinking_frees_the_oldest_rows_and_keeps_the_newest_of_each_track(bus, lease):
    commit(lease, tracks=np.concatenate([rows(range(640), "a"), rows(range(1000, 1640), "b")]))
    reader = Reader(bus)
    size = reader.status().history_bytes
    lease.commit([("shrink", size * 3 // 4)])
    assert not len(reader.track_history("a").records) and reader.track("a").records["time_ns"] == [639]
    assert reader.track_history("b").records["time_ns"].tolist() == list(range(1320, 1640))
    lease.commit([("shrink", size)])
    assert reader.status().history_bytes == 0


def test_small_partitions_lose_no_history_to_large_ones():
    assert fair_share([10, 0, 500, 300], 410) == 200
    assert fair_share([10, 20], 100) == 20


def test_sensors_and_biases_are_stored(bus):
    lease = Lease(bus, "calibrate-0", "me", 60)
    lease.take()
    biases = np.zeros(100, BIAS_ROW)
    biases["sensor"], biases["time_ns"] = key_of("{odd}:id"), np.arange(100)
    commit(lease, biases=biases, sensors={"{odd}:id": {"health": {"stars": np.int64(3)}}})
    reader = Reader(bus)
    assert reader.bias_history("{odd}:id").records.tobytes() == biases.tobytes()
    assert reader.changes().sensors == {"{odd}:id": {"health": {"stars": 3}}}
    assert reader.changes().biases["time_ns"] == [99]


def test_a_worker_that_slept_past_its_lease_cannot_overwrite_its_successor(bus):
    sleeper, successor = Lease(bus, "track-0", "sleeper", 60), Lease(bus, "track-0", "successor", 60)
    assert sleeper.take() and not successor.take()
    bus.call("PEXPIRE", key("track-0", "lease"), 1)
    wait_until(successor.take)
    with pytest.raises(LeaseLost):
        commit(sleeper, tracks=rows([1]))
    sleeper.release()
    assert bus.call(*sleeper.renewal()) is None
    commit(successor, tracks=rows([2]))
    assert Reader(bus).track_history("a").records["time_ns"].tolist() == [2]


def test_a_commit_that_arrives_twice_or_after_a_reload_is_refused(bus, lease):
    commit(lease, counts={"frames": 1})
    lease.commits -= 1
    with pytest.raises(LeaseLost):
        commit(lease, counts={"frames": 1})
    lease.commits += 1
    assert Lease(bus, "track-0", "me", 60).take()
    with pytest.raises(LeaseLost):
        commit(lease, counts={"frames": 1})
    assert Reader(bus).status().counts["frames"] == 1


def test_the_checkpoint_is_stored_only_by_a_commit(bus, lease):
    checkpoint = RedisCheckpoint(bus, "track-0")
    checkpoint.update({f"key-{index}": b"%d" % index for index in range(9000)})
    assert checkpoint["key-7"] == b"7" and not RedisCheckpoint(bus, "track-0")
    lease.commit(checkpoint.take_writes())
    del checkpoint["key-7"]
    checkpoint["key-8"] = b""
    lease.commit(checkpoint.take_writes())
    again = RedisCheckpoint(bus, "track-0")
    assert (len(again), again.get("key-7"), again["key-8"], again["key-8999"]) == (8999, None, b"", b"8999")


def test_workers_must_agree_on_settings_while_they_live(bus):
    def join(name, lease_s, settings):
        return renew_membership(bus, name, lease_s, {"disk_fault": None}, settings, Capacity(max_backlog=7))

    join("first", 60, Settings(filter=Filter.UKF))
    with pytest.raises(UserError, match="--filter ukf"):
        join("second", 60, Settings())
    join("first", 0.001, Settings(filter=Filter.UKF))
    wait_until(lambda: not read_membership(bus).workers)
    assert list(join("second", 60, Settings()).workers) == ["second"]
    with pytest.raises(UserError, match="--filter ekf"):
        join("first", 60, Settings(filter=Filter.UKF))
    assert read_membership(bus).capacity.max_backlog == 7


def test_data_of_another_shape_is_refused(bus, redis_url):
    assert bus.layout.count == Bus(redis_url).layout.count == 1
    with pytest.raises(UserError, match="--partitions"):
        Bus(redis_url, partitions=2).snapshot()
    bus.call("HSET", META, "format", 3)
    with pytest.raises(UserError, match="format 3"):
        Bus(redis_url).snapshot()


def test_partitions_commit_together_and_a_lost_lease_costs_the_others_nothing(bus):
    leases = [Lease(bus, name, "me", 60) for name in ("calibrate-0", "calibrate-1", "track-0")]
    assert all(lease.take() for lease in leases) and Lease(bus, "calibrate-1", "other", 60).take(by_force=True)
    values = [bytes([number]) * size for number, size in enumerate([50_000, 2000, 3000])]
    batches = {lease: [("SET", key(lease.partition, "x"), value)] for lease, value in zip(leases, values, strict=True)}
    assert commit_together(bus, batches) == [leases[1]]
    assert bus.run([("GET", key(lease.partition, "x")) for lease in leases]) == [values[0], None, values[2]]
    assert [lease.commits for lease in leases] == [1, 0, 1]


def test_a_commit_in_the_background_tells_of_its_lost_lease_or_its_fault(bus, lease, monkeypatch):
    monkeypatch.setattr("workers.bus.committing._GATHER_S", -1)
    lost, counting = [], [("HINCRBY", key("track-0", "state"), "count:frames", 1)]
    with closing(Committer(bus, lost.append)) as committer:
        committer.add(lease, counting)
        assert committer.is_committing(["track-0"]) and not committer.is_committing(["track-1"])
        committer.add(lease, [("INCR", key("track-0", "state"))])
        with pytest.raises(Unavailable, match="WRONGTYPE"):
            committer.wait()
        lease.release()
        committer.add(lease, counting)
        committer.wait()
    assert lost == [lease] and Reader(bus).status().counts["frames"] == 1
