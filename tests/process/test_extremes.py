"""Messages that are valid, yet absurd, must neither stop the stages nor give a row that is not a sound Gaussian."""

import copy
import json
import random

import numpy as np
import pytest

from boresight import process
from boresight.simulation.satellite import messages, simulate

SENSOR_EXTREMES = {
    "noise_rad": [1e-10, 0.1],
    "jitter_rad": [0, 1.0],
    "bias_sigma_rad": [0, 1.0],
    "thermal_sigma_rad": [0, 1.0],
    "thermal_period_s": [1.0, 1e9],
    "clock_sigma_s": [1e-9, 3600],
    "known_clock_s": [-3600, 0.5],
    "focal_length_px": [1.0, 1e7],
    "star_matching": [False],
}


def spoil_frame(frame, first, chance):
    kind = chance.randrange(7)
    if kind == 0:
        frame |= {name: first[name] for name in ("position_m", "velocity_mps", "attitude", "gimbal")}
    elif kind == 1:
        frame["position_m"] = [9e9, 0, 0]
    elif kind == 2:
        frame["velocity_mps"] = [0, 0, 29_000]
    elif kind == 3:
        frame["attitude"] = {"w": 1, "x": 0, "y": 0, "z": 0}
    elif kind == 4:
        frame["detections"] = [found | {"x_px": chance.choice([-1e6, 1e6, 511.5])} for found in frame["detections"]]
    elif kind == 5:
        frame["detections"] *= 3
    else:
        frame["detections"] = [found | {"x_px": found["x_px"] + 40} for found in frame["detections"]]


@pytest.fixture(scope="module")
def sent():
    return list(messages(simulate("pair", {"duration_s": 90, "gravity_degree": 20, "objects.cue": {}})))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_absurd_input_gives_sound_rows_or_none(sent, seed, tmp_path):
    chance, lines = random.Random(seed), copy.deepcopy(sent)
    frames = [message for message in lines if message["type"] == "osm"]
    for message in lines:
        if message["type"] == "sensor":
            for name in chance.sample(sorted(SENSOR_EXTREMES), chance.randrange(3)):
                message[name] = chance.choice(SENSOR_EXTREMES[name])
        elif message["type"] == "cue":
            message["position_sigma_m"] = chance.choice([1e-6, 1e3, 1e9])
            message["velocity_sigma_mps"] = chance.choice([1e-9, 1.0, 1e5])
            message["object_id"] = chance.choice([message["object_id"], "another"])
    first, start = copy.deepcopy(frames[0]), chance.choice([0, 0, 60, 180])
    for frame in frames[start :: chance.choice([1, 1, 2, 7])]:
        spoil_frame(frame, first, random.Random(seed) if seed % 3 else chance)
    for found in (found for frame in frames for found in frame["detections"] if seed % 4 == 0):
        found.pop("object_id", None)
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, lines)))

    run = process(tmp_path / "in.jsonl", tmp_path, filter=chance.choice(["ekf", "ukf"]), smooth=True)

    assert run.summary["counts"]["frames"] == len(frames)
    for name in ("tracks", "sensor_tracks", "biases", "smoothed"):
        for row in run.rows(name):
            assert np.isfinite(np.array(row.get("position_m", 0.0), float)).all(), name
            assert np.isfinite(np.linalg.cholesky(np.array(row["covariance"], float))).all(), name
