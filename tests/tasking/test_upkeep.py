"""Orders to a running service, and the replay of its archive."""

import json
import subprocess
import sys
from types import SimpleNamespace

import httpx
import msgpack
import pytest
import redis

import boresight
from benchmarks.servers import wait_until
from boresight.client import Client, GatewayError
from boresight.simulation.satellite import messages, simulate
from service.gateway.options import GatewayOptions
from service.supervisor import Service, ServiceOptions
from workers.bus.plans import PLANS

KEYS = {"read_key": "a-key-that-reads", "write_key": "a-key-that-writes"}
NAME, MIDDLE = "<b>é/星</b>", "2026-03-14T09:02:30"


def command(*words):
    return subprocess.run([sys.executable, "-m", "service", *map(str, words)], capture_output=True, text=True)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Three unlabelled objects. Halfway, one is renamed, and one is retired and so found again."""
    data, seen = tmp_path_factory.mktemp("data"), SimpleNamespace()
    changes = {"groups": 3, "duration_s": 300, "gravity_degree": 20, "sensors.field_deg": 2, "objects.labelled": False}
    sent = list(messages(simulate("pair", changes)))
    options = ServiceOptions(data, GatewayOptions(port=0, **KEYS), workers=1, log_level="warning", plan_every_s=0.2)
    with Service(options) as service, Client(service.url, **KEYS) as client:
        client.send(one for one in sent if one.get("time", "") < MIDDLE)
        client.flush()
        version = next(client.follow()).version
        to = "--to", service.url, "--write-key", KEYS["write_key"]
        seen.printed = command("rename", "trk.1", NAME, *to).stdout
        seen.retirements = client.retire("trk.2"), client.retire("trk.2")
        client.prioritise("trk.3", 0)
        seen.update = next(client.follow(since=version))
        client.send(one for one in sent if one.get("time", "") >= MIDDLE)
        client.flush()
        seen.before_merge = [track.track_id for track in client.tracks()]
        seen.refusals = []
        for bad in (
            lambda: client.rename("trk.3", NAME),
            lambda: client.rename("trk.3", ""),
            lambda: client.rename("trk.3", 5000 * "x"),
            lambda: client.rename("trk.2", "other"),
            lambda: client.merge("trk.3", "trk.2"),
            lambda: client.merge("trk.3", "trk.3"),
            lambda: client.merge("trk.3", "trk.1"),
            lambda: client.retire("nothing"),
            lambda: client.prioritise("trk.3", -1),
        ):
            with pytest.raises(GatewayError) as refusal:
                bad()
            seen.refusals.append(refusal.value.status)
        reading = {"Authorization": f"Bearer {KEYS['read_key']}"}
        seen.with_read_key = httpx.post(f"{service.url}/v1/tracks/trk.1/retire", headers=reading, trust_env=False)
        wait_until(lambda: client.plan().looks and (client.plan().start or "") > "2026-03-14T09:04:50")
        seen.plan, seen.overdue, seen.outlook = client.plan(), list(client.overdue()), client.outlook("trk.1")
        with redis.from_url(service.redis_url) as bus:
            seen.on_bus = msgpack.unpackb(bus.xrevrange(PLANS, count=1)[0][1][b"data"])
    with Service(options) as service, Client(service.url, **KEYS) as client:
        seen.tracks = {track.track_id: track for track in client.tracks()}
        seen.histories = {name: list(client.history(name)) for name in ("trk.1", "trk.2", "trk.4")}
    seen.replay = boresight.process(data / "archive", data.parent / "replayed")
    return seen


def test_orders_show_at_once_and_outlast_a_restart(run):
    assert run.printed == f"Track trk.1 is now object {NAME}.\n"
    assert run.update.removed == ["trk.2"]
    assert {track.track_id: track.object_id for track in run.update.tracks}["trk.1"] == NAME
    assert [event.kind for event in run.update.events].count("track_retired") == 1
    assert all(receipt.obeyed for receipt in run.retirements)
    assert run.before_merge == list(run.tracks) == ["trk.1", "trk.3", "trk.4"]
    assert {row.object_id for row in run.histories["trk.1"]} == {NAME}
    assert run.histories["trk.2"][-1].time < MIDDLE < run.histories["trk.4"][0].time


def test_a_bad_order_is_refused(run):
    assert run.refusals == [409, 400, 413, 409, 409, 400, 409, 404, 400]
    assert run.with_read_key.status_code == 403


def test_a_replay_obeys_them_too(run):
    for track_id, history in run.histories.items():
        rows = [row for row in run.replay.rows() if row["track_id"] == track_id]
        assert [(row["time"], row["object_id"]) for row in rows] == [(row.time, row.object_id) for row in history]
        assert rows[-1]["position_m"] == pytest.approx(history[-1].position_m, abs=1e-3)
    predicted = boresight.predict(run.replay.out, "2026-03-14T09:10:00Z")
    assert [row["track_id"] for row in predicted] == list(run.tracks)


def test_the_plan_is_a_route_a_file_and_on_the_bus(run, tmp_path):
    assert {look.track_id for look in run.plan.looks} == {"trk.1", "trk.4"}
    assert {look["track_id"] for look in run.on_bus["looks"]} == {"trk.1", "trk.4"}
    assert {row.track_id: row.priority for row in run.overdue} == {"trk.1": 1, "trk.3": 0, "trk.4": 1}
    assert run.outlook.object_id == NAME and run.outlook.sensors
    done = command("plan", run.replay.out, "--out", tmp_path / "plan.jsonl", "--priority", f"{NAME}=0")
    assert done.returncode == 0, done.stderr
    assert {json.loads(line)["track_id"] for line in (tmp_path / "plan.jsonl").open()} == {"trk.4"}
    assert "of 3 tracks need a look" in command("overdue", run.replay.out, "--at", "2026-03-15T12:00:00Z").stdout
