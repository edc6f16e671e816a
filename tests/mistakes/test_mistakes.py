"""Each usual mistake gets its own code, on the sensors that make it and no others."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.mistakes import MISTAKES, spoiled, write
from boresight.errors import UserError
from boresight.findings import standing
from boresight.pipeline.chain import Chain
from boresight.pipeline.check import check
from boresight.settings import Settings
from boresight.simulation.satellite import messages, simulate
from tests.stars.driving import decoded

SCENE = {"duration_s": 120, "sensors.field_deg": 3, "sensors.frame_period_s": 2, "objects.cue": {}}


@pytest.fixture(scope="module")
def sent():
    return list(messages(simulate("pair", SCENE)))


def codes(findings):
    return sorted((found["sensor_id"], found["code"]) for found in findings if "sensor_id" in found)


def streamed(sent, size, restart=False):
    chain, findings = Chain(Settings()), {}
    for first in range(0, len(sent), size):
        for results in chain.work(decoded(sent[first : first + size], first), first + size >= len(sent)).results:
            findings |= results.findings
        if restart:
            chain.restart(Settings())
    return [found for found in standing(findings) if "sensor_id" in found]


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_gets_its_own_code_and_no_other(sent, mistake, tmp_path):
    wrong, expected = spoiled(sent, mistake)
    assert codes(check(write(wrong, tmp_path / "in.jsonl"))["findings"]) == sorted(expected.items())


@pytest.mark.parametrize("mistake", ["y flipped", "ITRF", "GPS time"])
def test_findings_depend_on_neither_batches_nor_restarts(sent, mistake):
    wrong = spoiled(sent, mistake)[0]
    assert streamed(wrong, 11, restart=True) == streamed(wrong, len(wrong)) != []


def test_a_pass_that_comes_down_later_is_a_witness_all_the_same(sent):
    wrong = spoiled(sent, "TEME")[0]
    one_after_the_other = sorted(wrong, key=lambda message: message.get("sensor_id", ""))
    assert streamed(one_after_the_other, 40) == streamed(wrong, len(wrong)) != []


def test_one_camera_s_time_scale_shows_against_a_cue_alone(sent):
    alone = [message for message in spoiled(sent, "GPS time")[0] if message.get("sensor_id") != "sat-1b"]
    assert codes(streamed(alone, 1000)) == [("sat-1a", "time_scale")]
    assert streamed([message for message in alone if message["type"] != "cue"], 1000) == []


def test_rays_from_earth_fixed_states_that_meet_by_chance_blame_no_time_scale():
    wide = {"sensors.field_deg": 20, "sensors.reports_magnitudes": False, "sensors.noise_rad": 3e-5}
    sent = list(messages(simulate("pair", wide | {"duration_s": 120, "objects.cue": {}})))
    assert codes(streamed(spoiled(sent, "ITRF")[0], 1000)) == [("sat-1a", "position_frame")]


def test_the_mount_that_is_advised_is_the_true_one(sent):
    (found,) = streamed(spoiled(sent, "no mount")[0], 1000)
    advised, true = json.loads(re.search(r"`(\{.*\})`", found["text"])[1]), sent[0]["mount"]
    assert 2 * np.arccos(min(abs(sum(advised[part] * true[part] for part in "wxyz")), 1.0)) < 3e-3


@pytest.mark.parametrize("mistake", ["conjugated", "ITRF"])
def test_a_finding_goes_once_the_mistake_is_mended(sent, mistake):
    wrong = spoiled(sent, mistake)[0][:64]
    assert streamed(wrong, 1000) != [] and streamed(wrong + sent[64:], 50) == []


def test_a_gimbal_angle_of_the_wrong_sign_is_named(sent):
    wrong = spoiled(sent, "none")[0]
    for message in wrong:
        if message["type"] == "osm" and message["sensor_id"] == "sat-1b":
            message["gimbal"]["elevation_rad"] *= -1
    assert codes(streamed(wrong, 1000)) == [("sat-1b", "gimbal_sign")]


def test_the_command_prints_the_findings_and_writes_nothing(sent, tmp_path):
    path = write(spoiled(sent, "transposed")[0], tmp_path / "in.jsonl")
    command = [sys.executable, "-m", "service", "check", str(path), "--span-s", "60"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    first, last = done.stdout.splitlines()
    assert first.startswith("Sensor 'sat-1a' (image_transposed)") and "Send `y_px` as `x_px`" in first
    assert last == "Sensors: 2, of which 1 match their stars. Findings: 1" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(UserError, match="span_s"):
        check(path, span_s=0)
