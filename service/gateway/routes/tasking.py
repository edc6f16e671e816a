"""The routes that tell what has not been seen, and what to look at next."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from boresight.astro.time import parse_time
from boresight.results import OutlookRow, OutlookStatus, OutlookSummary, Plan
from service.gateway.backend import Backend, Shared
from service.gateway.models import reply_of
from service.gateway.parameters import MAX_LIMIT, Id, Limit, Times
from service.gateway.replies import json_reply
from service.gateway.routes.tracks import picture_with

_NOT_YET: dict[str, Any] = {
    "remarks": ["Nothing is planned yet: a worker does so soon after the first frames."],
    "looks": [],
}

router = APIRouter(prefix="/v1", tags=["Tasking"])


class OverduePage(BaseModel):
    tracks: list[OutlookRow]
    summary: OutlookSummary | None = Field(description="Null until a worker has made one.")


@router.get("/overdue", responses=reply_of(OverduePage))
def list_overdue(
    request: Request,
    backend: Shared,
    status: Annotated[list[OutlookStatus] | None, Query(description="Only these. It may be repeated.")] = None,
    limit: Limit = MAX_LIMIT,
) -> Response:
    """The 1,000 tracks that most need a look, in that order."""
    planned, listed = backend.plans.planned(), backend.mirror.picture().tracks
    rows = [row for row in planned.rows if row["track_id"] in listed and (not status or row["status"] in status)]
    return json_reply(request, {"tracks": rows[:limit], "summary": planned.summary})


@router.get("/tracks/{id}/outlook", responses=reply_of(OutlookRow))
async def get_outlook(request: Request, backend: Shared, id: Id) -> Response:
    """The same of any one track, worked out now."""
    return json_reply(request, await backend.computations.run(lambda: _outlook(backend, id)))


def _outlook(backend: Backend, track_id: str) -> dict[str, Any]:
    from service.gateway.outlook import outlook_row

    return outlook_row(backend.bus, picture_with(backend, track_id), track_id, backend.plans.planned().summary or {})


@router.get("/plan", responses=reply_of(Plan))
def get_plan(
    request: Request, backend: Shared, span: Times, sensor_id: str | None = None, track_id: str | None = None
) -> Response:
    """The newest plan, which replaces all before it. `start` and `end` choose among its looks."""
    plan = backend.plans.planned().plan or _NOT_YET
    looks = [
        look
        for look in plan["looks"]
        if sensor_id in (None, look["sensor_id"])
        and track_id in (None, look["track_id"])
        and span.holds(parse_time(look["start"]))
    ]
    reply = json_reply(request, plan | {"looks": looks})
    reply.headers["Content-Disposition"] = 'inline; filename="plan.json"'
    return reply
