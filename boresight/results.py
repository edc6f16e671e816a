"""The rows and replies that come out, as typed models. Fields that a later version adds are kept as extras."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Vector = tuple[float, float, float]
Vector6 = tuple[float, float, float, float, float, float]
UtcTime = Annotated[str, Field(description="ISO 8601, UTC.", examples=["2026-03-14T09:00:10Z"])]


class _Result(BaseModel):
    model_config = ConfigDict(extra="allow", defer_build=True)


class TrackRow(_Result):
    """An object's state in GCRF at one instant, from sightings stamped up to then."""

    track_id: str
    object_id: str | None = Field(description="Null while unnamed. A catalog object's is its NORAD number.")
    sensor_id: str | None = Field(default=None, description="Only in the rows of a sensor's own track.")
    time: UtcTime
    position_m: Vector
    velocity_mps: Vector
    covariance: list[Vector6] = Field(description="6 rows of 6: position, then velocity.")
    drag_m2pkg: float | None = Field(default=None, description="Drag coefficient times area over mass.")
    light_pressure_m2pkg: float | None = Field(default=None, description="Reflectivity times area over mass.")
    thrust_mps2: float | None = Field(default=None, description="Steady thrust along the velocity; mostly 0.")
    seen_by: str | None = Field(default=None, description="The sensor of the last sighting.")
    residual_rad: tuple[float | None, float | None] | None = Field(
        default=None, description="That sighting less its prediction, along the camera's x and y."
    )
    nis: float | None = Field(default=None, description="That residual's normalised square; its mean should be 2.")
    manoeuvre_probability: float | None = Field(default=None, description="Of a burn that is not yet declared.")


class BiasRow(_Result):
    """A sensor's pointing and clock bias at one frame."""

    sensor_id: str
    time: UtcTime
    azimuth_rad: float
    elevation_rad: float
    roll_rad: float
    covariance: list[Vector] = Field(description="3 rows of 3: azimuth, elevation, roll.")
    clock_s: float = Field(description="Time stamp less true time.")
    stars: int = Field(description="Matched in this frame.")
    clock_sigma_s: float | None = Field(default=None, description="0 where the clock is not estimated.")
    measured_rad: tuple[float | None, float | None] | None = Field(
        default=None, description="Azimuth and elevation from this frame's stars alone; nulls if there were none."
    )
    thermal_period_s: float | None = None
    state: Literal["acquiring", "locked", "coasting", "lost", "starless"] | None = None
    focal_length_px: float | None = Field(default=None, description="As the stars show it; null for a telescope.")
    k1: float | None = Field(default=None, description="The radial distortion, likewise.")


class RadarBiasRow(_Result):
    """A radar's or a laser station's biases at one echo, from all the objects that it follows."""

    sensor_id: str
    time: UtcTime
    range_m: float
    azimuth_rad: float
    elevation_rad: float
    covariance: list[Vector] = Field(description="3 rows of 3: range, azimuth, elevation. A laser's angles have zeros.")
    clock_s: float = Field(default=0.0, description="Time stamp less true time.")
    clock_sigma_s: float | None = Field(default=None, description="0 where the clock is not estimated.")


def bias_row(row: dict[str, Any]) -> BiasRow | RadarBiasRow:
    return (RadarBiasRow if "range_m" in row else BiasRow).model_validate(row)


class EventRow(_Result):
    """Something that happened to a track or a sensor. Each kind adds details of its own."""

    kind: str = Field(examples=["track_manoeuvred"])
    time: UtcTime
    track_id: str | None = None
    sensor_id: str | None = None


class ElementFit(_Result):
    """How far SGP4, with the fitted elements, is from the track's own prediction over `span_s` from its row."""

    span_s: float
    epoch_error_m: float
    rms_error_m: float
    worst_error_m: float


class ElementRow(_Result):
    """A track's osculating elements in GCRF. Heights are above the equatorial radius. An open orbit has nulls."""

    track_id: str
    object_id: str | None
    time: UtcTime
    regime: str = Field(examples=["leo"])
    semi_major_axis_m: float | None
    eccentricity: float
    inclination_rad: float | None
    ascending_node_rad: float
    perigee_argument_rad: float | None
    true_anomaly_rad: float
    mean_anomaly_rad: float | None
    period_s: float | None
    perigee_height_m: float
    apogee_height_m: float | None
    longitude_rad: float = Field(description="East, of the place below it.")
    tle: tuple[str, str] | None = Field(default=None, description="Only in the reply for one track.")
    fit: ElementFit | None = Field(default=None, description="Of `tle`. If it is null, `why_no_fit` says why.")


class EncounterPlane(_Result):
    """At right angles to the relative velocity. Each pair is along the long, then the short axis of the joint error."""

    miss_m: tuple[float, float]
    sigmas_m: tuple[float, float]


class EncounterObject(_Result):
    object_id: str
    name: str | None
    track_id: str | None = Field(description="Null for an object of the catalog.")
    position_m: Vector
    velocity_mps: Vector
    covariance: list[Vector6]
    covariance_guessed: bool


