"""Simulated messages whose ids are as awkward as ids may be."""

from urllib.parse import quote

from boresight.simulation.satellite import messages, simulate

HTML_ID = '</script><img src=x onerror="window.ran=1"> é/星'
FORMULA_ID = "=SUM(1,2)"
TRACK_IDS = [HTML_ID, "a/history", "50%2F +?#"]
SENSOR_IDS = ["<b>lead</b>/bias", FORMULA_ID, "s3", "s4", "s5", "s6"]


def awkward_messages(groups=3, track_ids=TRACK_IDS, sensor_ids=SENSOR_IDS, **changes):
    """Each pair of sensors follows one object, in the order of the ids."""
    sent = list(messages(simulate("pair", {"groups": groups, "gravity_degree": 20, "sensors.field_deg": 2} | changes)))
    sensors = dict(zip([one["sensor_id"] for one in sent if one["type"] == "sensor"], sensor_ids, strict=False))
    labels = [dot for one in sent for dot in one.get("detections", ()) if "object_id" in dot]
    objects = dict(zip(sorted({dot["object_id"] for dot in labels}), track_ids, strict=False))
    for one in sent:
        one["sensor_id"] = sensors[one["sensor_id"]]
    for dot in labels:
        dot["object_id"] = objects[dot["object_id"]]
    return sent


def track_route(track_id, rest=""):
    return f"/v1/tracks/{quote(track_id, safe='')}{rest}"


def sensor_route(sensor_id, rest=""):
    return f"/v1/sensors/{quote(sensor_id, safe='')}{rest}"


def send(http, sent):
    reply = http.post("/v1/messages", json=sent)
    assert reply.json() == {"accepted": len(sent), "rejected": []}
    assert http.post("/v1/flush").status_code == 200


def every(http, route, name, **parameters):
    """All pages of a list."""
    page = http.get(route, params=parameters).raise_for_status().json()
    return page[name] + (every(http, route, name, **parameters | {"cursor": page["next"]}) if page["next"] else [])
