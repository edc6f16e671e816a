"""A full disk is named. The refusals are the system's and SQLite's own."""

import os
import sqlite3

import orjson
import pytest

from boresight import UserError, process
from boresight.files.disk import naming_full_disk
from boresight.pipeline import spool
from tests.stars.driving import frame, sensor


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs the device that is always full")
def test_process_names_the_disk_and_keeps_earlier_results(tmp_path, monkeypatch):
    (tmp_path / "pass.jsonl").write_bytes(b"\n".join(map(orjson.dumps, [sensor(), frame(0)])))
    out = process(tmp_path / "pass.jsonl", tmp_path / "out").out
    before, append = {path: path.read_bytes() for path in out.iterdir()}, spool.Spool.append

    def append_to_full_disk(self, *arguments):
        self._path.unlink()
        self._path.symlink_to("/dev/full")
        append(self, *arguments)

    monkeypatch.setattr(spool.Spool, "append", append_to_full_disk)
    with pytest.raises(UserError, match=r"the disk mounted at .* is full"):
        process(tmp_path / "pass.jsonl", out)
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_so_does_a_checkpoint_with_no_room(tmp_path):
    database = sqlite3.connect(tmp_path / "shelf")
    database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(UserError, match="is full"), naming_full_disk(tmp_path):
        database.execute("CREATE TABLE checkpoint (key)")
    database.close()
