"""The routes that read events and tracklets."""

import zlib
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response

from boresight.astro.time import parse_time
from boresight.formats.rows import event_row
from service.gateway.backend import Shared
from service.gateway.models import EventPage, TrackletPage, reply_of
from service.gateway.paging import page_of_keys
from service.gateway.parameters import MAX_LIMIT, Cursor, Limit, Times
from service.gateway.replies import json_reply

router = APIRouter(prefix="/v1", tags=["Events"])
Latest = Annotated[
    int | None, Query(ge=1, le=MAX_LIMIT, description="Only this many, newest first, in place of pages.")
]


@router.get("/events", responses=reply_of(EventPage))
def list_events(
    request: Request,
    backend: Shared,
    span: Times,
    kind: Annotated[str | None, Query(examples=["track_manoeuvred"])] = None,
    track_id: str | None = None,
    object_id: Annotated[str | None, Query(description="Only events of this object's tracks.")] = None,
    sensor_id: str | None = None,
    latest: Latest = None,
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """What has happened to tracks and sensors, oldest first."""
    asked = {"kind": kind, "track_id": track_id, "sensor_id": sensor_id}
    # Dashboards ask for the latest of all every second, which needs only the end of what is kept.
    kept = backend.reader.events(latest if request.query_params.keys() == {"latest"} else None)
    events = [event for event in kept if span.holds(event["time_ns"])]
    for name, value in asked.items():
        events = events if value is None else [event for event in events if event.get(name) == value]
    if object_id is not None:
        tracks = {name for name, track in backend.mirror.picture().tracks.items() if track.object_id == object_id}
        events = [event for event in events if event.get("track_id") in tracks or event.get("object_id") == object_id]
    by_key = {_event_key(event): event for event in events}
    if latest:
        keys, following = sorted(by_key, reverse=True)[:latest], None
    else:
        keys, following, _ = page_of_keys(by_key, cursor, limit)
    return json_reply(request, {"events": [event_row(by_key[key]) for key in keys], "next": following})


def _event_key(event: dict[str, Any]) -> str:
    """Sorts by time, and tells apart the events of one instant."""
    return f"{event['time_ns'] + 2**63:020}/{event['kind']}/{zlib.crc32(orjson.dumps(event))}"


@router.get("/tracklets", responses=reply_of(TrackletPage))
def list_tracklets(
    request: Request,
    backend: Shared,
    span: Times,
    sensor_id: str | None = None,
    unlinked: Annotated[bool, Query(description="Only those that no track has taken.")] = False,
    latest: Latest = None,
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """Arcs of objects that one sensor has followed, in order of `tracklet_id`."""
    tracklets = {
        tracklet["tracklet_id"]: tracklet
        for tracklet in backend.reader.tracklets()
        if sensor_id in (None, tracklet["sensor_id"])
        and not (unlinked and tracklet["track_id"])
        and parse_time(tracklet["times"][0]) <= span.end_ns
        and parse_time(tracklet["times"][-1]) >= span.start_ns
    }
    if latest:
        keys, following = sorted(tracklets, key=lambda key: tracklets[key]["times"][-1], reverse=True)[:latest], None
    else:
        keys, following, _ = page_of_keys(tracklets, cursor, limit)
    return json_reply(request, {"tracklets": [tracklets[key] for key in keys], "next": following})
