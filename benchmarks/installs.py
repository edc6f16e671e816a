"""Installs the last commit from a wheel and from a git URL, and runs `process`, `solve` and `demo` from each.

    python -m benchmarks.installs [--cold]

Each install has a new venv outside the checkout, no PYTHONPATH, and the newest dependencies that pyproject.toml allows.
With `--cold` each also compiles its own kernels, as on a new machine. Exit status 1 means that a step failed.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

ROOT = Path(__file__).resolve().parent.parent
PATIENCE_S = 600


@contextmanager
def timed(name: str) -> Iterator[None]:
    began = time.monotonic()
    yield
    print(f"  {name:<8} ran in {time.monotonic() - began:.0f} s", flush=True)


class Install:
    """A new venv in an empty folder."""

    def __init__(self, folder: Path, cold: bool) -> None:
        folder.mkdir()
        self.folder, self.python, self.boresight = folder, folder / "venv/bin/python", folder / "venv/bin/boresight"
        self.environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        if cold:
            self.environment["BORESIGHT_CACHE"] = str(folder / "kernels")
        self.run(sys.executable, "-m", "venv", "venv")

    def run(self, *command: str | Path) -> str:
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True, timeout=PATIENCE_S
        )
        if done.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    def check(self, source: str) -> None:
        with timed("install"):
            self.run(self.python, "-m", "pip", "install", f"boresight[images] @ {source}")
        if not self.run(self.python, "-c", "import boresight; print(boresight.__file__)").startswith(str(self.folder)):
            sys.exit("boresight was imported from outside the venv")
        self.run(self.boresight, "simulate", "images", "--set", "duration_s=60", "--out", "sky")
        with timed("process"):
            self.run(self.boresight, "process", "sky/messages.jsonl.gz", "--out", "results")
        if not (self.folder / "results/tracks.jsonl").stat().st_size:
            sys.exit("process gave no track")
        self.run(self.boresight, "simulate", "images", "--set=duration_s=5", "--set=sensors.field_deg=8", "--out=wide")
        with timed("solve"):  # it exits with 1 if any image is not solved
            self.run(self.boresight, "solve", "wide/images", "--field-deg", "8", "--out", "plates")
        with timed("demo"):
            self.check_demo()

    def check_demo(self) -> None:
        log = self.folder / "demo.log"
        with log.open("w") as output:
            command = [self.boresight, "demo", "--port", "0"]
            demo = subprocess.Popen(command, cwd=self.folder, env=self.environment, stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + PATIENCE_S
            while not shows_a_track(log.read_text()):
                if demo.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"the demo showed no track:\n{log.read_text()}")
                time.sleep(1)
        finally:
            demo.terminate()
            demo.wait(PATIENCE_S)


def shows_a_track(printed: str) -> bool:
    """Whether the demo that printed this serves its dashboard, and has a track."""
    if not (address := re.search(r"http://127\.0\.0\.1:\d+", printed)):
        return False
    fetch = build_opener(ProxyHandler({})).open
    try:
        for path in ("/", "/static/main.js", "/static/shared/plot.js", "/docs"):
            fetch(address[0] + path, timeout=60).close()
        with fetch(address[0] + "/v1/tracks", timeout=60) as reply:
            return bool(json.load(reply)["tracks"])
    except OSError:
        return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cold", action="store_true")
    cold = parser.parse_args().cold
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
    url = f"git+file://localhost{ROOT}@{commit}"  # an older pip refuses a URL with no host
    with tempfile.TemporaryDirectory() as scratch:
        print(f"From a wheel of {commit[:7]}", flush=True)
        install = Install(Path(scratch).resolve() / "wheel", cold)
        install.run(install.python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "dist", url)
        install.check(next(install.folder.glob("dist/*.whl")).as_uri())
        print(f"From {url}", flush=True)
        Install(Path(scratch).resolve() / "git", cold).check(url)


if __name__ == "__main__":
    main()
