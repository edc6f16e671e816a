"""The routes that read tracks."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from boresight.formats.rows import Row, track_rows
from boresight.records import key_of
from service.gateway.backend import Backend, Shared
from service.gateway.errors import Refused
from service.gateway.histories import TRACK_SERIES, history_csv, history_page
from service.gateway.models import NewestTrackRow, OwnTracks, TrackHistory, TrackPage, TrackState, reply_of
from service.gateway.newest import newest_track_lines
from service.gateway.paging import page_of_keys
from service.gateway.parameters import (
    MAX_LIMIT,
    Cursor,
    Id,
    Limit,
    Since,
    Span,
    TableFormat,
    Thin,
    Times,
    parse_query_time,
    time_query,
)
from service.gateway.picture import Picture
from service.gateway.replies import CCSDS_REPLY, ccsds_reply, json_array, json_reply

MAX_EPHEMERIS_ROWS = 20_000

router = APIRouter(prefix="/v1/tracks", tags=["Tracks"])


@router.get("", responses=reply_of(TrackPage))
def list_tracks(
    request: Request,
    backend: Shared,
    span: Times,
    object_id: str | None = None,
    sensor_id: Annotated[str | None, Query(description="Only tracks that this sensor has seen.")] = None,
    state: TrackState | None = None,
    since: Since = None,
    brief: Annotated[bool, Query(description="Two sigmas in place of the covariance and the residuals.")] = False,
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """The newest row of each track, in order of `track_id`."""
    picture = backend.mirror.picture()
    wanted = _track_filter(backend, picture, span, object_id, sensor_id, state)
    if since:
        changed = backend.mirror.changed(since, picture).tracks
        page, following, version = page_of_keys(changed, cursor, limit, picture.version)
        track_ids = list(filter(wanted, page))
    else:
        page, following, version = page_of_keys(picture.tracks, cursor, limit, picture.version, wanted=wanted)
        track_ids = page
    return json_reply(request, {
        "tracks": json_array(newest_track_lines(picture, track_ids, brief)),
        "removed": sorted(set(page).difference(track_ids)),
        "next": following,
        "version": version,
    })  # fmt: skip


def _track_filter(
    backend: Backend, picture: Picture, span: Span, object_id: str | None, sensor_id: str | None, state: str | None
) -> Callable[[str], bool]:
    seen = None if sensor_id is None else backend.reader.tracks_seen_by(sensor_id)

    def wanted(track_id: str) -> bool:
        track = picture.tracks.get(track_id)
        return (
            track is not None
            and span.holds(track.time_ns)
            and (object_id is None or object_id == track.object_id)
            and (seen is None or key_of(track_id) in seen)
            and (state is None or state == track.state(picture.now_ns))
        )

    return wanted


@router.get("/{id}", responses=reply_of(NewestTrackRow))
async def get_track(
    request: Request,
    backend: Shared,
    id: Id,
    at: Annotated[str | None, time_query("Predict to this time from the last row up to then: 7 days at most.")] = None,
) -> Response:
    """The track's newest row, or its prediction."""
    if at is None:
        line = await run_in_threadpool(lambda: newest_track_lines(picture_with(backend, id), [id])[0])
        return json_reply(request, orjson.Fragment(line))
    at_ns = parse_query_time(at, "at")

    def predict() -> Row:
        # It loads the compiled kernels, which a gateway that is never asked to predict can do without.
        from service.gateway.prediction import predicted_row

        return predicted_row(backend.reader, picture_with(backend, id), id, at_ns)

    return json_reply(request, await backend.computations.run(predict))


@router.get("/{id}/history", responses=reply_of(TrackHistory, "text/csv"))
def get_track_history(
    request: Request,
    backend: Shared,
    id: Id,
    span: Times,
    sensor_id: Annotated[str | None, Query(description="This sensor's own track, in place of the fused one.")] = None,
    thin: Thin = None,
    table_format: TableFormat = "json",
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """The track's rows, oldest first."""
    _require_track(backend, id)
    read = partial(backend.reader.track_history, id, sensor_id)
    if table_format == "csv":
        return history_csv(id, TRACK_SERIES, read, span, thin)
    return history_page(request, TRACK_SERIES, read, span, limit, cursor, thin)


@router.get("/{id}/sensors", responses=reply_of(OwnTracks))
def list_own_tracks(
    request: Request, backend: Shared, id: Id, limit: Limit = MAX_LIMIT, cursor: Cursor = None
) -> Response:
    """The newest row of each sensor's own track, in order of `sensor_id`."""
    _require_track(backend, id)
    found = backend.reader.sensor_tracks(id)
    rows = {row["sensor_id"]: row for row in track_rows(found.records, found.names)}
    sensor_ids, following, _ = page_of_keys(rows, cursor, limit)
    return json_reply(request, {"tracks": [rows[sensor_id] for sensor_id in sensor_ids], "next": following})


@router.get("/{id}/ephemeris", response_class=Response, responses=CCSDS_REPLY)
async def get_ephemeris(
    backend: Shared,
    id: Id,
    span: Times,
    oem_format: Annotated[Literal["kvn", "xml"], Query(alias="format")] = "kvn",
    predict_to: Annotated[
        str | None, time_query("Go on from the newest row to this time, at most 7 days later.")
    ] = None,
) -> Response:
    """The track as a CCSDS OEM with covariance. More than 20,000 rows are thinned to that many."""
    xml = oem_format == "xml"
    until_ns = None if predict_to is None else parse_query_time(predict_to, "predict_to")

    def predict(until_ns: int) -> tuple[Span, list[Row]]:
        from service.gateway.prediction import predicted_ephemeris

        newest = backend.reader.track(id)
        newest_ns = int(newest.records["time_ns"][0])
        if span.end_ns < newest_ns:
            raise Refused(400, "cuts off the newest row, from which predict_to goes on", "end")
        return Span(min(span.start_ns, newest_ns), newest_ns), predicted_ephemeris(newest, until_ns)

    def write() -> str:
        from boresight.formats.ccsds.oem_writer import oem_text

        _require_track(backend, id)
        past, predicted = (span, []) if until_ns is None else predict(until_ns)
        found = backend.reader.track_history(id, None, *past, MAX_EPHEMERIS_ROWS + 1)
        if len(found.records) > MAX_EPHEMERIS_ROWS:
            found = backend.reader.track_history(id, None, *past, MAX_EPHEMERIS_ROWS, thin=True)
        if not len(found.records):
            raise Refused(404, "the track has no row between start and end")
        return oem_text(track_rows(found.records, found.names), xml, predicted)

    return ccsds_reply(await backend.computations.run(write), id, ".oem", xml)


def picture_with(backend: Backend, track_id: str) -> Picture:
    picture = backend.mirror.picture()
    if track_id not in picture.tracks:
        raise no_such_track(track_id)
    return picture


def _require_track(backend: Backend, track_id: str) -> None:
    if not len(backend.reader.track(track_id).records):
        raise no_such_track(track_id)


def no_such_track(track_id: str) -> Refused:
    return Refused(404, f"there is no track {track_id[:200]!r}; /v1/tracks lists them")
