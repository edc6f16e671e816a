"""The checked values that messages are made of. The `*_fits` tests take one number or an array of them."""

import math
import re
from datetime import datetime
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from boresight import limits
from boresight.astro.constants import EARTH_GM
from boresight.astro.time import parse_time

LOWEST_ORBIT_M = 6.5e6
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@cache
def time_span_ns() -> tuple[int, int]:
    return parse_time(f"{limits.FIRST_YEAR}-01-01T00:00:00"), parse_time(f"{limits.LAST_YEAR}-12-31T23:59:59.999999999")


def time_fits(time_ns: Any) -> Any:
    first_ns, last_ns = time_span_ns()
    return (time_ns >= first_ns) & (time_ns <= last_ns)


def radius_fits(radius: Any) -> Any:
    return (radius >= limits.MIN_RADIUS_M) & (radius <= limits.MAX_RADIUS_M)


def speed_fits(speed: Any) -> Any:
    return speed <= limits.MAX_SPEED_MPS


def quaternion_length_fits(length: Any) -> Any:
    return abs(length - 1) <= limits.QUATERNION_LENGTH_TOLERANCE


def speed_looks_like_km(speed: Any, radius: Any) -> Any:
    """Above the air, and all but hanging still at a speed that would be an orbit's if it were in km/s."""
    energy = (1000 * speed) ** 2 * radius
    return (radius > LOWEST_ORBIT_M) & (energy > 0.5 * EARTH_GM) & (energy < 2 * EARTH_GM)


def id_fault(text: str) -> str | None:
    if not text.strip():
        return "must not be empty"
    if len(text) > limits.MAX_ID_LENGTH:
        return f"has {len(text):,} characters; the limit is {limits.MAX_ID_LENGTH}"
    if "\ufffd" in text:
        return "holds a character that could not be decoded; save the file as UTF-8"
    if found := _UNPRINTABLE.search(text):
        return f"must not hold control characters, and holds U+{ord(found[0]):04X}"
    return None


def _check_id(text: str) -> str:
    if fault := id_fault(text):
        raise ValueError(fault)
    return text


def _spell_datetime(value: Any) -> Any:
    return value.isoformat() if isinstance(value, datetime) else value


def _check_time(text: str) -> str:
    try:
        time_ns = parse_time(text)
    except ValueError as error:
        raise ValueError(f"cannot be {text[:40]!r}: {error}") from error
    if not time_fits(time_ns):
        raise ValueError(f"must lie in the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}, not {text[:40]!r}")
    return text


def _check_three(value: Any) -> Any:
    if not hasattr(value, "__len__") or isinstance(value, dict | str | bytes):
        raise ValueError("must be a list of three numbers")
    if len(value) != 3:
        raise ValueError(f"must be three numbers, not {len(value)}")
    return value


def _check_position(position: tuple[float, float, float]) -> tuple[float, float, float]:
    radius = math.hypot(*position)
    if radius_fits(radius):
        return position
    if radius > limits.MAX_RADIUS_M:
        raise ValueError(f"is {radius:.4g} m from the Earth's centre; the limit is {limits.MAX_RADIUS_M:.0e} m")
    hint = ": it looks like kilometres (km), and must be in metres" if radius_fits(1000 * radius) else ""
    raise ValueError(f"is {radius:,.0f} m from the Earth's centre, which is inside the Earth{hint}")


def _check_velocity(velocity: tuple[float, float, float]) -> tuple[float, float, float]:
    speed = math.hypot(*velocity)
    if not speed_fits(speed):
        raise ValueError(f"is a speed of {speed:.6g} m/s; the limit is {limits.MAX_SPEED_MPS:,.0f} m/s")
    return velocity


def _check_angle(angle: float) -> float:
    if abs(angle) > limits.MAX_ANGLE_RAD:
        raise ValueError(f"is {angle:g}, more than two turns: it looks like degrees, and must be in radians")
    return angle


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Count = Annotated[int, Field(strict=True, ge=1, le=int(limits.MAX_PIXEL)), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True)]
Id = Annotated[
    str,
    Field(strict=True, json_schema_extra={"minLength": 1, "maxLength": limits.MAX_ID_LENGTH}),
    AfterValidator(_check_id),
]
Time = Annotated[
    str,
    Field(strict=True, description="ISO 8601; UTC unless it carries an offset."),
    BeforeValidator(_spell_datetime),
    AfterValidator(_check_time),
]
Vector = Annotated[tuple[Number, Number, Number], BeforeValidator(_check_three)]
Position = Annotated[Vector, AfterValidator(_check_position), Field(description="GCRF.")]
Velocity = Annotated[Vector, AfterValidator(_check_velocity), Field(description="GCRF.")]
Angle = Annotated[Number, AfterValidator(_check_angle)]
Pixel = Annotated[Number, Field(ge=-limits.MAX_PIXEL, le=limits.MAX_PIXEL)]
Magnitude = Annotated[Number, Field(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]


def distortion_reaches(k1: float, k2: float, k3: float, corner: float) -> bool:
    """Whether the distorted radius rises steadily until it is `corner`, so that each pixel has one ray."""
    reached = 0.0
    for step in range(1, 201):
        radius = corner * step / 50
        square, before = radius * radius, reached
        reached = radius * (1.0 + square * (k1 + square * (k2 + square * k3)))
        if reached <= before or reached >= corner:
            break
    return reached >= corner
