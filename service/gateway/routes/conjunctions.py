"""The routes that read close approaches."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from boresight.astro.time import parse_time
from boresight.results import ConjunctionRow, ScreeningSummary
from service.gateway.backend import Backend, Shared
from service.gateway.errors import Refused
from service.gateway.models import Next, reply_of
from service.gateway.paging import page_of_keys
from service.gateway.parameters import MAX_LIMIT, Cursor, Id, Limit, Times
from service.gateway.replies import CCSDS_REPLY, ccsds_reply, json_reply

router = APIRouter(prefix="/v1/conjunctions", tags=["Close approaches"])


class ConjunctionPage(BaseModel):
    conjunctions: list[ConjunctionRow]
    screening: ScreeningSummary | None = Field(description="Null until there has been one.")
    next: Next


@router.get("", responses=reply_of(ConjunctionPage))
def list_conjunctions(
    request: Request,
    backend: Shared,
    span: Times,
    track_id: str | None = None,
    object_id: str | None = None,
    alert: Annotated[bool | None, Query(description="Only those to heed, or only the rest.")] = None,
    min_probability: Annotated[float, Query(ge=0, le=1)] = 0.0,
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """What the last screening found, soonest first, without `objects`. A `start` in the past adds alerts since then."""
    screened = backend.conjunctions.screened()
    if not request.query_params.get("start") and screened.summary and "start" in screened.summary:
        span = span._replace(start_ns=parse_time(screened.summary["start"]))
    rows = {
        f"{row['time'][:19]}/{row['conjunction_id']}": row
        for row in screened.rows
        if row["probability"] >= min_probability
        and alert in (None, row["alert"])
        and object_id in (None, *row["object_ids"])
        and track_id in (None, *(one["track_id"] for one in row["objects"]))
        and span.holds(parse_time(row["time"]))
    }
    keys, following, _ = page_of_keys(rows, cursor, limit)
    brief = [{name: value for name, value in rows[key].items() if name != "objects"} for key in keys]
    return json_reply(request, {"conjunctions": brief, "screening": screened.summary, "next": following})


@router.get("/{id}", responses=reply_of(ConjunctionRow))
def get_conjunction(request: Request, backend: Shared, id: Id) -> Response:
    """One close approach, with both objects' states and covariances."""
    return json_reply(request, _conjunction(backend, id))


@router.get("/{id}/cdm", response_class=Response, responses=CCSDS_REPLY)
def get_cdm(
    backend: Shared, id: Id, notation: Annotated[Literal["kvn", "xml"], Query(alias="format")] = "kvn"
) -> Response:
    """The same as a CCSDS Conjunction Data Message."""
    from boresight.approaches.cdm_writer import cdm_text

    return ccsds_reply(cdm_text(_conjunction(backend, id), notation == "xml"), id, ".cdm", notation == "xml")


def _conjunction(backend: Backend, conjunction_id: str) -> dict[str, Any]:
    for row in backend.conjunctions.screened().rows:
        if row["conjunction_id"] == conjunction_id:
            return row
    raise Refused(404, f"there is no close approach {conjunction_id[:200]!r}; a later screening may have cleared it")
