"""A service whose results change: `since`, the stream, track states, tracklets and catalogs."""

import json

import httpx
import pytest

from boresight.simulation.satellite import messages, simulate
from service.gateway import models
from tests.gateway.scene import awkward_messages, every, send


@pytest.fixture
def live(service):
    with httpx.Client(base_url=service.url, timeout=300, trust_env=False) as client:
        yield client


def groups_of(reply):
    """Each group of a stream, as {kind: [data]}, with its `id`."""
    group = {}
    for line in reply.iter_lines():
        name, _, value = line.partition(": ")
        if name == "id":
            group["id"] = value
        elif name == "event":
            kind = value
        elif name == "data" and kind == "sync":
            yield group
            group = {}
        elif name == "data":
            group.setdefault(kind, []).append(json.loads(value))


def first_group(http, last_id=None, **parameters):
    with http.stream("GET", "/v1/stream", params=parameters, headers={"Last-Event-ID": last_id or ""}) as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        return next(groups_of(reply))


def states(rows):
    return {row["track_id"]: row["state"] for row in rows}


def test_pollers_and_streams_get_only_what_changed_and_miss_nothing(service, live, start_gateway):
    sent = awkward_messages(2, ["kept", "left"], ["k1", "k2", "l1", "l2"], duration_s=720)

    def between(first, last, sensors):
        return [one for one in sent if one["sensor_id"] in sensors and first <= one.get("time", "")[14:19] < last]

    send(live, between("", "00:30", ["k1", "k2", "l1", "l2"]))
    opening, start = first_group(live), live.get("/v1/tracks").json()
    assert opening["track"] == start["tracks"]
    assert states(start["tracks"]) == {"kept": "tracking", "left": "tracking"}
    assert len(opening["bias"]) == 4
    assert live.get("/v1/tracks", params={"since": start["version"]}).json() == start | {"tracks": []}

    with live.stream("GET", "/v1/stream", params={"since": start["version"]}) as reply:
        send(live, between("00:30", "00:40", ["k1", "k2"]))
        newest, groups = live.get("/v1/tracks/kept").json(), groups_of(reply)
        while (rows := next(groups).get("track")) != [newest]:
            assert states(rows or []).keys() <= {"kept"}

    # Another gateway, which has never seen that version, carries on from it.
    for gateway in (live, start_gateway(service.redis_url)):
        assert every(gateway, "/v1/tracks", "tracks", since=start["version"]) == [newest]
        changed = every(gateway, "/v1/sensors", "sensors", since=start["version"], limit=1)
        assert [sensor["sensor_id"] for sensor in changed] == ["k1", "k2"]
        resumed = first_group(gateway, opening["id"])
        assert (resumed["track"], len(resumed["bias"])) == ([newest], 2)

    # A track changes state with no new row, and that too is a change.
    first_page = live.get("/v1/tracks?limit=1").json()
    send(live, between("00:40", "02:00", ["k1", "k2"]))
    last_page = live.get("/v1/tracks", params={"limit": 1, "cursor": first_page["next"]}).json()
    assert last_page["version"] == first_page["version"]
    later = live.get("/v1/tracks", params={"since": last_page["version"]}).json()
    assert states(later["tracks"]) == {"kept": "tracking", "left": "coasting"}
    assert live.get("/v1/tracks", params={"since": last_page["version"], "state": "tracking"}).json()["removed"] == [
        "left"
    ]
    send(live, between("02:00", "12:00", ["k1", "k2"]))
    assert states(first_group(live, later["version"])["track"]) == {"kept": "tracking", "left": "lost"}

    only_left = first_group(live, sensor_id="l1")
    assert (list(states(only_left["track"])), [bias["sensor_id"] for bias in only_left["bias"]]) == (["left"], ["l1"])
    assert first_group(live, object_id="kept").keys() == {"track", "id"}


def test_a_resumed_stream_gives_each_event_once(live):
    before = first_group(live)["id"]
    send(live, awkward_messages(1, ["new"], ["n1", "n2"], duration_s=20, start="2026-03-14T09:12:00Z"))
    group = first_group(live, before, object_id="new")
    assert [event["kind"] for event in group["event"]] == ["track_confirmed"]
    send(live, awkward_messages(1, ["next"], ["m1", "m2"], duration_s=20, start="2026-03-14T09:12:00Z"))
    assert "event" not in first_group(live, group["id"], object_id="new")


