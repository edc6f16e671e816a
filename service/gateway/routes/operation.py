"""The routes that tell how the service is doing."""

from collections import Counter
from datetime import UTC, datetime
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from boresight.astro.time import format_time
from boresight.batches import COUNTS
from service.gateway.backend import Backend, Shared
from service.gateway.errors import try_again
from service.gateway.models import Health, ServiceStatus, SetAsidePage, reply_of
from service.gateway.paging import page_of_keys
from service.gateway.parameters import MAX_LIMIT, Cursor, Limit
from service.gateway.replies import json_reply
from workers.bus.connection import BacklogFull, Unavailable

_ALL_SET_ASIDE = 1_000_000

router = APIRouter(tags=["Operation"])


def status_row(backend: Backend) -> dict[str, Any]:
    status = backend.reader.status()
    return {
        "backlog": status.backlog,
        "counts": {name: status.counts[name] for name in COUNTS},
        "stars_matched": status.counts["stars"],
        "lag_s": status.lag_s,
        "newest_time": _utc(status.newest_time_ns),
        "tracks": status.tracks,
        "sensors": status.sensors,
        "workers": len(status.workers),
    }


@router.get("/v1/status", responses=reply_of(ServiceStatus))
def get_status(request: Request, backend: Shared) -> Response:
    """The backlog, and the counts since the data folder was new."""
    return json_reply(request, status_row(backend))


@router.get("/v1/set-aside", responses=reply_of(SetAsidePage))
def list_set_aside(
    request: Request, backend: Shared, sensor_id: str | None = None, limit: Limit = MAX_LIMIT, cursor: Cursor = None
) -> Response:
    """The latest messages that were not used, newest first, each with the reason."""
    messages = {}
    in_same_instant: Counter[float] = Counter()
    for message in reversed(backend.reader.set_aside(_ALL_SET_ASIDE)):
        when = message["unix_time_s"]
        in_same_instant[when] += 1
        if sensor_id in (None, message["sensor_id"]):
            messages[f"{when:016.3f}/{in_same_instant[when]:08}"] = message
    keys, following, _ = page_of_keys(messages, cursor, limit, descending=True)
    return json_reply(request, {"messages": [_set_aside_row(messages[key]) for key in keys], "next": following})


def _set_aside_row(message: dict[str, Any]) -> dict[str, Any]:
    when = datetime.fromtimestamp(message["unix_time_s"], UTC)
    return {
        **{name: message[name] for name in ("count", "field", "reason", "sensor_id")},
        "time": _utc(message["time_ns"]),
        "set_aside_at": when.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
    }


def _utc(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_time(time_ns)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
def get_health(backend: Shared) -> Health:
    """200 when a message would be accepted. It needs no key, so it gives no details."""
    try:
        backend.bus.ping()
        backend.publisher.check_room()
    except Unavailable as error:
        cause = "the backlog is full" if isinstance(error, BacklogFull) else "messages cannot be stored"
        raise try_again(503, f"not ready: {cause}", error.retry_after_s) from None
    return Health(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(backend: Shared) -> Response:
    """Prometheus text."""
    return Response(backend.metrics.text(), media_type=CONTENT_TYPE_LATEST)
