import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from benchmarks.driving import ResultLines, simulated_lines, written_lines
from boresight.formats.decode import validate_body
from boresight.pipeline.process import process
from boresight.settings import Settings
from workers.bus.capacity import Capacity
from workers.bus.connection import Bus
from workers.bus.options import WorkerOptions
from workers.bus.publisher import Publisher
from workers.bus.worker import Worker


@dataclass(frozen=True)
class Case:
    path: Path
    lines: list[bytes]
    rows: ResultLines
    counts: dict[str, int]


@pytest.fixture(scope="session")
def make_case(tmp_path_factory):
    """Messages, with the rows and counts that `process` gives for them."""

    def make(lines, **options):
        folder = tmp_path_factory.mktemp("case")
        (folder / "messages.jsonl").write_bytes(b"\n".join(lines))
        run = process(folder / "messages.jsonl", folder / "out", **options)
        return Case(folder / "messages.jsonl", lines, written_lines(run.out), run.summary["counts"])

    return make


@pytest.fixture(scope="session")
def case(make_case):
    """Three pairs out of step, with disorder, repeats, cues, and a clock that the objects must calibrate."""
    sensors = {"in_step": False, "disorder_s": 3, "repeated_share": 0.02}
    sensors["only"] = {"2": {"clock_sigma_s": 0.02, "bias": {"clock_s": 0.01}}}
    made = make_case(simulated_lines("pair", {"groups": 3, "duration_s": 200, "sensors": sensors, "objects.cue": {}}))
    assert len(made.rows["tracks"]) > 1000 and made.counts["duplicates"]
    return made


@pytest.fixture
def working(tmp_path, monkeypatch):
    """A real worker in a thread, which starts much sooner than one in a process."""
    # Some tests break a stage on purpose, and mean it for their messages only.
    monkeypatch.setattr("workers.bus.worker.warm_up", lambda: None)

    @contextmanager
    def run(url, name="worker", settings=None, lease_s=5.0, **capacity):
        options = WorkerOptions(name, tmp_path / "archive", settings or Settings(), Capacity(**capacity), lease_s)
        worker = Worker(Bus(url), options)
        thread = threading.Thread(target=worker.run, daemon=True)
        thread.start()
        try:
            yield worker
            assert thread.is_alive()
        finally:
            worker.stopping = True
            thread.join(60)

    return run


@pytest.fixture(scope="session")
def publish():
    def publish(url, lines, size=200, flush=True):
        publisher = Publisher(Bus(url))
        for start in range(0, len(lines), size):
            accepted, rejected = validate_body(b"\n".join(lines[start : start + size]), "application/x-ndjson")
            assert not rejected
            publisher.publish(accepted)
        assert not flush or publisher.flush(120)

    return publish
