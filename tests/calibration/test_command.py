import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from boresight.calibration.run import calibrate
from boresight.errors import UserError
from boresight.pipeline.process import process
from tests.calibration.files import camera_messages, read_lines, telescope_under, write_lines, write_oem, write_tdm
from tests.calibration.geometry import OBJECT, circular, path

BIAS = [3e-3, -2e-3, 2.5e-3]
ANGLES = ("azimuth_rad", "elevation_rad", "roll_rad")
NAVIGATION = {"G01": circular(20200, 55, 0, 20), "G02": circular(20200, 55, 0, 50), "G03": circular(20200, 55, 60, 0)}
SECONDS = np.arange(0.5, 300, 5)


@pytest.fixture(scope="module")
def biased():
    late = {"bias.clock_s": 0.05, "clock_sigma_s": 0.1}
    return camera_messages(**{"bias": {"constant_rad": BIAS, "constant_spread_rad": 0}, "only.2": late})


def last_error_m(run):
    row = [row for row in run.rows() if row["time"].endswith("04:58Z")][-1]
    return np.linalg.norm(row["position_m"] - path(OBJECT, [298])[0, :3])


def test_corrected_sensors_take_the_bias_out_through_the_gimbal(tmp_path, biased):
    found = calibrate(
        write_lines(tmp_path / "pass.jsonl", biased),
        tmp_path / "out",
        reference=write_oem(tmp_path / "o.oem", {"S": OBJECT}),
    )
    for sensor, clock_s in zip(found["sensors"], (0.0, 0.05), strict=True):
        assert [sensor[name] for name in ANGLES] == pytest.approx(BIAS, abs=6e-5)
        assert sensor["clock_s"] == pytest.approx(clock_s, abs=0.01)
        assert sensor["residual_rms_rad"] == pytest.approx(5e-5, rel=0.15)
        assert (sensor["used"] + sensor["rejected"], sensor["object_ids"]) == (150, ["S"])

    # With every sigma at zero the tracker may learn nothing itself, so only the correction can help it.
    def held(sensors):
        frames = [message for message in biased if message["type"] == "osm"]
        return [sensor | {"bias_sigma_rad": 0, "clock_sigma_s": 0} for sensor in sensors] + frames

    corrected = read_lines(tmp_path / "out" / "corrected-sensors.jsonl")
    run = process(write_lines(tmp_path / "corrected.jsonl", held(corrected)), tmp_path / "run")
    assert last_error_m(run) < 60
    again = calibrate(tmp_path / "corrected.jsonl", tmp_path / "again", reference=tmp_path / "o.oem")
    assert [sensor["residual_rms_rad"] for sensor in again["sensors"]] == pytest.approx([5e-5] * 2, rel=0.15)
    before = calibrate(write_lines(tmp_path / "raw.jsonl", held(biased[:2])), tmp_path / "raw")
    assert max(sensor["residual_rms_rad"] for sensor in before["sensors"]) > 2e-4
    assert any("follow a pattern" in note for note in before["notes"])


