"""The shapes of the replies, for OpenAPI. Routes write their JSON directly; the tests hold it to these models."""

from types import UnionType
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from boresight.messages import Sensor
from boresight.results import (
    BiasRow,
    EventRow,
    Finding,
    Flushed,
    RadarBiasRow,
    ServiceProblem,
    Status,
    TrackRow,
    UtcTime,
    Vector,
)
from service.gateway import examples

Next = Annotated[str | None, Field(description="The `cursor` of the next page, or null on the last.")]
Version = Annotated[str, Field(description="Pass it as `since` to get only what changes from now on.")]
TrackState = Literal["tracking", "manoeuvring", "coasting", "lost"]
_HEALTH = """Rates and innovations fade over five minutes.

- `state`: as in its bias row, or `silent` after `--silent-after-s` with no frame; `hint`: null, or what to check
- `star_rate_hz`, `stars_per_frame`, `star_frames`, `since_star_s`: of matched stars
- `unmatched_per_frame`: unlabelled detections that are no catalog star
- `nis`: 1 when the declared noise is right; `innovation_rms_rad`: the stars' distance from their prediction, per axis
- `noise_rad`, `lens`: those in use. In the lens, a sigma of 0 means that the declared value is taken as it is, and
  `residuals` has `[x_px, y_px, dx_px, dy_px, stars]` for each part of a 6 by 6 grid that has had a star."""


def _example(**value: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [value]})


class Problem(BaseModel):
    model_config = _example(error="limit: must be less than or equal to 1000", field="limit")
    error: str
    field: str | None = Field(default=None, description="The parameter to blame, if there is one.")


class _Doubted(BaseModel):
    doubtful: bool = Field(default=False, description="A sensor that it rests on has a finding of a mistake.")
    doubts: list[dict[str, str]] = Field(default=[], description="The `sensor_id` and `code` of each such finding.")


class NewestTrackRow(TrackRow, _Doubted):
    model_config = _example(**examples.TRACK_ROW, state="tracking")
    state: TrackState
    predicted_from: UtcTime | None = Field(default=None, description="With `at`: the time of the newest row.")


class BriefTrackRow(_Doubted):
    """A row with `brief=true`. Each sigma is the root of the sum of three variances."""

    track_id: str
    object_id: str | None
    time: UtcTime
    position_m: Vector
    velocity_mps: Vector
    position_sigma_m: float
    velocity_sigma_mps: float
    seen_by: str | None
    state: TrackState


class TrackPage(BaseModel):
    model_config = _example(
        tracks=[examples.TRACK_ROW | {"state": "tracking"}], removed=[], next=examples.CURSOR, version=examples.VERSION
    )
    tracks: list[NewestTrackRow | BriefTrackRow]
    removed: list[str] = Field(description="With `since`: tracks that are gone, or that have left the filters.")
    next: Next
    version: Version


class TrackHistory(BaseModel):
    model_config = _example(states=[examples.TRACK_ROW], next=examples.CURSOR)
    states: list[TrackRow]
    next: Next


class OwnTracks(BaseModel):
    model_config = _example(tracks=[examples.TRACK_ROW | {"sensor_id": "lead"}], next=examples.CURSOR)
    tracks: list[TrackRow]
    next: Next


class SensorRow(BaseModel):
    model_config = ConfigDict(extra="allow")
    sensor_id: str
    description: Sensor | None = None
    health: dict[str, Any] | None = Field(default=None, description=_HEALTH)
    frame: dict[str, Any] | None = Field(
        default=None,
        description="The newest. Each of its first 200 detections has a `kind`: star, object or unmatched.",
    )
    bias: BiasRow | RadarBiasRow | None
    heard_at: UtcTime | None = Field(
        default=None, description="When its newest frame was processed, by the wall clock."
    )
    silent_since: UtcTime | None = Field(default=None, description="If it has fallen silent, that frame's stamp.")


class SensorPage(BaseModel):
    model_config = _example(
        sensors=[{"sensor_id": "lead", "description": examples.SENSOR, "bias": examples.BIAS_ROW}],
        next=examples.CURSOR,
        version=examples.VERSION,
    )
    sensors: list[SensorRow]
    next: Next
    version: Version


class BiasHistory(BaseModel):
    model_config = _example(biases=[examples.BIAS_ROW], next=examples.CURSOR)
    biases: list[BiasRow] | list[RadarBiasRow]
    next: Next


class EventPage(BaseModel):
    model_config = _example(events=[examples.EVENT], next=examples.CURSOR)
    events: list[EventRow]
    next: Next


class Tracklet(BaseModel):
    """One sensor's sightings of one object, corrected for its bias. Each list has an entry for each sighting.

    There are up to 48: the first, the newest twelve, and an even sample between. The directions are apparent ones in
    GCRF, and their covariances include the error of the bias, which neighbours share. A later version of a tracklet
    replaces an earlier one.
    """

    model_config = ConfigDict(extra="allow")
    tracklet_id: str
    sensor_id: str
    track_id: str | None = Field(description="The track that it went into, if any.")
    ended: bool
    times: list[UtcTime]
    ra_rad: list[float]
    dec_rad: list[float]
    covariance: list[list[list[float]]] = Field(description="2 rows of 2, toward east and north, in radians squared.")
    sensor_position_m: list[Vector]


class TrackletPage(BaseModel):
    tracklets: list[Tracklet]
    next: Next


class FindingPage(BaseModel):
    findings: list[Finding]
    next: Next


class SetAsideRow(BaseModel):
    count: Literal["late", "rejected"] = Field(description="Which of the counts it went into.")
    field: str
    reason: str
    sensor_id: str | None
    time: UtcTime | None = Field(description="The message's own time stamp, if it had one.")
    set_aside_at: UtcTime


class SetAsidePage(BaseModel):
    messages: list[SetAsideRow]
    next: Next


class ServiceStatus(Status):
    model_config = _example(**examples.STATUS)
    stars_matched: int
    lag_s: float = Field(description="How long the oldest message not yet processed has waited.")
    newest_time: UtcTime | None = Field(description="The time stamp of the newest frame that was processed.")
    tracks: int
    sensors: int
    workers: int


class FlushedStatus(ServiceStatus, Flushed):
    pass


class Health(BaseModel):
    status: Literal["ready", "degraded"]
    problems: list[ServiceProblem] = Field(default=[], description="Left out if there are none.")


def reply_of(model: type[BaseModel] | UnionType, *other_media_types: str) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    content = {media_type: {"schema": {"type": "string"}} for media_type in other_media_types}
    return {200: {"model": model, "content": content}, 304: {"description": "Unchanged since `If-None-Match`."}}


PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "Refused. After 429, wait for `Retry-After` seconds and send it again."},
    503: {"model": Problem, "description": "Not now: wait for `Retry-After` seconds and send it again."},
}
