"""The routes that tell how the service is doing."""

from collections import Counter
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from boresight.astro.time import format_time
from boresight.batches import COUNTS
from service.gateway.backend import Backend, Shared
from service.gateway.clocks import wall_time
from service.gateway.models import Health, ServiceStatus, SetAsidePage, reply_of
from service.gateway.paging import page_of_keys
from service.gateway.parameters import MAX_LIMIT, Cursor, Limit
from service.gateway.replies import json_reply
from workers.bus.problems import Problem

_ALL_SET_ASIDE = 1_000_000
_FINDINGS_LISTED = 100

router = APIRouter(tags=["Operation"])


def status_row(backend: Backend) -> dict[str, Any]:
    status, (findings, finding_count) = backend.reader.status(), backend.reader.findings(_FINDINGS_LISTED)
    return {
        "backlog": status.backlog,
        "counts": {name: status.counts[name] for name in COUNTS},
        "stars_matched": status.counts["stars"],
        "lag_s": status.lag_s,
        "newest_time": _utc(status.newest_time_ns),
        "tracks": status.tracks,
        "sensors": status.sensors,
        "workers": len(status.workers),
        "findings": list(findings.values())[:_FINDINGS_LISTED],
        "finding_count": finding_count,
        "problems": [_problem_row(problem) for problem in backend.health.problems()],
    }


def _problem_row(problem: Problem, in_detail: bool = True) -> dict[str, Any]:
    row = {"code": problem.code, "severity": problem.severity, "text": problem.text}
    return row | {"detail": problem.detail} if in_detail else row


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
    return {
        **{name: message[name] for name in ("count", "field", "reason", "sensor_id")},
        "time": _utc(message["time_ns"]),
        "set_aside_at": wall_time(message["unix_time_s"]),
    }


def _utc(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_time(time_ns)


@router.get("/healthz", responses={200: {"model": Health}})
def get_health(
    backend: Shared, strict: Annotated[bool, Query(description="503 for a warning too.")] = False
) -> Response:
    """200 when a message would be accepted. It needs no key, so where keys are set it leaves out each `detail`."""
    problems = backend.health.problems()
    worst = problems[0].severity if problems else None
    listed = {"problems": [_problem_row(one, not backend.options.has_keys) for one in problems]} if problems else {}
    if worst == "error" or (strict and worst == "warning"):
        return JSONResponse({"error": f"not ready: {problems[0].text}", **listed}, 503, {"Retry-After": "1"})
    return JSONResponse({"status": "degraded" if worst == "warning" else "ready", **listed})


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(backend: Shared) -> Response:
    """Prometheus text."""
    return Response(backend.metrics.text(), media_type=CONTENT_TYPE_LATEST)
