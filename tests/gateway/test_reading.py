import csv
import io
import json
import re

import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from prometheus_client.parser import text_string_to_metric_families

from boresight.astro.time import format_time, parse_time
from service.gateway import models
from tests.gateway.scene import FORMULA_ID, HTML_ID, SENSOR_IDS, TRACK_IDS, every, sensor_route, track_route


def rows_of(folder, name, **fields):
    rows = map(json.loads, (folder / name).read_text().splitlines())
    return [row for row in rows if fields.items() <= row.items()]


@pytest.mark.parametrize("track_id", TRACK_IDS)
def test_track_routes_give_the_rows_of_process(http, processed, track_id):
    rows = rows_of(processed, "tracks.jsonl", track_id=track_id)
    assert len(rows) > 250
    assert every(http, track_route(track_id, "/history"), "states", limit=97) == rows
    newest = http.get(track_route(track_id)).json()
    assert newest in every(http, "/v1/tracks", "tracks", limit=1)
    assert newest == rows[-1] | {"state": newest["state"]}
    own = every(http, track_route(track_id, "/sensors"), "tracks", limit=1)
    assert len(own) == 2
    for row in own:
        own_rows = rows_of(processed, "sensor_tracks.jsonl", track_id=track_id, sensor_id=row["sensor_id"])
        assert row == own_rows[-1]
        assert every(http, track_route(track_id, "/history"), "states", sensor_id=row["sensor_id"]) == own_rows


@pytest.mark.parametrize("sensor_id", SENSOR_IDS[:2])
def test_sensor_routes_give_the_rows_of_process(http, processed, sensor_id):
    rows = rows_of(processed, "biases.jsonl", sensor_id=sensor_id)
    assert len(rows) == 300
    assert every(http, sensor_route(sensor_id, "/bias/history"), "biases", limit=150) == rows
    assert http.get(sensor_route(sensor_id, "/bias")).json() == rows[-1]
    sensor = http.get(sensor_route(sensor_id)).json()
    assert sensor in every(http, "/v1/sensors", "sensors", limit=4)
    assert sensor["health"]["state"] in ("locked", "coasting")
    assert sensor["frame"]["time"] == rows[-1]["time"]
    assert "object" in {dot["kind"] for dot in sensor["frame"]["detections"]}


def test_status_and_events_are_those_of_process(http, processed):
    status = http.get("/v1/status").json()
    assert status["backlog"] == 0
    assert status["counts"] == json.loads((processed / "summary.json").read_text())["counts"]
    events = every(http, "/v1/events", "events", limit=2)
    assert sorted(events, key=json.dumps) == sorted(rows_of(processed, "events.jsonl"), key=json.dumps)
    assert [event["time"] for event in events] == sorted(event["time"] for event in events)
    assert http.get("/v1/events?latest=3").json() == {"events": events[:-4:-1], "next": None}


def test_events_are_filtered(http):
    def kinds(**filters):
        return [event["kind"] for event in every(http, "/v1/events", "events", **filters)]

    assert kinds(track_id=HTML_ID) == kinds(object_id=HTML_ID) == ["track_confirmed", "track_manoeuvred"]
    assert kinds(sensor_id="s3") == ["lock_acquired"]
    assert kinds(kind="track_confirmed") == ["track_confirmed"] * 3
    assert kinds(start="2026-03-14T09:03:00Z") == kinds(object_id=HTML_ID, latest=1) == ["track_manoeuvred"]


def test_tracks_are_filtered(http):
    def ids(**filters):
        return [row["track_id"] for row in every(http, "/v1/tracks", "tracks", **filters)]

    assert ids() == ids(start="2026-03-14T09:04:00Z") == sorted(TRACK_IDS)
    assert ids(object_id=HTML_ID) == [HTML_ID]
    assert ids(sensor_id="s3") == ids(sensor_id="s4") == [TRACK_IDS[1]]
    assert ids(sensor_id="nobody") == ids(state="lost") == ids(end="2026-03-14T09:04:00Z") == []


def test_brief_rows_agree_with_full_ones(http):
    full, brief = (every(http, "/v1/tracks", "tracks", brief=flag)[0] for flag in (False, True))
    assert brief.pop("position_sigma_m") == pytest.approx(np.sqrt(np.diag(full["covariance"])[:3].sum()))
    assert brief.pop("velocity_sigma_mps") == pytest.approx(np.sqrt(np.diag(full["covariance"])[3:].sum()))
    assert brief.items() <= full.items()
    assert "detections" not in every(http, "/v1/sensors", "sensors", brief=True)[0]["frame"]
    assert "detections" in every(http, "/v1/sensors", "sensors")[0]["frame"]


