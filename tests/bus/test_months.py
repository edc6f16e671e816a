"""Backups, replays of the archive, and what must not grow."""

import io
import random
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import orjson
import pytest

from benchmarks.driving import Caller, bodies, differing, send, simulated_lines, stored_lines, written_lines
from benchmarks.servers import servers, wait_until
from boresight.batches import Results
from boresight.errors import UserError
from boresight.formats.archive import pack_archive
from boresight.formats.journal import JOURNAL, Note, pack_note, read_journal
from boresight.pipeline.process import process
from boresight.records import TRACK_ROW, key_of
from boresight.settings import Filter, Settings
from boresight.simulation.satellite import messages, simulate
from schemas.backup import BackupReader, BackupWriter, Manifest
from service.backups import restore_backup, take_backup
from workers.bus import archiving, names
from workers.bus.backup import Page
from workers.bus.connection import Bus
from workers.bus.layout import key
from workers.bus.lease import Lease
from workers.bus.publisher import Publisher
from workers.bus.reader import Reader
from workers.bus.storing import store


def boresight(*words):
    return subprocess.run([sys.executable, "-m", "service", *map(str, words)], capture_output=True, text=True)


def idle(url):
    wait_until(lambda: not Bus(url).snapshot().backlog())


def test_a_backup_under_load_restored_and_sent_the_rest_gives_the_same_rows(tmp_path, case, start_service):
    first, accepted, stop = start_service(data=tmp_path / "first"), [], threading.Event()

    def load():
        with closing(Caller(first.url)) as caller:
            for body in bodies(case.lines[300:], 2):
                accepted.append(caller.post(body)["accepted"])
                if stop.wait(0.01):
                    return

    with closing(Caller(first.url)) as caller:
        caller.post(b"\n".join(case.lines[:300]))
    idle(first.redis_url)
    (sender := threading.Thread(target=load)).start()
    wait_until(lambda: len(accepted) > 10)
    before = 300 + sum(accepted)
    done = boresight("backup", "--data", tmp_path / "first", "--out", tmp_path / "backup")
    stop.set()
    sender.join()
    assert done.returncode == 0 and 300 + sum(accepted) > before, done.stderr
    assert (tmp_path / "backup").stat().st_mode & 0o077 == 0
    send(first.url, case.lines[before:])
    assert not differing(stored_lines(first.redis_url), case.rows)

    assert "not empty" in boresight("restore", tmp_path / "backup", "--data", tmp_path / "first").stderr
    assert boresight("restore", tmp_path / "backup", "--data", tmp_path / "second").returncode == 0
    # A stopped service's folder can be backed up too.
    take_backup(tmp_path / "second", tmp_path / "again")
    restore_backup(tmp_path / "again", tmp_path / "third")
    third = start_service(data=tmp_path / "third")
    assert send(third.url, case.lines[before:])["counts"]["frames"] == case.counts["frames"]
    assert not differing(stored_lines(third.redis_url), case.rows)


def test_a_clusters_backup_carries_on_elsewhere_with_its_archive(
    tmp_path, redis_url, case, working, publish, monkeypatch
):
    monkeypatch.setattr(archiving, "FILE_EVERY_S", 0)
    with servers(tmp_path / "cluster", 3) as nodes, working(nodes.url):
        publish(nodes.url, case.lines[:400], flush=False)
        wait_until(lambda: list(tmp_path.glob("archive/calibrate-*/*")))
        publish(nodes.url, case.lines[400:700], 20, flush=False)
        assert take_backup(tmp_path, tmp_path / "backup", nodes.url).archived
        with pytest.raises(UserError, match="needs an empty server"):
            restore_backup(tmp_path / "backup", tmp_path / "refused", nodes.url)
        assert not list((tmp_path / "refused").iterdir())
    restore_backup(tmp_path / "backup", tmp_path / "restored", redis_url)
    (tmp_path / "archive").rename(tmp_path / "lost")
    (tmp_path / "restored" / "archive").rename(tmp_path / "archive")
    with working(redis_url):
        publish(redis_url, case.lines[700:])
    replayed = process(tmp_path / "archive", tmp_path / "out")
    assert replayed.summary["counts"] == case.counts
    assert not differing(stored_lines(redis_url), case.rows) and not differing(written_lines(replayed.out), case.rows)


def small_backup(archived=(), pages=()):
    with closing(BackupWriter(file := io.BytesIO())) as writer:
        writer.add_records(pages)
        writer.add_manifest(Manifest(2, "2026-03-14T09:00:00Z", {"format": b"1", "partitions": b"4"}, list(archived)))
    return file.getvalue()


def mutations(whole, count):
    chance = random.Random(7)
    for _ in range(count):
        data = bytearray(whole[: chance.choice([len(whole), len(whole), chance.randrange(1, len(whole))])])
        data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
        yield data


