"""The settings of a scenario that lasts for days: visits, what disturbs an orbit, and sensors on the ground."""
# ruff: noqa: RUF012 (pydantic copies a list that is a default)

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from boresight.messages import Tasking
from boresight.simulation.setting_types import Correlation, Push, Seconds, Share, Spread, Table, exactly, repeated

Pause = Annotated[float, Field(ge=1, le=1e7)]
Range = Annotated[float, Field(gt=0, le=1e10)]
Metres = Annotated[float, Field(ge=0, le=1e5)]
Measurement = Literal["range", "range_rate", "azimuth", "elevation"]


class Visits(Table):
    """Cameras look at one object for `length_s`, and come back to it when it is next due and in view."""

    length_s: Annotated[float, Field(ge=1, le=3600)] = 30.0
    slew_s: Annotated[float, Field(ge=0, le=3600)] = 30.0
    """The mean pause before a camera's next visit."""
    revisit_s: Pause = 7200.0
    """An object is due again after this, give or take a quarter, whichever camera saw it."""
    max_range_m: Range = 1e10
    sun_avoidance_deg: Annotated[float, Field(ge=0, le=180)] = 30.0
    needs_sunlight: bool = True
    """Objects in the Earth's shadow, a cylinder, are neither visited nor seen."""


class Storm(Table):
    """The air thickens to `factor` times its density, and thins again, over `length_s`."""

    at_s: Seconds
    length_s: Annotated[float, Field(ge=1800, le=1e7)] = 86_400.0
    factor: Annotated[float, Field(ge=0, le=100)] = 3.0


class Drag(Table):
    """How the true drag differs from the model's."""

    wander_share: Share = 0.0
    """The sigma of the logarithm of a factor on each object's drag, which is set anew every 15 minutes."""
    correlation_s: Annotated[float, Field(ge=1800, le=1e9)] = 21_600.0
    storms: list[Storm] = []


class Keeping(Table):
    """Station-keeping burns at drawn times. Each is along the track or across it, of a drawn size and sign."""

    share: Share = 1.0
    """Of the objects, that burn."""
    between_s: Annotated[list[Seconds], exactly(2)] | None = None
    """When the first burn may be; by default the whole run."""
    period_s: Annotated[float, Field(ge=600, le=1e7)] | None = None
    """Without it, each burns once."""
    along_mps: Annotated[list[Push], exactly(2), repeated(2)] = [0.03, 0.1]
    cross_mps: Annotated[list[Push], exactly(2), repeated(2)] = [0.5, 1.5]
    cross_share: Share = 0.3
    """Of the burns, that are across the track."""


class Thrust(Table):
    """A steady push along the track. Each object starts and stops later by drawn parts of `spread_s`."""

    from_s: Seconds
    until_s: Seconds
    along_mps2: Annotated[float, Field(ge=-0.01, le=0.01)]
    spread_s: Seconds = 0.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.until_s <= self.from_s + self.spread_s:
            raise ValueError("until_s must be later than from_s plus spread_s")
        return self


class Site(Table):
    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    longitude_deg: Annotated[float, Field(ge=-180, le=360)]
    height_m: Annotated[float, Field(ge=-1000, le=100_000)] = 0.0


class Station(Table):
    """Stations are named `telescope-1` and `radar-1` onward, and see the objects of every group."""

    site: Site
    elevation_mask_deg: Annotated[float, Field(ge=0, le=90)] = 10.0
    period_s: Annotated[float, Field(ge=0.1, le=86_400)] = 10.0
    """Between measurements of one object."""
    labels: bool = True
    """False leaves out `object_id`, even for labelled objects."""
    tasking: Tasking | None = None
    missed_share: Share = 0.0


class Telescope(Station):
    """It gives each sunlit object a turn of `visit_s`, and starts a round at most every `revisit_s`."""

    visit_s: Pause = 300.0
    revisit_s: Pause = 3600.0
    sun_below_deg: Annotated[float, Field(ge=-90, le=90)] = 12.0
    cloudy_nights: list[Annotated[int, Field(ge=1)]] = []
    """Nights run from local noon to noon, and the one that holds `start` is 1."""
    star_reduced: bool = True
    noise_rad: Annotated[float, Field(ge=1e-10, le=0.01)] = 1e-5

    slow_error_rad: Spread = 0.0
    """Gauss-Markov, on each axis."""
    slow_correlation_s: Correlation = 600.0
    wild_share: Share = 0.0
    wild_rad: Spread = 5e-4
    """The sigma of the `wild_share` of sightings that are outliers."""
    clock_s: Annotated[float, Field(ge=-60, le=60)] = 0.0
    """Stamp less true time."""
    nightly_clock_spread_s: Annotated[float, Field(ge=0, le=10)] = 0.0
    """The sigma of a part of it that is drawn each night."""
    # What the sensor message declares.
    bias_sigma_rad: Spread = 0.0
    clock_sigma_s: Annotated[float, Field(ge=0, le=3600)] = 0.0


class Radar(Station):
    """It measures every object in reach. Its noises are both true and declared; a `spread` is a drawn part's sigma."""

    max_range_m: Range = 3e6
    measures: Annotated[list[Measurement], Field(min_length=1)] = ["range", "range_rate", "azimuth", "elevation"]
    range_noise_m: Annotated[float, Field(ge=1e-6, le=1e5)] = 15.0
    range_rate_noise_mps: Annotated[float, Field(ge=1e-9, le=1e3)] = 0.1
    noise_rad: Annotated[float, Field(ge=1e-10, le=0.1)] = 5e-4

    range_bias_m: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0
    bias_rad: Annotated[list[Annotated[float, Field(ge=-0.1, le=0.1)]], exactly(2), repeated(2)] = [0.0, 0.0]
    """The true biases of azimuth and elevation."""
    range_bias_spread_m: Metres = 0.0
    bias_spread_rad: Spread = 0.0
    # What the sensor message declares.
    range_bias_sigma_m: Metres = 100.0
    bias_sigma_rad: Spread = 0.002
