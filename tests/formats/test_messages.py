import json
import math
from datetime import UTC, datetime

import msgpack
import numpy as np
import pytest

from boresight import limits
from boresight.errors import UserError
from boresight.formats.decode import decode_packed, validate_body
from boresight.messages import Sensor
from boresight.records import key_of
from tests.formats.samples import CUE, RADEC, SENSOR, TELESCOPE, content, lines, osm, tdm

JSON, MSGPACK = "application/json", "application/msgpack"


def decoded(*messages):
    accepted, rejected = validate_body(json.dumps(messages).encode(), JSON)
    assert rejected == []
    batch, set_aside = decode_packed([each.packed for each in accepted], range(len(accepted)))
    assert set_aside == []
    return batch


def seen(**changes):
    return osm(detections=[{"x_px": 1, "y_px": 1}, {"x_px": 1, "y_px": 1} | changes])


def nested(depth):
    return [nested(depth - 1)] if depth else 0


def test_a_frame_lands_in_the_records():
    batch = decoded(SENSOR, osm(detections=[], gimbal=None), osm(1))
    frame = batch.frames[1]
    assert batch.frames["origin"].tolist() == [1, 2]
    assert frame["time_ns"] - batch.frames[0]["time_ns"] == 10**9
    assert batch.names[frame["sensor"]] == "a"
    assert [*frame["position"], *frame["velocity"]] == [7e6, 1000.5, 0, 0, 7500, 10.25]
    assert frame["attitude"].tolist() == [0, -0.6, 0.8, 0]
    assert batch.frames["gimbal"].tolist() == [[0, 0], [0.5, -0.25]]
    assert (frame["first_detection"], frame["detection_count"]) == (0, 2)
    assert batch.detections[0].tolist() == (1.5, 2.0, 6.5, 0)
    assert np.isnan(batch.detections[1]["magnitude"])
    assert batch.detections[1]["object"] == key_of('ö{"]')
    assert batch.others == [(0, Sensor(**SENSOR))]


@pytest.mark.parametrize(
    "changes",
    [
        {"position_m": [7000000, 1000.5, 0]},
        {"attitude": {"w": -0.0, "x": -0.6, "y": 0.8, "z": -0.0}},
        {"time": "2026-03-14T10:30:00.000+01:30"},
        {"time": "2026-073T09:00:00"},
        {"exposure_s": math.nan, "more": nested(limits.MAX_NESTING - 1)},
    ],
)
def test_other_spellings_give_the_very_same_records(changes):
    assert content(decoded(osm(**changes))) == content(decoded(osm()))


def test_a_msgpack_time_stamp_is_a_time():
    entry = msgpack.packb(osm(time=datetime(2026, 3, 14, 9, tzinfo=UTC)), datetime=True)
    assert content(decode_packed([entry], [0])[0]) == content(decoded(osm()))


def test_a_rounded_quaternion_is_scaled_to_length_one():
    rounded = {"w": 0.707107, "x": 0.707107, "y": 0, "z": 0}
    batch = decoded(SENSOR | {"mount": rounded, "width_px": 1024.0}, osm(attitude=rounded))
    assert np.linalg.norm(batch.frames["attitude"]) == pytest.approx(1, abs=1e-15)
    assert batch.others[0][1].mount.unit() == pytest.approx(batch.frames["attitude"][0], abs=1e-15)


def test_a_leap_second_is_a_second():
    stamps = ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"]
    assert np.diff(decoded(*(osm(time=time) for time in stamps)).frames["time_ns"]).tolist() == [10**9, 10**9]


REFUSED = [
    (SENSOR | {"noise_rad": 0}, "noise_rad", "at least"),
    (SENSOR | {"noise_rad": -1}, "noise_rad", "at least"),
    (SENSOR | {"noise_rad": math.nan}, "noise_rad", "finite"),
    (SENSOR | {"jitter_rad": "1e-6"}, "jitter_rad", "a number"),
    (SENSOR | {"width_px": 10.5}, "width_px", "whole"),
    (SENSOR | {"width_px": True}, "width_px", "whole"),
    (SENSOR | {"focal_length_px": None}, "focal_length_px", "required for a camera"),
    (SENSOR | {"star_matching": 0}, "star_matching", "true or false"),
    (SENSOR | {"mount": [1, 0, 0, 0]}, "mount", "order"),
    (SENSOR | {"kind": "sonar"}, "kind", "telescope"),
    (SENSOR | {"kind": "telescope"}, "site", "required for a telescope"),
    (TELESCOPE | {"site": TELESCOPE["site"] | {"latitude_deg": 91}}, "site.latitude_deg", "at most 90"),
    (CUE | {"position_sigma_m": 0}, "position_sigma_m", "at least"),
    (RADEC | {"dec_rad": 20}, "dec_rad", "at most"),
    (osm(attitude=[1, 0, 0, 0]), "attitude", "order"),
    (osm(attitude={"w": 2, "x": 0, "y": 0, "z": 0}), "attitude", "length 1, not 2"),
    (osm(attitude={"w": 0, "x": 0, "y": 0, "z": 0}), "attitude", "length 1, not 0"),
    (osm(attitude={"w": 1, "x": 0, "y": 0}), "attitude.z", "required"),
    (osm(position_m=[7000, 0, 0]), "position_m", "kilometres"),
    (osm(position_m=[0, 0, 0]), "position_m", "inside the Earth"),
    (osm(position_m=[1e300, 1e300, 0]), "position_m", "limit"),
    (osm(position_m=[7e6, 0]), "position_m", "three numbers"),
    (osm(position_m=[7e6, 0, math.inf]), "position_m[2]", "finite"),
    (osm(velocity_mps=[0, 7.5, 0]), "velocity_mps", "km/s"),
    (osm(velocity_mps=[3e8, 0, 0]), "velocity_mps", "limit"),
    (osm(gimbal={"azimuth_rad": 90, "elevation_rad": 0}), "gimbal.azimuth_rad", "degrees"),
    (osm(gimbal={"azimuth": 1, "elevation": 0}), "gimbal.azimuth_rad", "required"),
    (osm(time="2150-01-01T00:00:00Z"), "time", "years"),
    (osm(time="2026-02-30T00:00:00Z"), "time", "no date"),
    (osm(time=1773478800), "time", "text"),
    (osm(sensor_id=""), "sensor_id", "empty"),
    (osm(sensor_id="a\nb"), "sensor_id", "control"),
    (osm(sensor_id="a" * 129), "sensor_id", "limit is 128"),
    (osm(detections=None), "detections", "list"),
    (osm(detections=[{"x_px": 1, "y_px": 1}] * 10_001), "detections", "10,000"),
    (seen(x_px=math.nan), "detections[1].x_px", "finite"),
    (seen(y_px=True), "detections[1].y_px", "a number, not true"),
    (seen(magnitude=math.nan), "detections[1].magnitude", "finite"),
    (seen(object_id=25544), "detections[1].object_id", "text"),
    (seen(object_id="\0"), "detections[1].object_id", "control"),
    (osm(more=nested(limits.MAX_NESTING)), "message", "nested"),
    (osm(more="x" * limits.MAX_MESSAGE_BYTES), "message", "larger"),
    (osm(type="frame"), "type", "one of"),
    ({}, "type", "missing"),
    (7, "message", "an object"),
]