def test_history_is_cut_by_time_and_thinned(http):
    route = track_route(HTML_ID, "/history")
    whole = every(http, route, "states")
    # The "+" is left unescaped, as people type it.
    cut = http.get(f"{route}?start=2026-03-14T11:01:00+02:00&end=2026-03-14T09:01:02").json()["states"]
    assert [row["time"] for row in cut] == [f"2026-03-14T09:01:0{second}Z" for second in range(3)]
    thinned = http.get(route, params={"thin": 20}).json()
    places = [whole.index(row) for row in thinned["states"]]
    assert thinned["next"] is None
    assert 10 < len(places) <= 20
    assert (places[0], places[-1]) == (0, len(whole) - 1)
    assert 0 < min(np.diff(places)) <= max(np.diff(places)) < 50


def test_prediction_is_bounded_and_follows_the_history(http):
    route = track_route(TRACK_IDS[1])
    rows = every(http, f"{route}/history", "states")
    for row in (rows[0], rows[-30], rows[-1]):
        then = http.get(route, params={"at": row["time"]}).json()
        assert (then["time"], then["predicted_from"]) == (row["time"], row["time"])
        assert then["position_m"] == pytest.approx(row["position_m"], abs=1e-3)
    for row, offset_ns in ((rows[-30], 1_000_000), (rows[0], -1_000_000)):
        beside = http.get(route, params={"at": format_time(parse_time(row["time"]) + offset_ns)}).json()
        assert beside["predicted_from"] == row["time"]
        assert 1 < np.linalg.norm(np.subtract(beside["position_m"], row["position_m"])) < 10
    ahead = http.get(route, params={"at": "2026-03-14T10:00:00Z"}).json()
    assert np.trace(ahead["covariance"]) > 10 * np.trace(rows[-1]["covariance"])
    np.linalg.cholesky(ahead["covariance"])
    too_far = http.get(route, params={"at": "2026-03-22T00:00:00Z"})
    assert (too_far.status_code, too_far.json()["field"]) == (400, "at")
    assert "7 days" in too_far.json()["error"]


@pytest.mark.parametrize("oem_format", ["kvn", "xml"])
def test_an_independent_parser_reads_the_ephemeris(http, tmp_path, oem_format):
    reply = http.get(track_route(HTML_ID, "/ephemeris"), params={"format": oem_format})
    assert re.fullmatch(r'attachment; filename="[A-Za-z0-9-]+\.(oem|xml)"', reply.headers["content-disposition"])
    (tmp_path / "track").write_bytes(reply.content)
    ephemeris = OrbitEphemerisMessage.open(tmp_path / "track")
    rows = every(http, track_route(HTML_ID, "/history"), "states")
    positions_m = [1000 * state.position for state in ephemeris.states]
    np.testing.assert_allclose(positions_m, [row["position_m"] for row in rows], rtol=0, atol=0.01)
    np.testing.assert_allclose(1e6 * ephemeris.covariances[-1].matrix, rows[-1]["covariance"], rtol=1e-9)


def test_an_ephemeris_goes_on_to_the_prediction(http, tmp_path):
    later = "2026-03-14T10:00:00Z"
    (tmp_path / "track").write_bytes(http.get(track_route(HTML_ID, "/ephemeris"), params={"predict_to": later}).content)
    *_, last = OrbitEphemerisMessage.open(tmp_path / "track").states
    expected = http.get(track_route(HTML_ID), params={"at": later}).json()
    np.testing.assert_allclose(1000 * last.position, expected["position_m"], rtol=0, atol=0.05)


def test_csv_holds_the_whole_history_and_no_formula(loaded, start_gateway, monkeypatch):
    monkeypatch.setattr("service.gateway.histories.MAX_LIMIT", 70)
    http = start_gateway(loaded.redis_url)
    reply = http.get(sensor_route(FORMULA_ID, "/bias/history"), params={"format": "csv"})
    assert reply.headers["content-disposition"] == 'attachment; filename="SUM-1-2-biases.csv"'
    lines = list(csv.DictReader(io.StringIO(reply.text)))
    rows = every(http, sensor_route(FORMULA_ID, "/bias/history"), "biases")
    assert {line["sensor_id"] for line in lines} == {"'" + FORMULA_ID}
    assert [float(line["azimuth_rad"]) for line in lines] == [row["azimuth_rad"] for row in rows]

    *_, line = csv.DictReader(io.StringIO(http.get(track_route(HTML_ID, "/history?format=csv")).text))
    row = http.get(track_route(HTML_ID)).json()
    assert (line["track_id"], line["time"]) == (HTML_ID, row["time"])
    assert (float(line["vz_mps"]), float(line["cov_vy_z"])) == (row["velocity_mps"][2], row["covariance"][4][2])


