import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from boresight.client import Client, GatewayError
from boresight.messages import Sensor
from boresight.simulation.satellite import messages, simulate
from service.gateway.options import GatewayOptions
from service.supervisor import Service, ServiceOptions
from tests.formats.samples import SENSOR, TELESCOPE, lines, osm, tdm, tle, write

READ_KEY, WRITE_KEY = "the-key-that-reads", "the-key-that-writes"
TRACK = "a/history?é"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    gateway = GatewayOptions(port=0, read_key=READ_KEY, write_key=WRITE_KEY)
    options = ServiceOptions(data=tmp_path_factory.mktemp("data"), gateway=gateway, workers=1, log_level="warning")
    with Service(options) as service:
        yield service.url


@pytest.fixture(scope="module")
def client(url):
    with Client(url, read_key=READ_KEY, write_key=WRITE_KEY) as client:
        sent = json.loads(json.dumps(list(messages(simulate("pair", {"duration_s": 40})))).replace("object-1", TRACK))
        assert client.send(sent, batch_size=25).accepted == len(sent)
        assert client.flush().backlog == 0
        yield client


def send(*arguments):
    return subprocess.run([sys.executable, "-m", "service", "send", *arguments], capture_output=True, text=True)


def test_rows_come_back_typed_and_paged(client, monkeypatch):
    whole = list(client.history(TRACK))
    monkeypatch.setattr("boresight.client._PAGE_ROWS", 7)
    assert list(client.history(TRACK)) == whole
    assert len(whole) > 20
    assert list(client.history(TRACK, start=whole[3].time, end=whole[5].time)) == whole[3:6]
    (newest,) = client.tracks(object_id=TRACK)
    assert newest.position_m == client.track(TRACK).position_m == whole[-1].position_m
    first, _ = client.sensor_tracks(TRACK)
    assert list(client.bias_history(first.sensor_id))[-1] == client.bias(first.sensor_id)
    assert first.sensor_id in [sensor["sensor_id"] for sensor in client.sensors()]
    assert "track_confirmed" in [event.kind for event in client.events(track_id=TRACK)]
    assert list(client.tracklets()) == []
    assert "<stateVector>" in client.ephemeris(TRACK, "xml")
    later = datetime.fromisoformat(whole[-1].time).replace(microsecond=0) + timedelta(minutes=10)
    assert f"STOP_TIME = {later:%Y-%m-%dT%H:%M:%S}" in client.ephemeris(TRACK, predict_to=later)
    start = datetime.fromisoformat(whole[0].time)
    assert datetime.fromisoformat(client.track(TRACK, at=start).time) == start
    with pytest.raises(GatewayError) as raised:
        client.track("..")
    assert raised.value.status == 404


def test_models_arrays_and_datetimes_are_sent_and_rejections_count_through_batches(client):
    frame = osm(position_m=np.array([7e6, 0, 0]), time=datetime(2026, 3, 14, 9, tzinfo=UTC))
    receipt = client.send([Sensor(**SENSOR), frame, osm(attitude=[1, 0, 0, 0])], batch_size=2)
    assert (receipt.accepted, [(each.index, each.field) for each in receipt.rejected]) == (2, [(2, "attitude")])
    assert "attitude" in [each["field"] for each in client.set_aside()]


def test_the_stream_carries_on_from_a_version(client):
    opening = next(client.follow())
    assert TRACK in [row.track_id for row in opening.tracks]
    client.send([SENSOR | {"sensor_id": "new"}, osm(sensor_id="new")])
    client.flush()
    biases = (row.sensor_id for update in client.follow(since=opening.version) for row in update.biases)
    assert "new" in biases


def test_a_catalog_is_set_from_a_file(client, tmp_path):
    receipt = client.set_catalog(write(tmp_path / "catalog.tle", tle() + tle("00077") + tle("00005")[:70]))
    assert (receipt.entries, receipt.skipped) == (2, ["the body:5: line 2: is missing after this line 1"])


def test_send_names_each_rejection_by_file_and_line(client, url, tmp_path):
    frames = [osm(second, sensor_id="sent") for second in range(3)]
    frames[1]["position_m"] = [7000, 0, 0]
    path = write(tmp_path / "pass.jsonl", lines(SENSOR | {"sensor_id": "sent"}, TELESCOPE, *frames) + "oops\n")
    done = send(path, write(tmp_path / "track.tdm", tdm(PATH="1,2")), "--to", url, "--write-key", WRITE_KEY, "--flush")
    assert (done.returncode, done.stdout) == (1, "6 messages accepted, 2 rejected.\n")
    assert "Object 'probe' (no_track): " in done.stderr
    assert [line.split(": ")[:2] for line in done.stderr.splitlines()[:2]] == [
        [f"{path}:4", "position_m"],
        [f"{path}:6", "message"],
    ]
    assert [len(list(client.bias_history(name))) for name in ("sent", "HILL")] == [2, 2]


def test_a_wrong_key_gets_one_line(url, tmp_path):
    done = send(write(tmp_path / "pass.jsonl", lines(SENSOR)), "--to", url, "--write-key", "not-the-right-key")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "refused the write key" in done.stderr
    assert "not-the-right-key" not in done.stderr
    with pytest.raises(GatewayError, match="needs a read key"):
        Client(url).status()
