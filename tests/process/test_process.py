import json
import os
import subprocess
import sys

import numpy as np
import pytest

from boresight import UserError, process
from boresight.simulation.satellite import messages, simulate

ROW_FILES = ("tracks.jsonl", "sensor_tracks.jsonl", "biases.jsonl")


@pytest.fixture(scope="module")
def sent():
    return list(messages(simulate("pair", {"duration_s": 200, "gravity_degree": 20, "sensors.field_deg": 2.0})))


@pytest.fixture(scope="module")
def clean(sent, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return process(write(folder / "in.jsonl", sent), folder / "out", smooth=True, sightings=True)


def write(path, lines):
    path.write_text("".join((line if isinstance(line, str) else json.dumps(line)) + "\n" for line in lines))
    return path


def contents(folder):
    return [(folder / name).read_bytes() for name in ROW_FILES]


def boresight(*arguments, **environment):
    command = [sys.executable, "-m", "service", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)


def test_the_files_hold_the_rows_that_are_promised(clean):
    tracks, biases = clean.rows("tracks"), clean.rows("biases")
    assert clean.summary == json.loads((clean.out / "summary.json").read_text())
    assert clean.summary["counts"] == {"frames": 400, "duplicates": 0, "late": 0, "rejected": 0}
    assert len(biases) == len(clean.rows("sightings")) == 400
    assert len(clean.rows("smoothed")) == 200 >= len(tracks) > 190
    assert [row["time"] for row in tracks] == sorted({row["time"] for row in tracks})
    assert len({row["sensor_id"] for row in clean.rows("sensor_tracks")}) == 2
    assert {"track_confirmed", "lock_acquired"} <= {event["kind"] for event in clean.rows("events")}
    for row in tracks + biases:
        covariance = np.array(row["covariance"])
        assert (covariance == covariance.T).all() and np.linalg.eigvalsh(covariance).min() > 0
    assert not [path for path in clean.out.iterdir() if path.name.startswith(".")]


def test_a_pass_stored_at_the_end_or_in_its_own_file_gives_the_same_files(sent, clean, tmp_path, monkeypatch):
    monkeypatch.setattr("boresight.pipeline.process.SMALLEST_BATCH", 32)
    stored = [message for message in sent if message["sensor_id"] == sent[0]["sensor_id"]]
    others = [message for message in sent if message["sensor_id"] != sent[0]["sensor_id"]]
    appended = process(write(tmp_path / "one.jsonl", others + stored), tmp_path / "one")
    merged = process([write(tmp_path / "a.jsonl", others), write(tmp_path / "b.jsonl", stored)], tmp_path / "two")
    assert contents(appended.out) == contents(merged.out) == contents(clean.out)
    assert appended.rows("events") == clean.rows("events")


def test_integers_and_floats_give_the_same_rows(sent, tmp_path):
    def rounded(kind):
        return [
            m | {"position_m": [kind(round(x)) for x in m["position_m"]]} if m["type"] == "osm" else m for m in sent
        ]

    runs = [process(write(tmp_path / "in.jsonl", rounded(kind)), tmp_path / kind.__name__) for kind in (int, float)]
    assert runs[0].rows() and contents(runs[0].out) == contents(runs[1].out)


def test_bad_lines_are_named_and_the_good_ones_still_count(sent, clean, tmp_path):
    bad = ["{broken", sent[9] | {"position_m": [7000, 0, 0]}, sent[9] | {"sensor_id": "stranger"}]
    path = write(tmp_path / "in.jsonl", sent[:50] + bad + sent[50:])
    done = boresight("process", path, "--out", tmp_path / "out")
    assert done.returncode == 1
    assert f"{path}:51: " in done.stderr
    assert f"{path}:52: position_m: " in done.stderr and f"{path}:53: sensor_id: " in done.stderr
    assert "400 used" in done.stdout and "3 rejected" in done.stdout
    assert contents(tmp_path / "out") == contents(clean.out)


def test_radars_count_as_sensors_and_no_stars_are_told_of(tmp_path):
    site = {"latitude_deg": 60, "longitude_deg": 20, "height_m": 0}
    radar = {"type": "sensor", "kind": "radar", "sensor_id": "r", "site": site, "range_noise_m": 10}
    echo = {"type": "echo", "sensor_id": "r", "time": "2026-03-14T09:00:00Z", "range_m": 1e6, "object_id": "a"}
    done = boresight("process", write(tmp_path / "in.jsonl", [radar, echo, echo]), "--out", tmp_path / "out")
    assert done.stdout.splitlines()[:2] == ["Frames: 1 used, 1 duplicate, 0 late, 0 rejected", "Sensors: 1"]


def test_settings_come_from_the_environment_too(sent, clean, tmp_path):
    path = write(tmp_path / "in.jsonl", sent)
    assert boresight("process", path, BORESIGHT_OUT=str(tmp_path / "out"), BORESIGHT_FILTER="ukf").returncode == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["settings"]["filter"] == "ukf"
    last = json.loads((tmp_path / "out" / "tracks.jsonl").read_text().splitlines()[-1])
    assert 0 < np.linalg.norm(np.subtract(last["position_m"], clean.rows()[-1]["position_m"])) < 5


def test_an_empty_input_spares_an_earlier_run_and_a_real_one_replaces_all_of_it(sent, tmp_path):
    out = process(write(tmp_path / "in.jsonl", sent[:60]), tmp_path / "out", smooth=True).out
    before = contents(out)
    with pytest.raises(UserError, match="no messages"):
        process(write(tmp_path / "in.jsonl", []), out)
    assert contents(out) == before != [b"", b"", b""]
    process(write(tmp_path / "in.jsonl", sent[:2]), out)
    assert contents(out) == [b"", b"", b""] and not (out / "smoothed.jsonl").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"filter": "pf"}, "filter: 'pf' is not one of ekf, ukf"),
        ({"max_lateness_s": float("nan")}, "max_lateness_s"),
        ({"catalog": "nowhere.tle"}, "nowhere.tle"),
    ],
)
def test_what_cannot_run_says_why(sent, tmp_path, options, cause):
    with pytest.raises(UserError, match=cause):
        process(write(tmp_path / "in.jsonl", sent), tmp_path / "out", **options)


def test_a_missing_file_is_one_line_and_status_2(tmp_path):
    done = boresight("process", tmp_path / "missing.jsonl", "--out", tmp_path / "out")
    assert (done.returncode, done.stderr) == (2, f"boresight: {tmp_path / 'missing.jsonl'}: no such file or folder\n")


def test_every_help_has_an_example_and_loads_nothing_heavy():
    script = """
import sys, typer.main
from service.cli import app
commands = typer.main.get_command(app).commands
print(sorted(name for name, command in commands.items() if "Example" not in command.help))
print(sorted({"numpy", "numba", "fastapi", "redis", "scipy"} & set(sys.modules)), len(commands) >= 9)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n[] True\n"


def test_results_inside_the_input_folder_are_not_read_as_messages(clean):
    again = process(clean.out.parent, clean.out.parent / "again")
    assert again.summary["counts"] == clean.summary["counts"]
