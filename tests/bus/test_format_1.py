"""Every version must open a data folder of format 1, and carry on from it."""

import itertools
import lzma
import math
import tarfile
import threading
from pathlib import Path

import msgpack
import numpy as np
import orjson
import pytest

from benchmarks.driving import send, stored_lines
from benchmarks.servers import servers
from boresight.errors import UserError
from boresight.pipeline.process import process
from tests.fixtures.keys import dump
from workers.bus import upgrading
from workers.bus.connection import Bus, Unavailable
from workers.bus.layout import key
from workers.bus.lease import Lease
from workers.bus.reader import Reader

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format_1.tar.gz"


def identity(row):
    return row.get("track_id"), row.get("sensor_id"), row["time"]


def test_it_keeps_its_rows_and_its_tracks_go_on(tmp_path, start_service):
    with tarfile.open(FIXTURE) as tar:
        tar.extractall(tmp_path, filter="data")
    then = orjson.loads((tmp_path / "rows.json").read_bytes())
    assert process(tmp_path / "data" / "archive", tmp_path / "out").summary["counts"]["frames"] > 300

    service = start_service(data=tmp_path / "data")
    assert (tmp_path / "data" / "format").read_text() == "2\n"
    status = send(service.url, [orjson.dumps(message) for message in then["following"]])
    assert then["counts"].items() <= status["counts"].items()
    now = {
        name: {identity(row): row for row in map(orjson.loads, lines)}
        for name, lines in stored_lines(service.redis_url).items()
    }
    for name, rows in then["stored"].items():
        assert rows and all(row.items() <= now[name][identity(row)].items() for row in rows)
    assert status["tracks"] == len(then["newest"]) == 2
    # A later filter may give other digits, but not another orbit.
    for row in then["newest"]:
        sigma_m = math.sqrt(sum(row["covariance"][axis][axis] for axis in range(3)))
        assert math.dist(row["position_m"], now["tracks"][identity(row)]["position_m"]) < sigma_m


@pytest.fixture(scope="module")
def in_flight():
    return msgpack.unpackb(lzma.decompress(FIXTURE.with_name("format_1_in_flight.msgpack.xz").read_bytes()))


def load(url, in_flight):
    Bus(url).run(
        [tuple(word.decode() if at == 1 else word for at, word in enumerate(one)) for one in in_flight["commands"]]
    )


def by_identity(lines):
    return {identity(row): row for row in map(orjson.loads, lines)}


@pytest.mark.parametrize("nodes", [1, 3])
def test_a_worker_takes_up_the_batches_between_the_stages(tmp_path, in_flight, working, publish, nodes):
    with servers(tmp_path, nodes) as started:
        load(started.url, in_flight)
        reader = Reader(Bus(started.url))
        with pytest.raises(Unavailable, match="until a worker has upgraded it"):
            reader.changes()
        with working(started.url):
            publish(started.url, in_flight["following"])
        assert in_flight["counts"].items() <= reader.status().counts.items()
        now = {name: by_identity(lines) for name, lines in stored_lines(started.url).items()}
    expected = by_identity(in_flight["final"])
    assert now["tracks"].keys() == expected.keys() and len(expected) > len(in_flight["stored"]["tracks"]) + 50
    for one, row in expected.items():
        sigmas_m = [np.sqrt(np.trace(np.array(each["covariance"])[:3, :3])) for each in (row, now["tracks"][one])]
        assert math.dist(row["position_m"], now["tracks"][one]["position_m"]) < sigmas_m[0]
        assert sigmas_m[1] == pytest.approx(sigmas_m[0], rel=0.3)


def contents(url):
    """But for the number of commits."""
    commands = dump(url)
    states = [dict(zip(one[2::2], one[3::2], strict=True)) | {b"commits": 0} for one in commands if b":state" in one[1]]
    hashes = [
        sorted(zip(one[2::2], one[3::2], strict=True))
        for one in commands
        if one[0] == "HSET" and b":state" not in one[1]
    ]
    return states, hashes, [one for one in commands if one[0] in ("XADD", "ZADD")]


def test_an_upgrade_that_dies_after_every_commit_ends_with_the_same_bytes(redis_url, in_flight, monkeypatch):
    load(redis_url, in_flight)
    upgrading.upgrade(Bus(redis_url))
    expected, now = contents(redis_url), {name: by_identity(lines) for name, lines in stored_lines(redis_url).items()}
    for name, lines in in_flight["stored"].items():
        assert lines and all(row.items() <= now[name][one].items() for one, row in by_identity(lines).items())
    sizes = [len(one[3]) + 100 for one in expected[2] if one[1].split(b":")[2] in (b"rows", b"biases", b"opinions")]
    assert Reader(Bus(redis_url)).status().history_bytes == sum(sizes)

    def commit_and_die(lease, operations, commit=Lease.commit):
        commit(lease, operations)
        raise SystemExit

    Bus(redis_url).node().flushall()
    load(redis_url, in_flight)
    monkeypatch.setattr(Lease, "commit", commit_and_die)
    monkeypatch.setattr(upgrading, "COMMIT_BYTES", 1)
    monkeypatch.setattr(upgrading, "PAGE_CHUNKS", 3)
    deaths = 0
    while Bus(redis_url).is_upgrading():
        try:
            upgrading.upgrade(Bus(redis_url))
        except SystemExit:
            deaths += 1
    assert deaths > 50 and contents(redis_url) == expected


def test_it_waits_for_a_worker_of_the_earlier_release(redis_url, in_flight):
    load(redis_url, in_flight)
    bus, tries = Bus(redis_url), itertools.count()
    earlier = Lease(bus, "track-1", "earlier", 60)
    assert earlier.take() and bus.is_upgrading()
    before = contents(redis_url)
    upgrading.upgrade(bus, lambda: next(tries) == 2)
    assert bus.is_upgrading() and contents(redis_url) == before
    threading.Timer(0.3, earlier.release).start()
    upgrading.upgrade(bus)
    assert Reader(bus).status().tracks == 2


def test_a_damaged_checkpoint_is_named(redis_url, in_flight):
    load(redis_url, in_flight)
    Bus(redis_url).call("HSET", key("track-0", "shelf"), "track/1", b"\x92\x01\xc1")
    with pytest.raises(UserError, match="track-0 is damaged"):
        upgrading.upgrade(Bus(redis_url))