@pytest.mark.parametrize(("message", "field", "cause"), REFUSED, ids=[case[1] for case in REFUSED])
@pytest.mark.parametrize("kind", [JSON, MSGPACK])
def test_a_refusal_names_field_and_cause_and_spares_its_neighbours(kind, message, field, cause):
    messages = [osm(), message, CUE]
    accepted, (rejection,) = validate_body(
        json.dumps(messages).encode() if kind == JSON else msgpack.packb(messages), kind
    )
    assert [each.routing_id for each in accepted] == ["a", "o"]
    assert (rejection.index, rejection.field) == (1, field)
    assert cause in rejection.reason


def test_every_form_of_body_gives_the_same_messages():
    messages = [SENSOR, osm(), CUE, TELESCOPE, RADEC]
    expected = validate_body(msgpack.packb(messages), MSGPACK)
    assert len(expected[0]) == 5
    assert validate_body(b"".join(map(msgpack.packb, messages)), MSGPACK) == expected
    assert validate_body(lines(*messages).encode("utf-16"), "application/x-ndjson") == expected
    assert validate_body(json.dumps(messages, indent=1).encode(), JSON) == expected
    assert validate_body(json.dumps(SENSOR).encode(), JSON)[0] == expected[0][:1]


@pytest.mark.parametrize(
    ("body", "kind", "cause"),
    [
        (b'{"type":', JSON, "cut short"),
        (b"hello", JSON, "not valid JSON"),
        (b'{"type":"osm","sensor_id":"\xe9"}', JSON, "UTF-8"),
        (b"[" * 100_000, JSON, "nested"),
        (b'{"a":' * 100_000, JSON, "nested"),
        (b'{"a":' + b"1" * 10_000 + b"}", JSON, "digits"),
        (b"\x91" * 100_000, MSGPACK, "nested"),
        (b"\xc1", MSGPACK, "not valid msgpack"),
        (b'{"type":"osm"}', MSGPACK, "looks like text"),
        (msgpack.packb(osm())[:-3], MSGPACK, "cut short"),
    ],
    ids=range(10),
)
def test_a_broken_body_is_one_rejection(body, kind, cause):
    accepted, (rejection,) = validate_body(body, kind)
    assert accepted == []
    assert cause in rejection.reason


@pytest.mark.parametrize(
    ("body", "kind"),
    [
        (b" " * (limits.MAX_BODY_BYTES + 1), JSON),
        (b"[" + b"0," * 2_000_000 + b"0]", JSON),
        (b"[]" * 2_000_000, JSON),
        (b"x\n" * 2_000_000, "application/x-ccsds-tdm"),
        (b"\xdd\xff\xff\xff\xff", MSGPACK),
    ],
    ids=range(5),
)
def test_a_body_past_a_limit_is_refused_whole(body, kind):
    with pytest.raises(UserError, match="limit"):
        validate_body(body, kind)


def test_poison_on_the_bus_is_set_aside_and_the_rest_goes_on():
    entries = [b"\xc1 not msgpack", msgpack.packb([osm(), {"type": "osm"}, osm(1)]), b"", msgpack.packb(osm(2))]
    batch, set_aside = decode_packed(entries, [100, 200, 300, 400])
    assert batch.frames["origin"].tolist() == [200, 202, 400]
    assert [(each.origin, each.count) for each in set_aside] == [
        (100, "rejected"),
        (201, "rejected"),
        (300, "rejected"),
    ]


def test_a_posted_tdm_is_routed_to_the_participant_that_is_a_sensor():
    body = tdm(PATH="1,2").encode()
    assert validate_body(body, "application/x-ccsds-tdm")[0][0].routing_id == "probe"
    assert validate_body(body, "application/x-ccsds-tdm", {"HILL"}.__contains__)[0][0].routing_id == "HILL"
