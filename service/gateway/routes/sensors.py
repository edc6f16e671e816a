"""The routes that read sensors."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from boresight.astro.time import parse_time
from boresight.formats.rows import bias_rows
from boresight.results import BiasRow, RadarBiasRow
from service.gateway.backend import Shared
from service.gateway.errors import Refused
from service.gateway.frames import with_tracks_marked
from service.gateway.histories import BIAS_SERIES, RADAR_BIAS_SERIES, history_csv, history_page
from service.gateway.models import BiasHistory, SensorPage, SensorRow, reply_of
from service.gateway.newest import sensor_rows
from service.gateway.paging import page_of_keys
from service.gateway.parameters import MAX_LIMIT, Cursor, Id, Limit, Since, TableFormat, Thin, Times
from service.gateway.picture import Picture, Sensor
from service.gateway.replies import json_reply

router = APIRouter(prefix="/v1/sensors", tags=["Sensors"])


@router.get("", responses=reply_of(SensorPage))
def list_sensors(
    request: Request,
    backend: Shared,
    since: Since = None,
    brief: Annotated[bool, Query(description="Leave out each newest frame's detections, and the residuals.")] = False,
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """Each sensor's description, health, newest frame and newest bias row, in order of `sensor_id`."""
    picture = backend.mirror.picture()
    silent = picture.silent(backend.options.silent_after_s)
    # A sensor falls silent with no change to what is stored, so those are in every reply.
    listed = (
        (backend.mirror.changed(since, picture).sensors | silent.keys()) & picture.sensors.keys()
        if since
        else picture.sensors
    )
    sensor_ids, following, version = page_of_keys(listed, cursor, limit, picture.version)
    rows = sensor_rows({sensor_id: picture.sensors[sensor_id] for sensor_id in sensor_ids}, silent, brief)
    return json_reply(request, {"sensors": rows, "next": following, "version": version})


@router.get("/{id}", responses=reply_of(SensorRow))
def get_sensor(request: Request, backend: Shared, id: Id) -> Response:
    """One sensor, as in the list. In its frame, a detection that lies where a track is has that `track_id`."""
    picture = backend.mirror.picture()
    sensor = with_tracks_marked(_find_sensor(picture, id), picture)
    return json_reply(request, sensor_rows({id: sensor}, picture.silent(backend.options.silent_after_s))[0])


@router.get("/{id}/bias", responses=reply_of(BiasRow | RadarBiasRow))
def get_bias(request: Request, backend: Shared, id: Id) -> Response:
    """The newest bias row. That of a radar or a laser has `range_m`."""
    bias = _find_sensor(backend.mirror.picture(), id).bias
    if bias is None:
        raise Refused(404, f"no frame of sensor {id!r} has been processed yet")
    # Read afresh: objects may have said more of the sensor since its own last frame.
    found = backend.reader.bias_history(id, start_ns=parse_time(bias["time"]), limit=1)
    return json_reply(request, bias_rows(found.records, found.names)[0] if len(found.records) else bias)


@router.get("/{id}/bias/history", responses=reply_of(BiasHistory, "text/csv"))
def get_bias_history(
    request: Request,
    backend: Shared,
    id: Id,
    span: Times,
    thin: Thin = None,
    table_format: TableFormat = "json",
    limit: Limit = MAX_LIMIT,
    cursor: Cursor = None,
) -> Response:
    """The bias rows, one for each frame, oldest first."""
    newest = _find_sensor(backend.mirror.picture(), id).bias or {}
    read = partial(backend.reader.bias_history, id)
    if table_format == "csv":
        return history_csv(id, RADAR_BIAS_SERIES if "range_m" in newest else BIAS_SERIES, read, span, thin)
    return history_page(request, BIAS_SERIES, read, span, limit, cursor, thin)


def _find_sensor(picture: Picture, sensor_id: str) -> Sensor:
    sensor = picture.sensors.get(sensor_id)
    if sensor is None:
        raise Refused(404, f"there is no sensor {sensor_id[:200]!r}; /v1/sensors lists them")
    return sensor
