"""The server-sent event stream."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

import orjson
from fastapi import APIRouter, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from boresight.formats.rows import event_row
from boresight.records import key_of
from service.gateway.backend import Backend, Shared
from service.gateway.errors import try_again
from service.gateway.mirror import changed_track_ids
from service.gateway.newest import newest_track_lines
from service.gateway.parameters import Since
from service.gateway.picture import split_version
from workers.bus.problems import Unavailable
from workers.bus.views import BadCursor

MAX_STREAMS = 100
POLL_S = 0.2
KEEP_ALIVE_S = 15.0
REMIND_S = 2.0

router = APIRouter(prefix="/v1", tags=["Events"])


class EventStreamResponse(StreamingResponse):
    media_type = "text/event-stream"


class Follower:
    """One client's place in the stream."""

    def __init__(self, backend: Backend, version: str | None, object_id: str | None, sensor_id: str | None) -> None:
        self._backend = backend
        self._version = version
        self._object_id = object_id
        self._sensor_id = sensor_id
        self._told_of_outage_at: float | None = None

    def catch_up(self, may_reset: bool = False) -> bytes:
        """What to send now. A browser gives up for good at any status but 200, so an outage is told in the stream."""
        try:
            text, self._told_of_outage_at = self._changes(), None
        except BadCursor:
            if not may_reset:
                raise
            self._version = None
            return _event(b"reset", b"{}") + self.catch_up()
        except Unavailable as error:
            if self._told_of_outage_at and time.monotonic() - self._told_of_outage_at < REMIND_S:
                return b""
            self._told_of_outage_at = time.monotonic()
            return _unavailable(error.reason)
        return text

    def _changes(self) -> bytes:
        """All that has changed, closed by a `sync` that carries the new place; at the start, the whole picture."""
        reader, mirror = self._backend.reader, self._backend.mirror
        if self._version is None:
            picture = mirror.picture()
            version, track_ids, sensor_ids, events = picture.version, set(picture.tracks), set(picture.sensors), []
        elif mirror.picture().version == self._version:
            return b": resumed\n\n" if self._told_of_outage_at else b""
        else:
            bus_version, then_ns = split_version(self._version)
            changes = reader.changes(bus_version)
            # Taken after the changes, so it holds them all. Events follow the changes' version, and so come once.
            picture = mirror.picture()
            version, sensor_ids, events = picture.version_at(changes.version), set(changes.sensors), changes.events
            track_ids = changed_track_ids(changes) | picture.newly_in_state(then_ns)
        seen = None if self._sensor_id is None else reader.tracks_seen_by(self._sensor_id)
        self._version = version

        def track_is_wanted(track_id: str | None) -> bool:
            track = picture.tracks.get(track_id or "")
            if track is None or track_id is None:
                return self._object_id is None and seen is None
            return self._object_id in (None, track.object_id) and (seen is None or key_of(track_id) in seen)

        def sensor_is_wanted(sensor_id: str | None) -> bool:
            return self._object_id is None if self._sensor_id is None else sensor_id == self._sensor_id

        tracks = sorted(filter(track_is_wanted, track_ids & picture.tracks.keys()))
        biases = [picture.sensors[name].bias for name in sorted(sensor_ids) if sensor_is_wanted(name)]
        events = [
            one for one in events if track_is_wanted(one.get("track_id")) or sensor_is_wanted(one.get("sensor_id"))
        ]
        removed = sorted(track_ids - picture.tracks.keys())
        return b"".join([
            *(_event(b"track", line) for line in newest_track_lines(picture, tracks)),
            *(_event(b"removed", orjson.dumps({"track_id": name})) for name in removed),
            *(_event(b"bias", orjson.dumps(bias)) for bias in biases if bias),
            *(_event(b"event", orjson.dumps(event_row(event))) for event in events),
            b"id: %s\n" % version.encode(),
            _event(b"sync", orjson.dumps({"version": version})),
        ])  # fmt: skip


def _event(kind: bytes, data: bytes) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (kind, data)


def _unavailable(reason: str) -> bytes:
    return _event(b"unavailable", orjson.dumps({"error": reason}))


@router.get("/stream", response_class=EventStreamResponse)
async def get_stream(
    request: Request,
    backend: Shared,
    since: Since = None,
    object_id: Annotated[str | None, Query(description="Only this object's tracks.")] = None,
    sensor_id: Annotated[str | None, Query(description="Only this sensor, and the tracks that it has seen.")] = None,
    last_event_id: Annotated[str | None, Header(description="Resumes the stream; it overrides `since`.")] = None,
) -> EventStreamResponse:
    """Server-sent `track`, `removed`, `bias` and `event`. Each group of them ends in a `sync`, whose id resumes it.

    It begins with the newest row of every track and sensor. A comment comes every 15 s while nothing changes.

    A browser's `EventSource` gives up for good at any status but 200, so two faults are events too. `unavailable` comes
    every 2 s while Redis is away, and the stream then goes on. `reset` means that `Last-Event-ID` is of data that was
    replaced: forget what you have, as the whole picture follows.
    """
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    if request.scope["is_head"]:
        return EventStreamResponse(iter(()), headers=headers)
    if backend.open_streams >= MAX_STREAMS:
        reason = f"this gateway already serves {MAX_STREAMS} streams"
        if "text/event-stream" not in request.headers.get("accept", ""):
            raise try_again(503, reason, 5)
        return EventStreamResponse(iter([b"retry: 5000\n\n" + _unavailable(reason)]), headers=headers)
    follower = Follower(backend, last_event_id or since or None, object_id, sensor_id)
    # Before the reply begins, so that a bad `since` can still be refused. A browser cannot drop its Last-Event-ID.
    opening = b"retry: 1000\n\n" + await run_in_threadpool(follower.catch_up, bool(last_event_id))
    return EventStreamResponse(_follow(backend, follower, opening), headers=headers)


async def _follow(backend: Backend, follower: Follower, text: bytes) -> AsyncIterator[bytes]:
    backend.open_streams += 1
    try:
        last_sent = time.monotonic()
        while not backend.stopping:
            if text or time.monotonic() - last_sent > KEEP_ALIVE_S:
                yield text or b": keep-alive\n\n"
                last_sent = time.monotonic()
            await asyncio.sleep(POLL_S)
            text = await run_in_threadpool(follower.catch_up)
    except BadCursor:
        return  # the data was replaced: the client connects again, and is then told so
    finally:
        backend.open_streams -= 1
