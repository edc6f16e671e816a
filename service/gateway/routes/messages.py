"""The routes that write."""

import time
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response

from boresight.astro.time import format_time
from boresight.batches import SetAside
from boresight.errors import UserError
from boresight.formats.decode import validate_body
from boresight.formats.refusals import WHOLE_MESSAGE
from boresight.limits import MAX_BODY_BYTES
from boresight.messages import MODELS
from boresight.results import CatalogReceipt, Receipt, Rejection
from service.gateway import examples
from service.gateway.backend import Backend, Shared
from service.gateway.bodies import JSON, MSGPACK, TDM, decompressed, message_format
from service.gateway.errors import Refused, try_again
from service.gateway.models import FlushedStatus
from service.gateway.routes.operation import status_row
from workers.bus.connection import Unavailable
from workers.bus.layout import META
from workers.bus.set_aside import Group, mark_of, set_aside_between

MAX_CATALOG_BYTES = 64 * 2**20
_SETTLE_S = 1.0
_SKIPPED_LISTED = 100

router = APIRouter(prefix="/v1", tags=["Sending"])

_TEXT = {"schema": {"type": "string"}}
_MESSAGE = {"oneOf": [{"$ref": f"#/components/schemas/{model.__name__}"} for model in MODELS.values()]}
_MESSAGE_BODY = {
    JSON: {
        "schema": {"oneOf": [_MESSAGE, {"type": "array", "items": _MESSAGE}]},
        "example": [examples.SENSOR, examples.FRAME],
    },
    "application/x-ndjson": _TEXT,
    MSGPACK: {"schema": {"type": "string", "format": "binary"}},
    TDM: _TEXT,
}
_RECEIPTS: dict[int | str, dict[str, Any]] = {
    202: {"model": Receipt, "description": "Stored.", "content": {JSON: {"example": examples.RECEIPT}}},
    422: {"model": Receipt, "description": "No message was valid."},
}


@router.post(
    "/messages",
    status_code=202,
    responses=_RECEIPTS,
    openapi_extra={"requestBody": {"required": True, "content": _MESSAGE_BODY}},
)
async def post_messages(
    request: Request,
    backend: Shared,
    mark: Annotated[bool, Query(description="Add a `mark` to the reply, for the flush that ends this pass.")] = False,
) -> Response:
    """Store messages, plain or gzip. The valid ones are on disk when the reply comes; a repeat changes nothing."""
    async with backend.bodies.hold(request, MAX_BODY_BYTES) as body:
        return await backend.posts.run(lambda: _store(backend, request, body, mark))


def _store(backend: Backend, request: Request, sent: bytes, wants_mark: bool) -> Response:
    backend.health.check_room()
    mark = {"mark": mark_of(backend.bus.snapshot())} if wants_mark else {}
    body = decompressed(sent, request.headers.get("content-encoding", ""), MAX_BODY_BYTES)
    body_format = message_format(request.headers.get("content-type", ""), body)
    if body_format == TDM:
        _let_sensors_settle(backend)
    notes: list[str] = []
    try:
        accepted, rejected = validate_body(
            body, body_format, lambda name: name in backend.mirror.picture().sensors, notes.append
        )
    except Unavailable:
        raise
    except UserError as error:
        raise Refused(413, str(error)) from None
    backend.publisher.publish(accepted, [SetAside("rejected", one.field, one.reason) for one in rejected])
    backend.metrics.posted.labels("accepted").inc(len(accepted))
    backend.metrics.posted.labels("rejected").inc(len(rejected))
    if not accepted and not rejected:
        rejected = [Rejection(index=0, field=WHOLE_MESSAGE, reason="the body holds no message")]
    receipt = {"accepted": len(accepted), "rejected": [vars(one) for one in rejected], **mark}
    receipt |= {"notes": notes} if notes else {}
    return Response(orjson.dumps(receipt), 202 if accepted else 422, media_type=JSON)


def _let_sensors_settle(backend: Backend) -> None:
    """A TDM's telescope is told from its object by being a known sensor, and may have been described just now."""
    deadline = time.monotonic() + _SETTLE_S
    while backend.reader.status().backlog and time.monotonic() < deadline:
        time.sleep(_SETTLE_S / 50)


@router.post("/flush", response_model=FlushedStatus)
async def flush(
    backend: Shared,
    timeout_s: Annotated[float, Query(gt=0, le=3600, description="How long to wait.")] = 300,
    since: Annotated[str | None, Query(description="The `mark` of the pass's first receipt.")] = None,
) -> dict[str, Any]:
    """End a pass: reply once everything accepted so far has been processed into final results.

    `set_aside` tells what the workers could not use since the mark, or else since the last flush.
    """

    def wait() -> dict[str, Any]:
        first = since or (backend.bus.call("HGET", META, "flushed") or b"").decode()
        finished = backend.publisher.flush(timeout_s)
        status = status_row(backend)
        if not finished:
            progress = f"{status['backlog']} messages wait and {status['workers']} workers are running"
            causes = "".join(f"; {one['detail']}" for one in status["problems"] if one["severity"] != "notice")
            raise try_again(503, f"not finished within {timeout_s:g} s: {progress}{causes}")
        last = mark_of(backend.bus.snapshot())
        totals, groups = set_aside_between(backend.bus, first, last)
        backend.bus.call("HSET", META, "flushed", last)
        return status | {"set_aside": totals | {"groups": list(map(_group_row, groups))}}

    return await backend.flushes.run(wait)


def _group_row(group: Group) -> dict[str, Any]:
    row = {name: getattr(group, name) for name in ("sensor_id", "count", "field", "reason", "messages")}
    first, last = (format_time(end(group.times_ns)) if group.times_ns else None for end in (min, max))
    return row | {"first_time": first, "last_time": last}


@router.post("/catalog", openapi_extra={"requestBody": {"required": True, "content": {"text/plain": _TEXT}}})
async def post_catalog(request: Request, backend: Shared) -> CatalogReceipt:
    """Replace the catalog that names objects. The body is a file of TLEs, or of OMMs as KVN, XML, JSON or CSV."""
    encoding = request.headers.get("content-encoding", "")
    async with backend.bodies.hold(request, MAX_CATALOG_BYTES) as body:
        elements = await backend.computations.run(
            lambda: backend.publisher.set_catalog(decompressed(body, encoding, MAX_CATALOG_BYTES), "the body")
        )
    return CatalogReceipt(entries=len(elements), skipped=elements.skipped[:_SKIPPED_LISTED])
