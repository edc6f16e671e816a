"""A sender learns what became of its pass."""

import subprocess
import sys

import httpx
import orjson

from benchmarks.driving import simulated_lines
from boresight.client import Client
from boresight.settings import Settings

HIGH = {"sensors.altitude_m": 20_000e3, "objects.altitude_m": 19_000e3, "sensors.frame_period_s": 2}


def frames_total(http):
    return float(http.get("/metrics").text.partition("\nboresight_frames_total ")[2].split()[0])


def test_a_pass_too_late_to_fuse_is_told_to_its_sender_and_to_no_other(tmp_path, start_service):
    service = start_service(settings=Settings(max_pass_delay_s=60))
    sent = list(map(orjson.loads, simulated_lines("pair", {"duration_s": 3 * 3600, "sensors.count": 3, **HIGH})))
    name = sent[-1]["sensor_id"]
    stored = [one for one in sent if one["sensor_id"] == name][:41]
    (tmp_path / "pass.jsonl").write_bytes(b"\n".join(map(orjson.dumps, stored[:21])))
    with Client(service.url) as prompt, Client(service.url) as tardy:
        for start in range(0, len(sent), 4000):
            prompt.send(one for one in sent[start : start + 4000] if one["sensor_id"] != name)
            assert prompt.flush().set_aside.groups == []

        command = [sys.executable, "-m", "service", "send", tmp_path / "pass.jsonl", "--to", service.url, "--flush"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 1 and "set aside 20 as late" in done.stdout
        assert done.stderr.startswith(f"sensor {name!r}: 20 late from {stored[1]['time']} to {stored[20]['time']}")

        prompt.send(sent[-2])
        tardy.send(stored[21:31])
        assert prompt.flush().set_aside.model_dump() == {"late": 0, "rejected": 0, "groups": []}
        lost = tardy.flush().set_aside
        assert (lost.late, [(one.sensor_id, one.messages) for one in lost.groups]) == (10, [(name, 10)])

    with httpx.Client(base_url=service.url, trust_env=False, timeout=60) as http:
        used, counted = http.get("/v1/status").json()["counts"]["frames"], frames_total(http)
        assert counted == used + 30
        http.post(
            "/v1/messages",
            json=stored[31:]
            + [stored[1] | {"sensor_id": "unknown", "time": f"2026-03-14T09:00:00.{n:04}Z"} for n in range(1200)],
        )
        first, second = (http.post("/v1/flush").json()["set_aside"] for _ in range(2))
        assert (first["late"], first["rejected"], second["late"], second["rejected"]) == (10, 1200, 0, 0)
        assert frames_total(http) == counted + 10 and http.get("/v1/status").json()["counts"]["frames"] == used
        assert http.post("/v1/flush?since=junk").status_code == 400
