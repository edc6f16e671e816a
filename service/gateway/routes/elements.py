"""The routes that give tracks as orbital elements."""

from collections.abc import AsyncIterator, Callable, Iterator
from typing import Annotated, Literal

import anyio
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from boresight.formats.rows import Row
from boresight.orbits.filters import REGIMES, BadFilter, ElementFilter
from boresight.results import ElementRow
from service.gateway.backend import Backend, Shared
from service.gateway.errors import Refused
from service.gateway.models import Next, reply_of
from service.gateway.paging import page_of_keys
from service.gateway.parameters import MAX_LIMIT, Cursor, Id, Limit
from service.gateway.picture import Picture
from service.gateway.replies import CCSDS_REPLY, ccsds_reply, download_headers, json_reply
from service.gateway.routes.tracks import picture_with

_ENDINGS = {"tle": ".tle", "kvn": ".omm", "xml": ".omm"}
Range = Annotated[str | None, Query(description="`LEAST:MOST`; either end may be left out.")]

router = APIRouter(prefix="/v1", tags=["Elements"])


class ElementPage(BaseModel):
    elements: list[ElementRow]
    next: Next


async def _filter(
    search: Annotated[str | None, Query(description="Words that the track's or the object's id must hold.")] = None,
    regime: Annotated[str | None, Query(description=f"One of {', '.join(REGIMES)}.")] = None,
    perigee_height_m: Range = None,
    apogee_height_m: Range = None,
    period_s: Range = None,
    eccentricity: Range = None,
    inclination_deg: Range = None,
    longitude_deg: Range = None,
) -> ElementFilter:
    ranges = perigee_height_m, apogee_height_m, period_s, eccentricity, inclination_deg, longitude_deg
    try:
        return ElementFilter(search, regime, *ranges)
    except BadFilter as error:
        raise Refused(400, error.reason, error.name) from None


Wanted = Annotated[ElementFilter, Depends(_filter)]


@router.get("/elements", responses=reply_of(ElementPage))
def list_elements(
    request: Request, backend: Shared, wanted: Wanted, limit: Limit = MAX_LIMIT, cursor: Cursor = None
) -> Response:
    """The osculating elements of each track's newest row, in order of `track_id`."""
    picture, rows = backend.mirror.picture(), dict[str, Row]()
    following_ids = page_of_keys(picture.tracks, cursor, len(picture.tracks) + 1)[0]
    for row in _matching(backend, picture, following_ids, wanted):
        rows[row["track_id"]] = row
        if len(rows) > limit:
            break
    keys, following, _ = page_of_keys(rows, None, limit)
    return json_reply(request, {"elements": [rows[key] for key in keys], "next": following})


@router.get(
    "/elements/catalog",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_catalog(
    backend: Shared, wanted: Wanted, notation: Annotated[Literal["tle", "kvn"], Query(alias="format")] = "tle"
) -> Response:
    """Every track as fitted SGP4 elements, sent as they are fitted. A comment names each that SGP4 cannot follow."""
    from boresight.orbits.fitting import NoElementsError
    from boresight.orbits.listing import element_set_text
    from service.gateway.orbits import fit_of, register_of

    picture = backend.mirror.picture()
    rows, register = (
        list(_matching(backend, picture, sorted(picture.tracks), wanted)),
        register_of(backend.bus, picture),
    )

    def text_of(row: Row) -> str:
        try:
            return element_set_text(row, fit_of(picture.tracks[row["track_id"]].record), notation, register)
        except NoElementsError as error:
            return f"{'#' if notation == 'tle' else 'COMMENT'} track {row['track_id']!a} has no element set: {error}\n"

    headers = download_headers("catalog", _ENDINGS[notation])
    return StreamingResponse(_one_at_a_time(backend, text_of, rows), 200, headers, "text/plain")


@router.get("/tracks/{id}/elements", responses=reply_of(ElementRow, *CCSDS_REPLY[200]["content"]))
async def get_elements(
    request: Request,
    backend: Shared,
    id: Id,
    notation: Annotated[Literal["json", "tle", "kvn", "xml"], Query(alias="format")] = "json",
) -> Response:
    """The track's elements, with a fitted TLE and its error; or only that TLE, or the same as an OMM."""

    def reply() -> Response:
        from boresight.orbits.fitting import NoElementsError
        from boresight.orbits.listing import element_set_text
        from service.gateway.orbits import elements_of, fit_of, register_of

        picture = picture_with(backend, id)
        (row,) = elements_of(picture, [id])
        try:
            fit = fit_of(picture.tracks[id].record)
        except NoElementsError as error:
            if notation == "json":
                return json_reply(request, row | {"fit": None, "tle": None, "why_no_fit": str(error)})
            raise Refused(409, f"the track has no element set: {error}") from None
        text = element_set_text(row, fit, "tle" if notation == "json" else notation, register_of(backend.bus, picture))
        if notation == "json":
            return json_reply(request, row | {"fit": fit.errors(), "tle": text.splitlines()[1:]})
        return ccsds_reply(text, id, _ENDINGS[notation], notation == "xml")

    return await backend.computations.run(reply)


def _matching(backend: Backend, picture: Picture, track_ids: list[str], wanted: ElementFilter) -> Iterator[Row]:
    from service.gateway.orbits import elements_of

    gone = backend.reader.merged_away()
    track_ids = [track_id for track_id in track_ids if track_id not in gone]
    for start in range(0, len(track_ids), MAX_LIMIT + 1):
        yield from filter(wanted.takes, elements_of(picture, track_ids[start : start + MAX_LIMIT + 1]))


async def _one_at_a_time(backend: Backend, text_of: Callable[[Row], str], rows: list[Row]) -> AsyncIterator[str]:
    """All catalogs share one thread, so that they starve no other route."""
    for row in rows:
        yield await anyio.to_thread.run_sync(text_of, row, limiter=backend.catalog_fits)
