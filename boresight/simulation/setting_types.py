"""What all of a scenario's settings are made of."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class ScenarioError(ValueError):
    """Names the setting and the cause."""


def repeated(count: int) -> BeforeValidator:
    """Lets one number stand for `count` equal ones."""
    return BeforeValidator(lambda value: [value] * count if isinstance(value, int | float) else value)


def exactly(count: int) -> Any:
    return Field(min_length=count, max_length=count)


Seconds = Annotated[float, Field(ge=0, le=1e7)]
Share = Annotated[float, Field(ge=0, le=1)]
Angle = Annotated[float, Field(ge=-0.1, le=0.1)]
Spread = Annotated[float, Field(ge=0, le=0.1)]
Degrees = Annotated[float, Field(ge=-360, le=360)]
Altitude = Annotated[float, Field(ge=150e3, le=1e8)]
Push = Annotated[float, Field(ge=-1000, le=1000)]
Coefficient = Annotated[float, Field(ge=0, le=10)]
Correlation = Annotated[float, Field(ge=0.01, le=1e9)]
Pixel = Annotated[list[Annotated[float, Field(ge=0, le=1e5)]], exactly(2)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)