def test_a_damaged_backup_or_journal_is_read_rightly_or_refused(tmp_path):
    pages, path = [Page("SET", "boresight:a", [b"1" * 40]), Page("SADD", "boresight:b", [b"2"])], tmp_path / "file"
    for data in mutations(small_backup(pages=pages), 1000):
        path.write_bytes(data)
        try:
            with closing(BackupReader(path)) as reader:
                assert list(reader.records(Page)) == pages
        except UserError as error:
            assert str(error).startswith(f"{path}: is damaged")
    note = Note({"calibrate-0": 5}, 1, catalog=b"elements")
    for data in mutations(pack_archive([pack_note(note)], JOURNAL), 1000):
        path.write_bytes(data)
        try:
            assert list(read_journal(path)) in ([note], [])
        except UserError as error:
            assert str(error).startswith(f"{path}: ")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"archived": ["../../elsewhere/1.archive"]}, "no part of an archive"),
        ({"pages": [["FLUSHALL", "boresight:a", []]]}, "is damaged"),
        ({"pages": [["SET", "another", [b"1"]]]}, "not the service's"),
    ],
)
def test_a_backup_can_write_only_the_services_own_files_and_keys(tmp_path, content, cause):
    (tmp_path / "backup").write_bytes(small_backup(**content))
    with pytest.raises(UserError, match=cause):
        restore_backup(tmp_path / "backup", tmp_path / "data")
    assert not list(tmp_path.glob("data/*"))


def test_a_replay_has_the_catalogs_settings_and_flushes_that_the_service_had(tmp_path, redis_url, working, publish):
    simulation = simulate("survey", {"duration_s": 120, "objects.count": 1500})
    lines, publisher = [orjson.dumps(message) for message in messages(simulation)], Publisher(Bus(redis_url))
    entries, third = simulation.catalog.splitlines(keepends=True), len(lines) // 3
    publisher.set_catalog("".join(entries[: len(entries) // 2]).encode(), "half")
    with working(redis_url, settings=Settings(max_lateness_s=2)):
        publish(redis_url, lines[:third], 1000)
        publisher.set_catalog(simulation.catalog.encode(), "whole")
        publish(redis_url, lines[third : 2 * third], 1000)
    with working(redis_url, settings=Settings(Filter.UKF, max_lateness_s=2)):
        publish(redis_url, lines[2 * third :], 1000)
    stored, replayed = stored_lines(redis_url), process(tmp_path / "archive", tmp_path / "out")
    assert len({row["object_id"] for row in replayed.rows()} - {None}) > 3
    assert not differing(written_lines(replayed.out), stored) and replayed.problems == []
    assert replayed.summary["settings"]["filter"] == "ukf"

    bare = process(sorted(tmp_path.glob("archive/calibrate-*")), tmp_path / "bare")
    assert differing(written_lines(bare.out), stored) and "journal was not given" in bare.problems[-1]


def test_old_files_of_the_archive_go_but_not_the_catalog_in_force(tmp_path, redis_url, case, working, publish):
    partition = Bus(redis_url).layout.of_sensor(orjson.loads(case.lines[0])["sensor_id"])
    endings = ["1-1-settings", "2-2-catalog", "3-3-catalog", "4-4", "5-5"]
    old = [tmp_path / "archive" / JOURNAL / f"20200101T000000Z-{ending}.archive" for ending in endings]
    old += [tmp_path / "archive" / partition / f"20200101T000000Z-{ending}.archive" for ending in ("9-9", "10-10")]
    for path in old:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    with working(redis_url, archive_days=30):
        publish(redis_url, case.lines[:50])
    assert [path.exists() for path in old] == [True, False, True, False, True, False, True]


def test_names_level_off_and_every_stored_row_keeps_its_own(redis_url, monkeypatch):
    monkeypatch.setattr(names, "SPARE_NAMES", 10)
    bus = Bus(redis_url, partitions=1)
    lease, sizes = Lease(bus, "track-0", "me", 60), []
    lease.take()
    bus.call("HSET", key("calibrate-0", "sensors"), key_of("camera"), b"\x80")
    # As format 1 left them.
    bus.call("HSET", key("track-0", "names"), key_of("25544"), "25544", key_of("trk.0"), "trk.0")
    assert names.adopt_names(lease, bus.snapshot()) and not names.adopt_names(lease, bus.snapshot())
    for number in range(1, 300):
        ids = [f"trk.{number}", f"first-{number}", f"second-{number}", "camera", f"unconfirmed-{number}"]
        rows = np.zeros(2, TRACK_ROW)
        rows["track"], rows["seen_by"], rows["time_ns"] = key_of(ids[0]), key_of("camera"), [1, 2]
        rows["object"] = key_of(ids[1]), key_of(ids[2])
        lease.commit(list(store("track-0", Results(tracks=rows, names={key_of(one): one for one in ids}), 1e9, 5)))
        names.prune_names(lease, bus.snapshot())
        sizes.append(sum(bus.run([("HLEN", key("track-0", "names")), ("SCARD", key("track-0", "objects"))])))
        oldest = max(1, number - 4)
        wanted = {f"trk.{oldest}", f"first-{oldest}", f"second-{oldest}", "camera"}
        assert set(Reader(bus).track_history(f"trk.{oldest}").names.values()) == wanted
    assert max(sizes[150:]) <= max(sizes[:150]) < 130
    changes = Reader(bus).changes()
    assert len(changes.removed) == 5 and set(changes.removed) <= changes.names.keys()
    assert bus.call("HMGET", key("track-0", "names"), key_of("25544"), key_of("trk.0")) == [b"25544", None]


def test_sensors_past_the_limit_are_not_described_in_every_later_file(redis_url, working, publish):
    sensor = orjson.loads(simulated_lines("pair", {"duration_s": 1})[0])
    with working(redis_url, settings=Settings(max_sensors=2)):
        publish(redis_url, [orjson.dumps(sensor | {"sensor_id": f"s{number}"}) for number in range(100)])
    bus = Bus(redis_url)
    assert bus.run([("HLEN", key(name, "described")) for name in bus.layout.calibrate]) == [2] * 4