def test_a_version_of_other_data_is_refused(live, redis_url, start_gateway):
    version = live.get("/v1/tracks").json()["version"]
    reply = start_gateway(redis_url).get("/v1/tracks", params={"since": version})
    assert (reply.status_code, reply.json()["field"]) == (400, "since")


def test_streams_are_limited_and_end_when_the_gateway_stops(service, start_gateway, monkeypatch):
    monkeypatch.setattr("service.gateway.routes.stream.MAX_STREAMS", 1)
    gateway = start_gateway(service.redis_url)
    with gateway.stream("GET", "/v1/stream") as reply:
        groups = groups_of(reply)
        next(groups)
        assert gateway.get("/v1/stream").status_code == 503
        gateway.stop()
        assert list(groups) == []


def test_a_posted_catalog_names_objects(live):
    changes = {"start": "2026-03-14T09:13:00Z", "duration_s": 60, "objects.count": 1500, "gravity_degree": 20}
    simulation = simulate("survey", changes)
    broken = "\n1 99999U\n2 99999\n"
    receipt = live.post("/v1/catalog", content=simulation.catalog + broken).json()
    assert (receipt["entries"], len(receipt["skipped"])) == (1500, 1)
    refused = live.post("/v1/catalog", content="not elements")
    assert (refused.status_code, refused.json()["error"].startswith("the body")) == (400, True)
    send(live, list(messages(simulation)))
    assert any((row["object_id"] or "").isdecimal() for row in every(live, "/v1/tracks", "tracks"))


def test_an_object_that_one_sensor_sees_is_a_tracklet(live):
    changes = {"start": "2026-03-14T09:14:00Z", "duration_s": 60, "sensors.count": 1, "objects.labelled": False}
    send(live, awkward_messages(1, [], ["alone"], **changes))
    page = live.get("/v1/tracklets", params={"sensor_id": "alone"}).json()
    assert [tracklet.sensor_id for tracklet in models.TrackletPage.model_validate(page).tracklets] == ["alone"]
    assert (
        every(live, "/v1/tracklets", "tracklets", sensor_id="alone", start="2026-03-14T09:14:30Z") == page["tracklets"]
    )
    assert every(live, "/v1/tracklets", "tracklets", sensor_id="alone", end="2026-03-14T09:13:59Z") == []


def test_an_unlabelled_object_is_marked_in_the_frame_and_clutter_is_not(live):
    changes = {"start": "2026-03-14T09:15:00Z", "duration_s": 60, "sensors.bias.amplitude_rad": 2e-3}
    sent = awkward_messages(1, ["marked"], ["u1", "u2"], **changes)
    # For the last 20 s the track has no row, and must be carried to the frame.
    last = [one for one in sent if one["sensor_id"] == "u1"][-1]
    (target,) = (dot for dot in last["detections"] if dot.pop("object_id", None))
    clutter = target | {"x_px": target["x_px"] + 15}
    last["detections"].insert(0, clutter)
    send(live, [*(one for one in sent if one.get("time", "") < "2026-03-14T09:15:40Z"), last])
    detections = live.get("/v1/sensors/u1").json()["frame"]["detections"]
    assert [dot for dot in detections if dot["kind"] == "object"] == [target | {"kind": "object", "track_id": "marked"}]
    assert detections[0] == clutter | {"kind": "unmatched"}


def test_a_suborbital_track_is_not_predicted_through_the_earth(live):
    arc = {"objects.altitude_m": 1200e3, "objects.speed_mps": 5900.0, "start": "2026-03-14T09:16:00Z"}
    send(live, awkward_messages(1, ["arc"], ["a1", "a2"], duration_s=30, **arc))
    replies = [
        live.get("/v1/tracks/arc", params={"at": f"2026-03-14T{time}:00Z"}) for time in ("09:18", "10:16", "08:00")
    ]
    assert [reply.status_code for reply in replies] == [200, 400, 400]
    assert "runs into the Earth" in replies[1].json()["error"]