class ConjunctionRow(_Result):
    """Two objects at their closest."""

    conjunction_id: str
    object_ids: tuple[str, str] = Field(description="For a track with no name, the track's id.")
    time: UtcTime
    miss_m: float
    miss_rtn_m: Vector = Field(description="The second from the first: radial, along its track and across it.")
    relative_speed_mps: float
    probability: float = Field(description="Of a collision: the best estimate.")
    method: Literal["hall_3d", "foster_2d"] = Field(description="Which gave `probability`.")
    probability_2d: float
    covariance_guessed: bool = Field(description="Whether either is only typical, as an element set's is.")
    radius_m: float = Field(description="Of both objects together.")
    radius_source: Literal["given", "message", "exclusion_volumes", "assumed"]
    alert: bool = Field(description="A probability of 1e-5 or more, or a miss under a kilometre.")
    notes: list[str]
    plane: EncounterPlane
    objects: list[EncounterObject] | None = Field(default=None, description="Left out of lists.")


class ScreeningSummary(_Result):
    start: UtcTime | None = None
    end: UtcTime | None = None
    within_m: float | None = None
    tracks: int = 0
    catalog_objects: int = 0
    found: int = Field(default=0, description="Of these, the 2,000 that matter most are kept.")
    left_out: list[str] = Field(default=[], description="What could not be screened, and why.")
    fault: str | None = Field(default=None, description="If the last one failed; the rest is of the one before.")


class Counts(_Result):
    frames: int = Field(description="Frames that were used.")
    duplicates: int
    late: int
    rejected: int


class ServiceProblem(_Result):
    """Something that is wrong with the service."""

    code: str = Field(examples=["may_evict"])
    severity: Literal["error", "warning", "notice"] = Field(description="Under an error, no message is accepted.")
    text: str
    detail: str | None = Field(default=None, description="Where it is, and what to do.")


class Finding(_Result):
    """Something that seems wrong with the input, about one sensor or one object."""

    code: str = Field(examples=["no_track"])
    sensor_id: str | None = None
    object_id: str | None = None
    text: str = Field(description="What was seen, and what to do.")


class Status(_Result):
    backlog: int = Field(description="Messages not yet processed.")
    counts: Counts
    problems: list[ServiceProblem] = Field(default=[], description="The worst first.")
    findings: list[Finding] = Field(default=[], description="At most 100; `/v1/findings` has them all.")
    finding_count: int = 0


class SetAsideGroup(_Result):
    """One sensor's messages that were accepted, and then set aside for the same field."""

    sensor_id: str | None
    count: Literal["late", "rejected"] = Field(description="Which of the counts they went into.")
    field: str
    reason: str = Field(description="That of the first.")
    messages: int
    first_time: UtcTime | None
    last_time: UtcTime | None


class SetAsideSummary(_Result):
    late: int = 0
    rejected: int = 0
    groups: list[SetAsideGroup] = Field(default=[], description="Of a great many messages, only the newest are in one.")


class Flushed(Status):
    set_aside: SetAsideSummary = Field(default_factory=SetAsideSummary, description="What this pass lost.")


class Rejection(_Result):
    index: int = Field(description="The message's place in what was sent, from 0.")
    field: str = Field(examples=["position_m"])
    reason: str


class Receipt(_Result):
    accepted: int
    rejected: list[Rejection]
    notes: list[str] = Field(default=[], description="What a TDM held that was not applied. Left out if nothing.")


class CatalogReceipt(_Result):
    entries: int = Field(description="The objects that the catalog now holds.", examples=[15000])
    skipped: list[str] = Field(default=[], description="The line and the cause of entries that could not be used.")


class OrderReceipt(_Result):
    obeyed: bool = Field(description="False if the order is stored, and still waits for a worker.")
    event: EventRow
    note: str | None = None


OutlookStatus = Literal["outgrown", "at_risk", "overdue", "fresh"]


class SensorChance(_Result):
    sensor_id: str
    next_time: UtcTime = Field(description="When it can next see the object, to a minute.")
    outgrows_time: UtcTime | None = Field(description="When 3 sigma passes half its field; null if over 30 days on.")


class OutlookRow(_Result):
    """What becomes of a track if nobody looks."""

    track_id: str
    object_id: str | None
    status: OutlookStatus
    last_seen: UtcTime
    unseen_s: float
    sigma_m: float | None = Field(description="Of the position now, along its longest axis.")
    outgrows_time: UtcTime | None = Field(description="That of the sensor with the most room.")
    next_time: UtcTime | None
    next_sensor_id: str | None
    priority: float
    sensors: list[SensorChance] = Field(description="Those that can see it within a day, soonest first.")
    note: str | None = Field(description="Why there are none.")


class OutlookSummary(_Result):
    time: UtcTime | None = None
    counts: dict[OutlookStatus, int] = Field(default={}, description="Of all the tracks.")
    overdue_after_s: float | None = None
    remarks: list[str]


class Look(_Result):
    """One sensor's visit to one object. The vectors are as predicted for `start`, with no light time."""

    sensor_id: str
    track_id: str
    object_id: str | None
    start: UtcTime
    end: UtcTime
    reason: Literal["at_risk", "approach", "burn", "new", "priority", "routine"]
    ra_rad: float
    dec_rad: float
    range_m: float
    position_m: Vector
    velocity_mps: Vector
    slew_s: float = Field(description="What the turn before it takes, settling included.")
    find_probability: float = Field(description="That the object is within the field.")


class Plan(_Result):
    start: UtcTime | None = None
    end: UtcTime | None = None
    sensor_ids: list[str] = Field(default=[], description="Those that were planned for.")
    remarks: list[str] = Field(description="Why a sensor has no look.")
    looks: list[Look]
