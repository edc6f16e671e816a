"""The routes by which an operator renames, merges, retires and favours tracks."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
from fastapi import APIRouter, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError

from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.batches import label_of
from boresight.formats.rows import event_row
from boresight.orders import HIGHEST_PRIORITY, Amendment, Order
from boresight.records import key_of
from boresight.results import OrderReceipt
from boresight.values import Id as GivenId
from boresight.values import Number
from service.gateway.backend import Backend, Shared
from service.gateway.errors import Refused
from service.gateway.parameters import Id
from service.gateway.picture import Picture
from service.gateway.routes.tracks import no_such_track
from workers.bus.amendments import read_amendments

_WAIT_S, _MAX_BODY_BYTES = 5.0, 4096
_UNLIKE_SHARE = 0.2  # of the angular momentum: 11 degrees of the plane, or 40% of the orbit's size

Body = TypeVar("Body", bound=BaseModel)
router = APIRouter(prefix="/v1/tracks/{id}", tags=["Upkeep"])


class Renaming(BaseModel):
    object_id: GivenId


class Merging(BaseModel):
    into: GivenId = Field(description="The track that goes on.")
    force: bool = Field(default=False, description="Even if the two orbits are nothing alike.")


class Prioritising(BaseModel):
    priority: Annotated[Number, Field(ge=0, le=HIGHEST_PRIORITY, description="1 is usual; 0 is never planned.")]


def _takes(model: type[BaseModel]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": model.model_json_schema()}}}}


async def _read(request: Request, backend: Backend, model: type[Body]) -> Body:
    """FastAPI would read a body of any size."""
    async with backend.bodies.hold(request, _MAX_BODY_BYTES) as body:
        try:
            return model.model_validate_json(body)
        except ValidationError as error:
            raise RequestValidationError([one | {"loc": ("body", *one["loc"])} for one in error.errors()]) from None


@router.post("/rename", openapi_extra=_takes(Renaming))
async def rename_track(request: Request, backend: Shared, id: Id) -> OrderReceipt:
    """Give all the track's rows, past and future, this `object_id`. Its `track_id` stays."""
    body = await _read(request, backend, Renaming)

    def check(picture: Picture) -> None:
        bearers = {name for name, track in picture.tracks.items() if track.object_id == body.object_id}
        for other in sorted(bearers - {id} - backend.reader.merged_away()):
            raise Refused(409, f"track {other!r} has that name; merge the two, or rename that one first", "object_id")

    return await _give(backend, "rename", id, check, object_id=body.object_id)


@router.post("/merge", openapi_extra=_takes(Merging))
async def merge_track(request: Request, backend: Shared, id: Id) -> OrderReceipt:
    """The two are one object: this track ends, and its object's later sightings go to the other."""
    body = await _read(request, backend, Merging)

    def check(picture: Picture) -> None:
        if body.into == id:
            raise Refused(400, "is the track itself", "into")
        if body.into not in picture.tracks or body.into in backend.reader.merged_away():
            raise Refused(409, f"there is no track {body.into!r} that goes on; /v1/tracks lists them", "into")
        states = picture.rows([id, body.into]).records["state"]
        own, other = np.cross(states[:, POSITION_XYZ], states[:, VELOCITY_XYZ])
        if np.linalg.norm(own - other) > _UNLIKE_SHARE * np.linalg.norm(own) and not body.force:
            raise Refused(409, "its orbit is nothing like this track's; force the merge if you are sure", "into")

    return await _give(backend, "merge", id, check, into=body.into)


@router.post("/retire")
async def retire_track(backend: Shared, id: Id) -> OrderReceipt:
    """Stop following it, and take it out of the lists, the plan and the screening. Its history stays."""
    return await _give(backend, "retire", id)


@router.post("/priority", openapi_extra=_takes(Prioritising))
async def prioritise_track(request: Request, backend: Shared, id: Id) -> OrderReceipt:
    """How many times more a look at it is worth to the plan."""
    body = await _read(request, backend, Prioritising)
    return await _give(backend, "prioritise", id, priority=body.priority)


async def _give(
    backend: Backend, action: Any, track_id: str, check: Callable[[Picture], None] = lambda _: None, **details: Any
) -> OrderReceipt:
    def give() -> OrderReceipt:
        picture, track = backend.mirror.picture(), key_of(track_id)
        standing = read_amendments(backend.bus, [track]).get(track, Amendment())
        if track_id in picture.tracks:
            check(picture)
            order = Order(action, track_id, max(picture.now_ns, picture.tracks[track_id].time_ns), **details)
            obeyed = backend.publisher.order(order, _WAIT_S)
        elif standing.ended_ns is None:
            raise no_such_track(track_id)
        elif action in ("merge", "retire") and standing.merged_into == details.get("into"):  # a repeat
            order, obeyed = Order(action, track_id, standing.ended_ns, **details), True
        else:
            fate = f"merged into {standing.merged_into!r}" if standing.merged_into else "retired"
            raise Refused(409, f"track {track_id!r} was {fate}")
        comes_back = action in ("merge", "retire") and label_of(track_id) is not None
        note = "Sensors label this object. If one does so again, its track comes back." if comes_back else None
        return OrderReceipt.model_validate({"obeyed": obeyed, "event": event_row(order.event()), "note": note})

    return await backend.flushes.run(give)