@pytest.mark.parametrize(
    ("route", "model"),
    [
        ("/v1/tracks", models.TrackPage),
        ("/v1/tracks?brief=true", models.TrackPage),
        (track_route(HTML_ID), models.NewestTrackRow),
        (track_route(HTML_ID, "/history"), models.TrackHistory),
        (track_route(HTML_ID, "/sensors"), models.OwnTracks),
        ("/v1/sensors", models.SensorPage),
        ("/v1/sensors/s3/bias/history", models.BiasHistory),
        ("/v1/events", models.EventPage),
        ("/v1/tracklets", models.TrackletPage),
        ("/v1/status", models.ServiceStatus),
    ],
)
def test_replies_fit_their_models_and_are_not_sent_twice(http, route, model):
    reply = http.get(route)
    model.model_validate(reply.json())
    again = http.get(route, headers={"If-None-Match": f'"old", W/{reply.headers["etag"]}'})
    assert (again.status_code, again.content) == (304, b"")
    assert http.get(route, headers={"If-None-Match": '"old"'}).status_code == 200


@pytest.mark.parametrize(
    ("route", "status", "field"),
    [
        ("/v1/tracks?limit=1001", 400, "limit"),
        ("/v1/tracks?limit=0", 400, "limit"),
        ("/v1/tracks?cursor=%00%ff", 400, "cursor"),
        ("/v1/tracks?cursor=WzFd", 400, "cursor"),
        ("/v1/tracks?since=yesterday", 400, "since"),
        ("/v1/stream?since=AAAA.0", 400, "since"),
        ("/v1/tracks?start=noon", 400, "start"),
        ("/v1/tracks?start=2026-03-15T00:00:00&end=2026-03-14T00:00:00", 400, "end"),
        ("/v1/sensors/s3/bias/history?format=xls", 400, "format"),
        (track_route(HTML_ID, "?at=9999-01-01T00:00:00Z"), 400, "at"),
        (track_route(HTML_ID, "/ephemeris?predict_to=2027-01-01T00:00:00Z"), 400, "predict_to"),
        (track_route(HTML_ID, "/ephemeris?predict_to=2026-03-15T00:00:00Z&end=2026-03-14T00:00:00Z"), 400, "end"),
        (track_route(HTML_ID, "/ephemeris?end=2020-01-01T00:00:00Z"), 404, None),
        *[(f"/v1/tracks/a{rest}", 404, None) for rest in ("", "/history", "/sensors", "/ephemeris")],
        *[(f"/v1/sensors/%ff{rest}", 404, None) for rest in ("", "/bias", "/bias/history")],
        ("/v1/nothing", 404, None),
        ("/static/..%2Fcli.py", 404, None),
        ("/v1/messages", 405, None),
    ],
)
def test_a_bad_request_gets_one_line(http, route, status, field):
    reply = http.get(route)
    problem = models.Problem.model_validate(reply.json())
    assert (reply.status_code, problem.field) == (status, field)
    assert "\n" not in problem.error


def test_metrics_count_the_work_and_hold_no_ids(http):
    http.get(track_route(HTML_ID))
    text = http.get("/metrics").text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    def total(name):
        return sum(sample.value for sample in samples if sample.name == name)

    assert (total("boresight_frames_total"), total("boresight_tracks"), total("boresight_sensors")) == (1800, 3, 6)
    assert total("boresight_stars_matched_total") > 100
    assert total("boresight_bus_up") == total("boresight_workers") == 1
    assert 'route="/v1/tracks/{id}",status="200"' in text
    assert "onerror" not in text


def test_openapi_is_whole_and_its_examples_fit(http):
    description = http.get("/openapi.json").json()
    schemas = description["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(description))) <= schemas.keys()
    assert not [name for name in schemas if "ValidationError" in name]
    with_examples = [name for name, schema in schemas.items() if "examples" in schema]
    assert {"TrackPage", "TrackHistory", "SensorPage", "BiasHistory", "ServiceStatus"} <= set(with_examples)
    for name in with_examples:
        getattr(models, name).model_validate(schemas[name]["examples"][0])
