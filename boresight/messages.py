"""The messages that go in. These models decide what is valid; fields that they do not know are ignored."""

import math
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from boresight import limits, values
from boresight.astro.time import parse_time
from boresight.values import Angle, Count, Flag, Id, Magnitude, Number, Pixel, Position, Time, Velocity

AngleSigma = Annotated[Number, Field(ge=0, le=1)]
Coefficient = Annotated[Number, Field(ge=-1e12, le=1e12)]
CorrelationTime = Annotated[Number, Field(ge=1e-3, le=1e9)]
SmallAngle = Annotated[Number, Field(gt=-0.2, lt=0.2)]


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Quaternion(_Model):
    """Hamilton, of length 1."""

    w: Number
    x: Number
    y: Number
    z: Number

    @model_validator(mode="before")
    @classmethod
    def _refuse_list(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            raise ValueError('must be {"w","x","y","z"}, because the order of a bare list is a guess')
        return value

    @model_validator(mode="after")
    def _check_length(self) -> "Quaternion":
        length = math.hypot(self.w, self.x, self.y, self.z)
        if not values.quaternion_length_fits(length):
            raise ValueError(f"must be a quaternion of length 1, not {length:.6g}")
        return self

    def unit(self) -> tuple[float, float, float, float]:
        """w, x, y and z scaled to length 1, and the same for `q` and `-q`."""
        parts = (self.w, self.x, self.y, self.z)
        scale = math.copysign(math.hypot(*parts), max(parts, key=abs))
        return (self.w / scale + 0.0, self.x / scale + 0.0, self.y / scale + 0.0, self.z / scale + 0.0)


class Gimbal(_Model):
    """Camera to mount is Ry(azimuth) Rx(-elevation)."""

    azimuth_rad: Angle
    elevation_rad: Angle


class Detection(_Model):
    """A centroid. Pixels count from 0. Without `object_id` it may be a star, an object or noise."""

    x_px: Pixel
    y_px: Pixel
    magnitude: Magnitude | None = None
    object_id: Id | None = None


class Site(_Model):
    """A place on the WGS 84 ellipsoid. Longitude is positive to the east."""

    latitude_deg: Annotated[Number, Field(ge=-90, le=90)]
    longitude_deg: Annotated[Number, Field(ge=-180, le=360)]
    height_m: Annotated[Number, Field(ge=-1000, le=100_000)]


class KnownBias(_Model):
    """A bias that a calibration has already found."""

    azimuth_rad: SmallAngle = 0.0
    elevation_rad: SmallAngle = 0.0
    roll_rad: SmallAngle = 0.0
    range_m: Annotated[Number, Field(ge=-1e6, le=1e6)] = 0.0


class Distortion(_Model):
    """OpenCV's model and signs."""

    k1: Coefficient = 0.0
    k2: Coefficient = 0.0
    k3: Coefficient = 0.0
    p1: Coefficient = 0.0
    p2: Coefficient = 0.0


HalfTurn = Annotated[Number, Field(ge=0, le=math.pi)]


class Tasking(_Model):
    """What a sensor can be asked to look at."""

    follows_plan: Flag = Field(default=True, description="False for a sensor that stares, or has its own schedule.")
    visit_s: Annotated[Number, Field(ge=1, le=3600)] = Field(default=30.0, description="The length of one look.")
    slew_rate_radps: Annotated[Number, Field(ge=1e-4, le=1000)] = 0.02
    settle_s: Annotated[Number, Field(ge=0, le=3600)] = Field(default=5.0, description="After each slew.")
    field_rad: Annotated[Number, Field(ge=1e-6, le=3)] | None = Field(
        default=None, description="The full width. Default: a camera's shorter side, and otherwise 0.02."
    )
    min_range_m: Annotated[Number, Field(ge=0, le=1e10)] = 0.0
    max_range_m: Annotated[Number, Field(ge=1, le=1e10)] | None = Field(
        default=None, description="Default: 3,000 km for a radar, 25,000 km for a laser, and otherwise none."
    )
    needs_sunlight: Flag | None = Field(default=None, description="Default: true, but for a radar or a laser.")
    sun_avoidance_rad: HalfTurn | None = Field(default=None, description="Default: 30 degrees; a radar's, 0.")
    moon_avoidance_rad: HalfTurn | None = Field(default=None, description="Default: 5 degrees; a radar's, 0.")
    limb_height_m: Annotated[Number, Field(ge=0, le=1e7)] = Field(
        default=100e3, description="In orbit: how far above the Earth a line of sight must stay."
    )
    elevation_mask_rad: Annotated[Number, Field(ge=0, le=math.pi / 2)] = math.radians(10.0)
    sun_below_rad: Annotated[Number, Field(ge=-math.pi / 2, le=math.pi / 2)] = Field(
        default=math.radians(12.0), description="A telescope's night: how far the Sun must be below the horizon."
    )


_REQUIRED_BY = {
    "site": ("telescope", "radar", "laser"),
    "noise_rad": ("camera", "telescope"),
    "range_noise_m": ("laser",),
}


class Sensor(_Model):
    """A camera, telescope, radar or laser station. Send it before its first frame; new values apply to later frames."""

    type: Literal["sensor"] = "sensor"
    sensor_id: Id
    kind: Literal["camera", "telescope", "radar", "laser"] = "camera"
    focal_length_px: Annotated[Number, Field(ge=1, le=1e9)] | None = Field(
        default=None, validate_default=True, description="Required for a camera."
    )
    width_px: Count | None = Field(default=None, validate_default=True, description="Required for a camera.")
    height_px: Count | None = Field(default=None, validate_default=True, description="Required for a camera.")
    in_orbit: Flag = Field(default=False, description="A telescope with no site, whose sightings say where it was.")
    site: Site | None = Field(default=None, validate_default=True, description="Required on the ground.")
    star_reduced: Flag = Field(default=False, description="A telescope's angles were measured against catalog stars.")
    noise_rad: Annotated[Number, Field(ge=1e-10, le=0.1)] | None = Field(
        default=None,
        validate_default=True,
        description="1 sigma of one centroid per axis, or of a radar's angles. Required for a camera or a telescope.",
    )
    range_noise_m: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = Field(
        default=None, validate_default=True, description="1 sigma of one range. Required for a laser."
    )
    range_rate_noise_mps: Annotated[Number, Field(ge=1e-9, le=1e4)] | None = Field(
        default=None, description="1 sigma of one range rate."
    )
    range_bias_sigma_m: Annotated[Number, Field(ge=0, le=1e6)] | None = Field(
        default=None, description="The constant range bias to allow for. Default: 100 for a radar, 0.3 for a laser."
    )
    round_trip: Flag | None = Field(
        default=None, description="Whether its TDMs' two-way ranges and Doppler are for the whole path, or for half."
    )
    jitter_rad: AngleSigma = Field(default=0.0, description="1 sigma of pointing noise that a whole frame shares.")
    mount: Quaternion = Field(
        default_factory=lambda: Quaternion(w=1.0, x=0.0, y=0.0, z=0.0), description="Mount to body; default identity."
    )
    bias_sigma_rad: AngleSigma = Field(default=0.002, description="The constant bias to allow for, on each axis.")
    thermal_sigma_rad: AngleSigma | None = Field(
        default=None, description="The periodic bias to allow for; default `bias_sigma_rad`."
    )
    thermal_period_s: Annotated[Number, Field(ge=1, le=1e9)] | None = Field(
        default=None, description="A first guess; default the sensor's orbital period."
    )
    clock_sigma_s: Annotated[Number, Field(ge=0, le=3600)] = Field(
        default=0.0, description="Above 0, the clock bias is estimated."
    )
    known_bias: KnownBias = Field(default_factory=KnownBias, description="`bias_sigma_rad` is the spread about it.")
    known_clock_s: Annotated[Number, Field(ge=-3600, le=3600)] = Field(
        default=0.0, description="A clock bias already found; `clock_sigma_s` is the spread about it."
    )
    limiting_magnitude: Magnitude | None = Field(default=None, description="Much fainter stars are not expected.")
    star_matching: Flag = Field(default=True, description="False for a camera that sees no stars.")
    principal_point_px: tuple[Pixel, Pixel] | None = Field(default=None, description="Default: the image's centre.")
    distortion: Distortion | None = Field(default=None, description="Default: none.")
    focal_length_sigma_px: Annotated[Number, Field(ge=0, le=1e9)] | None = Field(
        default=None, description="Default: 1% of the focal length where stars refine it, and otherwise 0."
    )
    distortion_sigma: Annotated[Number, Field(ge=0, le=1e6)] | None = Field(
        default=None, description="1 sigma of `k1`. Default: 0.1 where stars refine it and it could matter."
    )
    principal_point_sigma_px: Annotated[Number, Field(ge=0, le=1e6)] = Field(
        default=0.0, description="Above 0, the stars refine the principal point."
    )
    attitude_sigma_rad: AngleSigma | None = Field(
        default=None, description="The attitude's wandering error, per axis. Default: 0; a telescope's, 2 `noise_rad`."
    )
    attitude_correlation_s: CorrelationTime | None = Field(
        default=None, description="Default: 100; a telescope's, 900."
    )
    mount_sigma_rad: AngleSigma = Field(default=0.0, description="The mount's constant error about each of its axes.")
    position_sigma_m: Annotated[Number, Field(ge=0, le=1e6)] = Field(
        default=0.0, description="The wandering error of the sensor's own position, per axis."
    )
    position_correlation_s: CorrelationTime = 600.0
    longest_gap_s: Annotated[Number, Field(ge=600, le=4e9)] | None = Field(
        default=None, description="A lone frame that is further ahead is taken for a wrong date. Default: 30 days."
    )
    tasking: Tasking | None = Field(default=None, description="Its limits, for the plan. They change no track.")

    @field_validator("distortion")
    @classmethod
    def _refuse_folded_image(cls, distortion: Distortion | None, info: ValidationInfo) -> Distortion | None:
        focal_length_px, *size_px = (info.data.get(name) for name in ("focal_length_px", "width_px", "height_px"))
        if distortion and focal_length_px and all(size_px):
            corner = 0.5 * math.hypot(*size_px) / focal_length_px  # type: ignore[arg-type]
            if not values.distortion_reaches(distortion.k1, distortion.k2, distortion.k3, corner):
                raise ValueError("folds the image over before its corners: it must apply to x/z and y/z, not to pixels")
        return distortion

    @field_validator("focal_length_px", "width_px", "height_px", *_REQUIRED_BY)
    @classmethod
    def _require_for_kind(cls, value: Any, info: ValidationInfo) -> Any:
        kind = info.data.get("kind")
        if info.field_name == "site" and kind == "telescope" and info.data.get("in_orbit"):
            if value is not None:
                raise ValueError("must be left out for a telescope that is `in_orbit`")
            return None
        if value is None and kind in _REQUIRED_BY.get(info.field_name or "", ("camera",)):
            raise ValueError(f"is required for a {kind}")
        return value

    @property
    def sends_echoes(self) -> bool:
        return self.kind in ("radar", "laser")


class _Timed(_Model):
    time: Time

    @property
    def time_ns(self) -> int:
        return parse_time(self.time)


def _refuse_km(velocity: tuple[float, float, float], info: ValidationInfo) -> tuple[float, float, float]:
    speed = math.hypot(*velocity)
    if values.speed_looks_like_km(speed, math.hypot(*info.data.get("position_m", ()))):
        raise ValueError(f"is a speed of only {speed:.4g} m/s: it looks like km/s, and must be in metres a second")
    return velocity


class _Moving(_Timed):
    position_m: Position
    velocity_mps: Velocity

    _check_speed = field_validator("velocity_mps")(_refuse_km)


class Osm(_Moving):
    """The object sighting message: one frame, with the sensor's own state. `sensor_id` and `time` identify it."""

    type: Literal["osm"] = "osm"
    sensor_id: Id
    attitude: Quaternion = Field(description="Body to GCRF.")
    gimbal: Gimbal | None = None
    detections: list[Detection] = Field(max_length=limits.MAX_DETECTIONS, fail_fast=True)


class Cue(_Moving):
    """A first guess at an object."""

    type: Literal["cue"] = "cue"
    object_id: Id
    position_sigma_m: Annotated[Number, Field(ge=1e-6, le=1e9)]
    velocity_sigma_mps: Annotated[Number, Field(ge=1e-9, le=1e5)]


class RaDec(_Timed):
    """One sighting by a telescope, in GCRF axes, stamped when the light arrived."""

    type: Literal["radec"] = "radec"
    sensor_id: Id
    ra_rad: Angle
    dec_rad: Annotated[Number, Field(ge=-math.pi / 2, le=math.pi / 2)]
    object_id: Id | None = None
    magnitude: Magnitude | None = None
    star_reduced: Flag = Field(default=False, description="True overrules the sensor's, as for a line of MPC or IOD.")
    position_m: Position | None = Field(default=None, description="Of a telescope in orbit, at the time stamp.")
    velocity_mps: Velocity | None = Field(default=None, validate_default=True, description="Likewise.")

    @field_validator("velocity_mps")
    @classmethod
    def _check_state(cls, velocity: Any, info: ValidationInfo) -> Any:
        if (velocity is None) != (info.data.get("position_m", velocity) is None):
            raise ValueError("and `position_m` must be given together")
        return velocity and _refuse_km(velocity, info)


class Weather(_Model):
    """The air at a laser station, and the light that went through it."""

    pressure_pa: Annotated[Number, Field(ge=30_000, le=115_000)]
    temperature_k: Annotated[Number, Field(ge=180, le=340)]
    relative_humidity: Annotated[Number, Field(ge=0, le=1.1)] = Field(description="As a share of 1.")
    wavelength_m: Annotated[Number, Field(ge=3e-7, le=2e-6)]


class Echo(_Timed):
    """One measurement by a radar or a laser station, stamped when the echo arrived. Any of the four values may lack."""

    type: Literal["echo"] = "echo"
    sensor_id: Id
    object_id: Id | None = None
    azimuth_rad: Angle | None = Field(default=None, description="From north through east.")
    elevation_rad: Annotated[Number, Field(ge=-math.pi / 2, le=math.pi / 2)] | None = Field(
        default=None, description="Above the plane that touches the ellipsoid."
    )
    range_rate_mps: Annotated[Number, Field(ge=-limits.MAX_SPEED_MPS, le=limits.MAX_SPEED_MPS)] | None = None
    range_m: Annotated[Number, Field(gt=0, le=limits.MAX_RADIUS_M)] | None = Field(
        default=None, validate_default=True, description="Half the light's path there and back."
    )
    weather: Weather | None = Field(
        default=None, description="Given only if the air's delay is still in a laser's range, to have it taken out."
    )
    may_be_round_trip: Flag = Field(
        default=False, description="Set by the TDM reader: range and rate are halved if the sensor has `round_trip`."
    )

    @field_validator("range_m")
    @classmethod
    def _check_range(cls, range_m: float | None, info: ValidationInfo) -> float | None:
        if range_m is None and all(info.data.get(name, 0) is None for name in _OTHER_ECHO_VALUES):
            raise ValueError(f"is required, unless the echo has one of {', '.join(_OTHER_ECHO_VALUES)}")
        if range_m is not None and range_m < limits.MIN_RANGE_M:
            raise ValueError(f"is {range_m:g}, nearer than any orbit: it looks like kilometres, and must be in metres")
        return range_m


_OTHER_ECHO_VALUES = ("range_rate_mps", "azimuth_rad", "elevation_rad")

GroundSighting: TypeAlias = RaDec | Echo
Message: TypeAlias = Sensor | Osm | Cue | RaDec | Echo
MODELS: dict[str, type[Message]] = {"sensor": Sensor, "osm": Osm, "cue": Cue, "radec": RaDec, "echo": Echo}
