"""Association in partitions."""

from contextlib import ExitStack

import orjson
import pytest

from benchmarks.driving import differing, simulated_lines, stored_lines, written_lines
from benchmarks.servers import servers, wait_until
from boresight.association.discovery import Discovery
from boresight.pipeline.process import process
from boresight.pipeline.stages.associate_search import SearchStage
from boresight.settings import Settings
from service.backups import restore_backup, take_backup
from workers.bus.connection import Bus
from workers.bus.lease import Lease
from workers.bus.membership import read_membership
from workers.bus.publisher import Publisher
from workers.bus.reader import Reader

IN_ORDER = Settings(max_lateness_s=0)


@pytest.fixture(scope="module")
def unknown(make_case):
    changes = {"duration_s": 9000, "truth_after_s": 0, "visits.revisit_s": 1500, "sensors.count": 3, "objects.count": 6}
    made = make_case(simulated_lines("discovery", changes), max_lateness_s=0)
    assert len(made.rows["tracks"]) > 30
    return made


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_any_number_of_workers_on_a_cluster_give_the_rows_of_process(tmp_path, unknown, working, publish, workers):
    with servers(tmp_path, 3) as nodes, ExitStack() as stack:
        bus = Bus(nodes.url)
        publish(nodes.url, unknown.lines, flush=False)
        # No work is done until all have joined, so that each does its share.
        gate = [Lease(bus, name, "gate", 600) for name in bus.layout.calibrate]
        assert all(lease.take() for lease in gate)
        for number in range(workers):
            stack.enter_context(working(nodes.url, f"worker-{number}", IN_ORDER))
        wait_until(lambda: sum(bool(one["partitions"]) for one in read_membership(bus).workers.values()) == workers)
        for lease in gate:
            lease.release()
        publish(nodes.url, [])
        assert not differing(stored_lines(nodes.url), unknown.rows)
        assert all(bus.snapshot().states[name]["sent:associate"] for name in bus.layout.search)


def test_a_wait_for_a_search_outlasts_its_worker_and_a_backup(tmp_path, redis_url, unknown, working, publish):
    bus = Bus(redis_url)
    dead = Lease(bus, "search-1", "dead", 600)
    assert dead.take()
    publish(redis_url, unknown.lines, flush=False)
    with working(redis_url, settings=IN_ORDER):
        wait_until(lambda: bus.snapshot().states["associate"]["waiting"])
        assert not Publisher(bus).flush(0.3) and Reader(bus).status().backlog
    dead.release()
    take_backup(tmp_path, tmp_path / "backup", redis_url)
    with servers(tmp_path / "other") as other:
        restore_backup(tmp_path / "backup", tmp_path / "restored", other.url)
        with working(other.url, settings=IN_ORDER):
            publish(other.url, [])
        assert not differing(stored_lines(other.url), unknown.rows)
    assert not differing(written_lines(process(tmp_path / "archive", tmp_path / "again").out), unknown.rows)


@pytest.mark.parametrize(("owner", "method"), [(SearchStage, "work"), (Discovery, "settle")])
def test_a_search_that_fails_stops_nothing(redis_url, unknown, working, publish, monkeypatch, owner, method):
    monkeypatch.setattr(owner, method, lambda *_: 1 / 0)
    with working(redis_url, settings=IN_ORDER):
        publish(redis_url, unknown.lines)
    reader = Reader(Bus(redis_url))
    assert reader.tracklets() and not Bus(redis_url).snapshot().states["associate"]["waiting"]
    assert reader.set_aside() and all("ZeroDivisionError" in one["reason"] for one in reader.set_aside())


def test_a_sensor_that_returns_in_a_slow_partition_is_not_overtaken(redis_url, make_case, working, publish):
    lines = simulated_lines("crowd", {"groups": 1, "duration_s": 120, "objects.count": 2, "sensors.in_step": False})
    bus, messages = Bus(redis_url), [orjson.loads(line) for line in lines]
    homes = {one["sensor_id"]: bus.layout.of_sensor(one["sensor_id"]) for one in messages}
    slow = max(homes)
    assert len(set(homes.values())) == 2
    opening = [
        line for line, one in zip(lines[:80], messages, strict=False) if one["sensor_id"] != slow or "time" not in one
    ]
    expected, away = make_case(opening + lines[80:], max_lateness_s=0), Lease(bus, homes[slow], "slow", 600)
    with working(redis_url, settings=IN_ORDER):
        publish(redis_url, opening, flush=False)
        wait_until(lambda: not bus.snapshot().backlog())
    assert away.take()
    publish(redis_url, lines[80:], flush=False)
    with working(redis_url, settings=IN_ORDER):
        wait_until(lambda: (now := bus.snapshot()).backlog() == now.unprocessed(homes[slow]))
        away.release()
        publish(redis_url, [])
    assert len(expected.rows["tracks"]) > 100 and not differing(stored_lines(redis_url), expected.rows)
