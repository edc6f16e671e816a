"""With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, and give the same rows."""

import os
import subprocess
import sys

import orjson
import pytest

from boresight import Run, process
from boresight.simulation.satellite import messages, simulate


def test_stars_association_and_tracks(tmp_path):
    changes = {"groups": 1, "duration_s": 40, "gravity_degree": 4, "sensors.field_deg": 2, "objects.labelled": False}
    given = tmp_path / "pass.jsonl"
    given.write_bytes(b"\n".join(map(orjson.dumps, messages(simulate("pair", changes)))))
    command = [sys.executable, "-m", "service", "process", given, "--out", tmp_path / "plain"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    plain, fast = Run(tmp_path / "plain", {}, []), process(given, tmp_path / "fast")
    assert fast.summary["stars"] and len(plain.rows()) == len(fast.rows()) > 0
    assert plain.rows()[-1]["position_m"] == pytest.approx(fast.rows()[-1]["position_m"], abs=0.01)
    assert plain.rows("biases")[-1]["azimuth_rad"] == pytest.approx(fast.rows("biases")[-1]["azimuth_rad"], abs=1e-10)
