"""The route that lists what seems wrong with the input."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from service.gateway.backend import Shared
from service.gateway.models import FindingPage, reply_of
from service.gateway.paging import page_of_keys
from service.gateway.parameters import MAX_LIMIT, Cursor, Limit
from service.gateway.replies import json_reply

router = APIRouter(prefix="/v1", tags=["Operation"])


@router.get("/findings", responses=reply_of(FindingPage))
def list_findings(
    request: Request,
    backend: Shared,
    code: Annotated[str | None, Query(examples=["no_track"])] = None,
    sensor_id: str | None = None,
    object_id: str | None = None,
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """What seems wrong with the input, by `code` and subject. A finding goes once it no longer holds."""
    asked = {"code": code, "sensor_id": sensor_id, "object_id": object_id}
    found = {
        name: finding
        for name, finding in backend.reader.findings()[0].items()
        if all(value in (None, finding.get(field)) for field, value in asked.items())
    }
    names, following, _ = page_of_keys(found, cursor, limit)
    return json_reply(request, {"findings": [found[name] for name in names], "next": following})
