import gzip
import json
import os
import re
import signal
import subprocess
import sys
import time

import httpx
import pytest

from boresight.client import Client
from boresight.pipeline.process import process
from boresight.simulation.pacing import paced
from boresight.simulation.satellite import simulate, write_files
from service.cli import main

SHORT = ("pair", "--set", "duration_s=200")


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a command in this process, and gives its status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["boresight", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code, *capsys.readouterr()

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


def test_simulate_process_and_score(run, tmp_path):
    assert run("simulate", *SHORT, "--seed", 4, "--out", tmp_path / "sky")[0] == 0
    process(tmp_path / "sky", tmp_path / "results")
    status, out, _ = run("score", tmp_path / "sky", tmp_path / "results", "--skip-s", 100, "--json")
    tracks, biases = (json.loads(out)[section] for section in ("tracks", "biases"))
    assert (status, tracks["tracks"], tracks["false_tracks"], tracks["rows"], biases["rows"]) == (0, 1, 0, 100, 200)
    assert tracks["median_error_m"] < 100
    assert "median_error_m" in run("score", tmp_path / "sky", tmp_path / "results")[1]

    lines = (tmp_path / "results" / "tracks.jsonl").read_text().splitlines()
    lines[2] = lines[2].replace('"covariance"', '"spread"')
    (tmp_path / "results" / "tracks.jsonl").write_text("\n".join(lines))
    status, _, errors = run("score", tmp_path / "sky", tmp_path / "results")
    assert status == 2
    assert "tracks.jsonl:3: covariance" in errors


def test_files_are_the_same_bytes_each_time_and_truth_has_the_documented_fields(tmp_path):
    for folder in ("one", "two"):
        assert write_files(simulate("pair", {"duration_s": 20}), tmp_path / folder) == 42
    for name in ("messages.jsonl.gz", "truth.jsonl.gz"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
    with gzip.open(tmp_path / "one" / "truth.jsonl.gz") as lines:
        assert {" ".join(json.loads(line)) for line in lines} == {
            "type object_id time position_m velocity_mps",
            "type sensor_id time azimuth_rad elevation_rad roll_rad clock_s",
        }


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["simulate"], "one of --out DIR and --to URL"),
        (["simulate", "--to", "somewhere"], "--to: must begin with"),
        (["simulate", "--out", "x", "--set", "groups"], "NAME=VALUE"),
        (["simulate", "--out", "x", "--set", "sensors.pointing=sideways"], "sensors.pointing: must be 'follow' or"),
        (["simulate", "--to", "somewhere", "--speed", "nan"], "--speed"),
        (["score", ".", "."], "holds no tracks.jsonl"),
        (["demo", "--speed", "0"], "--speed"),
    ],
)
def test_a_mistake_gets_one_line(arguments, complaint, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, errors = run(*arguments)
    assert (status, errors.count("\n")) == (2, 1)
    assert complaint in errors


def test_pacing_sends_nothing_early_and_stops_when_told():
    due, began, sent = [(second, {}) for second in range(5)], time.monotonic(), []
    for batch in paced(due, lambda seconds: seconds / 20):
        assert time.monotonic() - began >= batch[-1][0] / 20
        sent += batch
    assert sent == due
    assert list(paced(due, lambda seconds: 100.0 * seconds, lambda _: True)) == [due[:1]]


def test_the_gateway_and_redis_get_the_same_messages(run, service):
    with Client(service.url) as client:
        for url, duplicates in ((service.url, 0), (service.redis_url, 400)):
            assert run("simulate", *SHORT, "--to", url, "--speed", 1000, "--flush")[0] == 0
            counts = client.status().counts
            assert (counts.frames, counts.duplicates + counts.late, counts.rejected) == (400, duplicates, 0)
        assert [track.object_id for track in client.tracks()] == ["object-1"]


def processes_that_mention(text):
    listing = subprocess.run(["ps", "axeww", "-o", "pid,command"], capture_output=True, text=True, check=True).stdout
    return [line.split()[0] for line in listing.splitlines() if text in line]


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_demo_tracks_and_leaves_nothing_behind(stop, tmp_path):
    out, errors, scratch = tmp_path / "out.txt", tmp_path / "errors.txt", tmp_path / "scratch"
    scratch.mkdir()
    with out.open("w") as out_file, errors.open("w") as error_file:
        command, variables = (
            [sys.executable, "-m", "service", "demo", "--port", "0", "--speed", "300"],
            os.environ | {"TMPDIR": str(scratch)},
        )
        demo = subprocess.Popen(command, stdout=out_file, stderr=error_file, env=variables, start_new_session=True)
    try:
        url = wait_for(lambda: re.search(r"curl (\S+)", out.read_text()), 120)[1]
        assert len(processes_that_mention(str(scratch))) >= 4
        if stop == signal.SIGINT:
            row = r"object-\d +[\d.,]+ +([\d.,]+) +([\d.,]+)"
            shown = wait_for(lambda: "burned" in (text := out.read_text()) and re.findall(row, text)[-3:], 300)
            raw, corrected = ([float(pair[side].replace(",", "")) for pair in shown] for side in (0, 1))
            assert sum(corrected) < sum(raw) / 20
            names = [track["object_id"] for track in httpx.get(url, trust_env=False).json()["tracks"]]
            assert names == [None] * 4 + [f"upper-object-{number}" for number in range(1, 6)]
            assert "upper-object-6 was discovered as trk.1" in out.read_text()
            pointed, found = map(int, re.findall(r"(\d+) times, and (\d+) found", out.read_text())[-1])
            assert found > 0.9 * pointed > 20
            os.killpg(demo.pid, stop)  # as a terminal does
        else:
            demo.send_signal(stop)
        assert demo.wait(60) == 0
    finally:
        demo.kill()
    # What only the demo needs may still have to be compiled.
    assert [line for line in errors.read_text().splitlines() if "Compiling for this machine" not in line] == []
    assert processes_that_mention(str(scratch)) == []
    assert list(scratch.iterdir()) == []