def test_the_command_names_bad_lines_and_keeps_ids_as_text(tmp_path, biased):
    name = "=<b>$1$</b>"
    lines = [message | {"sensor_id": name} if message["sensor_id"] == "sat-1a" else message for message in biased]
    lines[10] = lines[10] | {"position_m": [7000, 0, 0]}
    file = write_lines(tmp_path / "pass.jsonl", lines)
    done = subprocess.run(
        [sys.executable, "-m", "service", "calibrate", file, "--out", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert done.stderr.startswith(f"{file}:11: position_m")
    assert "sightings of 'object-1'" in done.stdout
    found = json.loads((tmp_path / "calibration.json").read_text())
    assert found["counts"]["rejected"] == 1
    for sensor in found["sensors"]:
        assert all(
            abs(sensor[angle] - true) < 4 * sensor["sigma"][angle] for angle, true in zip(ANGLES, BIAS, strict=True)
        )
    page = (tmp_path / "report.html").read_text()
    assert (page.count("<img"), name in page) == (2, False)
    with (tmp_path / "residuals.csv").open() as table:
        assert {row["sensor_id"] for row in csv.DictReader(table)} == {"'" + name, "sat-1b"}


def test_stars_calibrate_a_camera_and_unlabelled_objects_are_linked(tmp_path):
    lines = camera_messages(
        sees_stars=True, field_deg=2, noise_rad=1e-5, bias={"constant_rad": BIAS, "constant_spread_rad": 0}
    )
    for detection in (detection for line in lines for detection in line.get("detections", ())):
        detection.pop("object_id", None)
    for sensor in calibrate(write_lines(tmp_path / "pass.jsonl", lines), tmp_path)["sensors"]:
        assert [sensor[name] for name in ANGLES[:2]] == pytest.approx(BIAS[:2], abs=4e-6)
        assert min(sensor["star_frames"], sensor["used"]) > 50


@pytest.mark.parametrize(("state", "clock_s", "within_s"), [(NAVIGATION["G01"], -0.22, 0.02), (OBJECT, 12.0, 1e-3)])
def test_a_telescope_names_its_satellite_and_finds_its_clock_in_any_time_scale(tmp_path, state, clock_s, within_s):
    telescope = telescope_under(state, clock_sigma_s=1.0)
    sensor, results = write_lines(tmp_path / "dome.jsonl", [telescope]), []
    for scale, other in (("UTC", "GPS"), ("TAI", "UTC"), ("GPS", "TAI")):
        tdm = write_tdm(tmp_path / "night.tdm", telescope, state, SECONDS, label="03005A", scale=scale, clock_s=clock_s)
        oem = write_oem(tmp_path / "known.oem", NAVIGATION | {"G01": state}, other)
        results.append(calibrate([sensor, tdm], tmp_path / "out", reference=oem)["sensors"])
    assert results[0] == results[1] == results[2]
    (found,) = results[0]
    assert (found["object_ids"], found["used"]) == (["G01"], 60)
    assert found["clock_s"] == pytest.approx(clock_s, abs=within_s)
    assert found["residual_rms_rad"] == pytest.approx(5e-6, rel=0.15)

    corrected = read_lines(tmp_path / "out" / "corrected-sensors.jsonl")[0] | {"clock_sigma_s": 0}
    again = calibrate([write_lines(sensor, [corrected]), tdm], tmp_path / "out", reference=oem)
    assert again["sensors"][0]["residual_rms_rad"] == pytest.approx(found["residual_rms_rad"], rel=0.01)


def test_what_a_telescope_cannot_tell_is_said(tmp_path):
    state = NAVIGATION["G01"]
    telescope = telescope_under(state, clock_sigma_s=1.0, bias_sigma_rad=1e-3, thermal_sigma_rad=0)
    inputs = [
        write_lines(tmp_path / "dome.jsonl", [telescope]),
        write_tdm(tmp_path / "a.tdm", telescope, state, SECONDS[:20]),
    ]
    found = calibrate(inputs, tmp_path / "out", reference=write_oem(tmp_path / "known.oem", NAVIGATION))
    assert [[member["parameter"] for member in group] for group in found["undetermined"]] == [
        ["azimuth", "elevation", "clock"]
    ]
    assert "cannot tell apart the azimuth of 'dome'" in found["notes"][0]

    alone = calibrate(inputs, tmp_path / "out")
    assert (alone["sensors"][0]["used"], alone["sensors"][0]["residual_rms_rad"]) == (0, None)
    assert "no --reference was given" in alone["notes"][0]
    assert "known_bias" not in read_lines(tmp_path / "out" / "corrected-sensors.jsonl")[0]


def test_process_fuses_a_telescope_with_cameras_in_any_time_scale(tmp_path):
    cameras = write_lines(
        tmp_path / "cameras.jsonl", camera_messages(bias_sigma_rad=0, bias={"constant_spread_rad": 0})
    )
    telescope = telescope_under(OBJECT, clock_sigma_s=0.0)
    sensor = write_lines(tmp_path / "dome.jsonl", [telescope])
    runs = [
        process(
            [cameras, sensor, write_tdm(tmp_path / "a.tdm", telescope, OBJECT, SECONDS, scale=scale)], tmp_path / scale
        )
        for scale in ("UTC", "TAI", "GPS")
    ]
    assert runs[0].rows() == runs[1].rows() == runs[2].rows()
    assert len({row["track_id"] for row in runs[0].rows()}) == 1
    assert last_error_m(runs[0]) < 8
    fused, alone = (np.trace(run.rows()[-1]["covariance"]) for run in (runs[0], process(cameras, tmp_path / "alone")))
    assert fused < alone / 3


def test_a_telescope_is_calibrated_from_what_cameras_saw(tmp_path):
    cameras = write_lines(
        tmp_path / "cameras.jsonl", camera_messages(bias_sigma_rad=0, bias={"constant_spread_rad": 0})
    )
    telescope = telescope_under(OBJECT, clock_sigma_s=1.0)
    tdm = write_tdm(tmp_path / "a.tdm", telescope, OBJECT, SECONDS, clock_s=-0.3)
    inputs = [cameras, write_lines(tmp_path / "dome.jsonl", [telescope]), tdm]
    online = [row for row in process(inputs, tmp_path / "run").rows("biases") if row["sensor_id"] == "dome"]
    assert online[-1]["clock_s"] == pytest.approx(-0.3, abs=0.005)
    found = calibrate(inputs, tmp_path / "out")
    assert {one["sensor_id"]: one["clock_s"] for one in found["sensors"]}["dome"] == pytest.approx(-0.3, abs=0.005)


def test_jobs_that_cannot_run_say_why(tmp_path, biased):
    sensors = write_lines(tmp_path / "sensors.jsonl", biased[:2])
    with pytest.raises(UserError, match="nothing to calibrate"):
        calibrate(sensors, tmp_path / "out")
    with pytest.raises(UserError, match="neither an SP3 file nor"):
        calibrate(sensors, tmp_path / "out", reference=sensors)
    with pytest.raises(UserError, match="6 states in a row"):
        calibrate(sensors, tmp_path / "out", reference=write_oem(tmp_path / "a.oem", NAVIGATION, seconds=range(3)))
    with pytest.raises(UserError, match="need a folder"):
        calibrate(sensors, sensors)
