"""`process` beside the last release. The two take turns, each in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.driving import THIS_CHECKOUT

LAST_RELEASE = "62dacbf"

_RUNNER = """
import importlib, sys, time
from service import process
process(sys.argv[1], sys.argv[2])
package = "boresight.pipeline" if "boresight.pipeline" in sys.modules else "workers"
importlib.import_module(package + ".warm_up").collect_garbage_seldom()  # as the command does
print(flush=True)
for _ in sys.stdin:
    began, cpu = time.perf_counter(), time.process_time()
    process(sys.argv[1], sys.argv[2])
    print(time.perf_counter() - began, time.process_time() - cpu, flush=True)
"""
_GO_BETWEEN = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def released_source(folder: Path) -> Path:
    if not folder.is_dir():
        archive = subprocess.run(["git", "archive", LAST_RELEASE], cwd=THIS_CHECKOUT, capture_output=True)
        if archive.returncode:
            sys.exit(f"this needs a git clone whose history has {LAST_RELEASE}: {archive.stderr.decode().strip()}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def process_times(release: Path, messages: Path, rounds: int) -> list[list[list[float]]]:
    """For each round, for this checkout and the release: seconds by the clock and of CPU, start-up aside."""
    with _runner(THIS_CHECKOUT, messages) as now, _runner(release, messages) as then:
        return [[list(map(float, _answer(runner).split())) for runner in (now, then)] for _ in range(rounds)]


def run_command(checkout: Path, arguments: list, cold: bool = False) -> tuple[float, float]:
    """Wall seconds and peak megabytes. A small go-between starts it, as a child inherits its parent's peak."""
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, "-m", "service", *arguments]
    with tempfile.TemporaryDirectory() as empty:
        environment = _environment(checkout) | ({"BORESIGHT_CACHE": empty} if cold else {})
        began = time.perf_counter()
        peak_mb = float(subprocess.check_output(command, cwd=checkout, env=environment))
        return time.perf_counter() - began, peak_mb


def _environment(checkout: Path) -> dict[str, str]:
    """So that the processes which it starts run the same source."""
    return {**os.environ, "PYTHONPATH": str(checkout)}


@contextmanager
def _runner(checkout: Path, messages: Path) -> Iterator["subprocess.Popen[str]"]:
    with tempfile.TemporaryDirectory() as out:
        command, pipe = [sys.executable, "-c", _RUNNER, str(messages.resolve()), out], subprocess.PIPE
        with subprocess.Popen(
            command, cwd=checkout, env=_environment(checkout), stdin=pipe, stdout=pipe, text=True
        ) as runner:
            assert runner.stdout
            runner.stdout.readline()  # it is ready
            yield runner


def _answer(runner: "subprocess.Popen[str]") -> str:
    assert runner.stdin and runner.stdout
    print(file=runner.stdin, flush=True)
    return runner.stdout.readline()
