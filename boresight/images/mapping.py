"""A camera's mapping: its `sensor` message, and where its images' headers keep what a frame needs."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from boresight import limits
from boresight.errors import UserError
from boresight.files.toml import read_toml
from boresight.formats.conventions import time_reader, to_gcrf
from boresight.formats.refusals import Refusal, first_fault, validate
from boresight.images.files import Header
from boresight.images.sources import Steady
from boresight.messages import Sensor

MAX_MAPPING_BYTES = 2**16
SHIPPED = Path(__file__).parent / "cameras"

Instant = Literal["start", "middle", "end"]
Keywords = Annotated[list[str], Field(min_length=3, max_length=3)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class _Quaternion(_Table):
    w: str
    x: str
    y: str
    z: str


class _Gimbal(_Table):
    azimuth_rad: str
    elevation_rad: str


class HeaderKeys(_Table):
    time: str
    time_of_day: str | None = None
    time_at: Instant
    time_scale: str = "UTC"
    exposure: str | None = None
    sensor_id: str | None = None
    object_id: str | None = None
    attitude: _Quaternion | Literal["wcs"] | None = None
    gimbal: _Gimbal | None = None
    position: Keywords | None = None
    velocity: Keywords | None = None
    state_at: Instant = "middle"
    unit: Literal["m", "km"] = "m"
    frame: str = "GCRF"

    @field_validator("attitude", mode="before")
    @classmethod
    def _check_attitude(cls, attitude: Any) -> Any:
        named = isinstance(attitude, dict) and set(attitude) == set("wxyz")
        if attitude != "wcs" and not (named and all(isinstance(key, str) for key in attitude.values())):
            raise ValueError('must be "wcs", or the keyword of each part: {w = "Q0", x = "Q1", y = "Q2", z = "Q3"}')
        return attitude

    @field_validator("time_scale")
    @classmethod
    def _check_scale(cls, scale: str) -> str:
        time_reader(scale)
        return scale

    @field_validator("frame")
    @classmethod
    def _check_frame(cls, frame: str) -> str:
        to_gcrf(frame, np.array([2**59]))
        return frame

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not self.exposure and {self.time_at, self.state_at} != {"middle"}:
            raise ValueError("needs `exposure`, to find the middle of it")
        if self.attitude == "wcs" and self.gimbal:
            raise ValueError("has no use for `gimbal`: a WCS gives the attitude of the camera itself")
        return self


class Mapping(_Table):
    sensor: dict[str, Any]
    header: HeaderKeys
    recognise: dict[str, str] = Field(default_factory=dict)
    """Of a shipped mapping: keywords, and the values by which its images are known."""
    steady: Steady = None
    zero_point: Annotated[float, Field(ge=-50, le=50)] | None = None
    most_points: Annotated[int, Field(ge=0, le=limits.MAX_DETECTIONS // 2)] = 50
    field_deg: Annotated[float, Field(ge=0.01, le=120)] | None = None

    @property
    def on_ground(self) -> bool:
        return self.sensor.get("kind") == "telescope"


def read_mapping(source: str | Path) -> Mapping:
    """From a file, or by the name of one that is shipped. Raises `UserError`."""
    path = Path(source)
    if not path.is_file():
        if found := shipped().get(str(source).lower()):
            return found
        raise UserError(f"{source}: no such file, and the cameras that are known by name are {', '.join(shipped())}")
    if path.stat().st_size > MAX_MAPPING_BYTES:
        raise UserError(f"{path}: is larger than the limit of {MAX_MAPPING_BYTES:,} bytes for a camera's mapping")
    try:
        mapping = Mapping.model_validate(read_toml(path))
    except ValidationError as error:
        raise UserError(f"{path}: {': '.join(first_fault(error))}") from None
    if fault := _fault_in(mapping):
        raise UserError(f"{path}: {fault}")
    return mapping


def _fault_in(mapping: Mapping) -> str | None:
    keys, sensor = mapping.header, mapping.sensor
    if unknown := sorted(set(sensor) - set(Sensor.model_fields)):
        return f"sensor.{unknown[0]}: is not a field of a sensor"
    if sensor.get("kind", "camera") not in ("camera", "telescope"):
        return "sensor.kind: must be camera or telescope"
    for name in () if mapping.on_ground else ("attitude", "position", "velocity"):
        if getattr(keys, name) is None:
            return f'header.{name}: is required, but for a sensor with kind = "telescope"'
    if keys.attitude == "wcs" and (given := sorted({"mount", "principal_point_px"} & set(sensor))):
        return f"sensor.{given[0]}: must be left out, as the WCS gives it"
    if mapping.zero_point is not None and not keys.exposure:
        return "header.exposure: is required for a zero_point"
    from_images: dict[str, Any] = {"width_px": 16, "height_px": 16} | ({"sensor_id": "any"} if keys.sensor_id else {})
    from_images |= {"focal_length_px": 1e9} if keys.attitude == "wcs" else {}
    checked = validate(from_images | sensor | {"type": "sensor"})
    return f"sensor.{checked.field}: {checked.reason}" if isinstance(checked, Refusal) else None


@cache
def shipped() -> dict[str, Mapping]:
    return {path.stem: read_mapping(path) for path in sorted(SHIPPED.glob("*.toml"))}


def recognised(header: Header) -> Mapping | None:
    for mapping in shipped().values():
        if all(str(header.get(key)).casefold() == value.casefold() for key, value in mapping.recognise.items()):
            return mapping
    return None
