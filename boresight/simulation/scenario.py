"""What a simulation is made of: the settings of a scenario file, whose top level is `Scenario`.

Times are seconds after `start`. Where a setting is a list of angles or a range to draw from, one number stands for all
of its parts. A `spread` is the sigma of a part that is drawn for each sensor or object.
"""
# ruff: noqa: RUF012 (pydantic copies a list that is a default)

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.time import parse_time
from boresight.messages import Tasking
from boresight.simulation.campaign_settings import Drag, Keeping, Radar, Telescope, Thrust, Visits
from boresight.simulation.setting_changes import merged, validated
from boresight.simulation.setting_types import (
    Altitude,
    Angle,
    Coefficient,
    Correlation,
    Degrees,
    Pixel,
    Push,
    ScenarioError,
    Seconds,
    Share,
    Spread,
    Table,
    exactly,
    repeated,
)

MOST_SENSORS, MOST_OBJECTS = 10_000, 80_000


class Elements(Table):
    """Osculating GCRF elements at the start. An angle that is left out is drawn."""

    semi_major_axis_m: Annotated[float, Field(ge=3e6, le=2e8)]
    eccentricity: Annotated[float, Field(ge=0, le=0.95)] = 0.0
    inclination_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    node_deg: Degrees | None = None
    perigee_deg: Degrees | None = None
    true_anomaly_deg: Degrees | None = None


class Step(Table):
    at_s: Seconds
    azimuth_rad: Angle = 0.0
    elevation_rad: Angle = 0.0


class Bias(Table):
    """The true bias. Lists run azimuth, elevation, roll; each `spread` is the sigma of a part drawn for each sensor."""

    constant_rad: Annotated[list[Angle], exactly(3), repeated(3)] = [0.0, 0.0, 0.0]
    constant_spread_rad: Annotated[list[Spread], exactly(3), repeated(3)] = [0.0, 0.0, 0.0]
    amplitude_rad: Annotated[list[Spread], exactly(2), repeated(2)] = [0.0, 0.0]
    """Of `amplitude * sin(2 pi t / period + phase)`."""
    amplitude_spread_rad: Spread = 0.0
    """Of a sine term and a cosine term on both axes."""
    phase_rad: Annotated[list[float], exactly(2), repeated(2)] | None = None
    """Unless given, azimuth's is drawn and elevation's is a quarter turn ahead."""
    period_s: Annotated[list[Annotated[float, Field(ge=10, le=1e9)]], exactly(2), repeated(2)] = [6000.0, 6000.0]
    harmonic_rad: Spread = 0.0
    """The amplitude at twice the frequency."""
    wander_rad: Annotated[float, Field(ge=0, le=1e-4)] = 0.0
    """A random walk, by its sigma after one second."""
    steps: list[Step] = []
    clock_s: Annotated[float, Field(ge=-60, le=60)] = 0.0
    """Stamp less true time."""
    clock_spread_s: Annotated[float, Field(ge=0, le=10)] = 0.0


class Distortion(Table):
    """OpenCV's model and signs."""

    k1: Annotated[float, Field(ge=-100, le=100)] = 0.0
    k2: Annotated[float, Field(ge=-1e4, le=1e4)] = 0.0
    k3: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0
    p1: Annotated[float, Field(ge=-1, le=1)] = 0.0
    p2: Annotated[float, Field(ge=-1, le=1)] = 0.0


class Lens(Table):
    """The true lens. Its focal length is the declared one times 1 plus `focal_length_share`."""

    focal_length_share: Annotated[float, Field(ge=-0.5, le=1)] = 0.0
    focal_length_spread_share: Annotated[float, Field(ge=0, le=0.05)] = 0.0
    principal_point_px: Pixel | None = None
    distortion: Distortion = Distortion()
    k1_spread: Annotated[float, Field(ge=0, le=10)] = 0.0


class Errors(Table):
    """What is truly wrong with a camera's frames, besides its bias and lens."""

    attitude_rad: Spread = 0.0
    """The reported attitude's Gauss-Markov error about each body axis."""
    attitude_correlation_s: Correlation = 100.0
    mount_rad: Annotated[list[Angle], exactly(3), repeated(3)] = [0.0, 0.0, 0.0]
    """The mount's constant error about its x, y and z."""
    mount_spread_rad: Spread = 0.0
    position_m: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    """The reported position's Gauss-Markov error on each axis."""
    position_correlation_s: Correlation = 600.0
    noise_factor: Annotated[float, Field(ge=0, le=100)] = 1.0
    """The true centroid noise over `noise_rad`."""
    wild_share: Share = 0.0
    wild_px: Annotated[float, Field(ge=0, le=1e5)] = 20.0
    """The sigma of the `wild_share` of centroids that are thrown off."""
    wrong_label_share: Share = 0.0
    """Labels that move to another detection of the frame, or give way to another object's."""


class _Body(Table):
    elements: Elements | None = None
    state: Annotated[list[Annotated[float, Field(ge=-1e9, le=1e9)]], exactly(6)] | None = None
    """An orbit of your own, as six numbers in GCRF at the start; or give `elements`."""
    only: dict[str, dict[str, Any]] = {}
    """Settings for single members of each group, by their number from 1."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.elements and self.state:
            raise ValueError("give elements or state, not both")
        if self.state:
            x, y, z, vx, vy, vz = self.state
            if x * x + y * y + z * z < (EARTH_RADIUS_M - 30e3) ** 2:
                raise ValueError("state lies inside the Earth: it must be in metres, from the Earth's centre")
            vertical = (x * vy, y * vz, z * vx) == (y * vx, z * vy, x * vz)
            if vertical or not 100.0**2 < vx * vx + vy * vy + vz * vz < 2e4**2:
                raise ValueError("state needs a speed from 100 to 20,000 m/s, not straight up or down")
        return self

    def members(self, count: int) -> list[Self]:
        """The settings of each member of a group."""
        shared = self.model_dump(exclude={"only"})
        own = {int(number) - 1: self.model_validate(merged(shared, changes)) for number, changes in self.only.items()}
        return [own.get(index, self) for index in range(count)]


class Sensors(_Body):
    """The cameras of each group, named `sat-1a`, `sat-1b` and so on. `count` may be 0 with stations on the ground."""

    count: Annotated[int, Field(ge=0, le=1000)] = 2
    altitude_m: Altitude = 1350e3
    inclination_deg: Annotated[float, Field(ge=0, le=180)] = 58.0
    spacing_deg: Degrees = 32.0
    """How far each follows the one before, on one circular orbit."""

    pointing: Literal["follow", "stare"] = "follow"
    dwell_s: Annotated[float, Field(ge=0.01, le=1e7)] = 60.0
    """How long a follower stays on one object before the next."""
    aim_wander_share: Share = 0.15
    """How far the followed object drifts, as a share of half the field."""
    stare_deg: Annotated[list[Degrees], exactly(2)] = [0.0, -24.0]
    """Toward the orbit's pole from the direction of flight, then up from the horizontal."""

    frame_period_s: Annotated[float, Field(ge=0.01, le=86_400)] = 1.0
    in_step: bool = True
    """Out of step, each starts at a drawn time within the first period."""
    field_deg: Annotated[float, Field(ge=0.01, le=120)] = 0.8
    """The full angle across the width."""
    width_px: Annotated[int, Field(ge=16, le=100_000)] = 1024
    height_px: Annotated[int, Field(ge=16, le=100_000)] = 1024
    noise_rad: Annotated[float, Field(ge=1e-10, le=0.01)] = 1e-5
    jitter_rad: Spread = 2e-6
    """This and the noise are both true and declared."""
    limiting_magnitude: Annotated[float, Field(ge=0, le=14)] = 7.5
    """A star is detected when its noisy magnitude is under this."""
    magnitude_noise: Annotated[float, Field(ge=0, le=1)] = 0.15
    reports_magnitudes: bool = True
    sees_stars: bool = True
    """False also declares `star_matching` false."""
    stars_from_s: Seconds = 0.0
    star_gaps_s: list[Annotated[list[Seconds], exactly(2)]] = []
    """Spans of [start, end] with no stars."""

    false_detections: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """The mean number in a frame."""
    hot_pixels: Annotated[int, Field(ge=0, le=1000)] = 0
    missed_share: Share = 0.0

    disorder_s: Seconds = 0.0
    delay_s: Seconds = 0.0
    """Each frame arrives late by this, plus a drawn part of `disorder_s`."""
    repeated_share: Share = 0.0

    bias: Bias = Bias()
    lens: Lens = Lens()
    errors: Errors = Errors()
    # What the sensor message declares.
    tasking: Tasking | None = None
    bias_sigma_rad: Spread = 0.002
    thermal_sigma_rad: Spread | None = None
    thermal_period_s: Annotated[float, Field(ge=1, le=1e9)] | None = None
    clock_sigma_s: Annotated[float, Field(ge=0, le=3600)] = 0.0
    focal_length_sigma_px: Annotated[float, Field(ge=0, le=1e8)] | None = None
    principal_point_px: Pixel | None = None
    distortion: Distortion | None = None
    distortion_sigma: Annotated[float, Field(ge=0, le=100)] | None = None
    attitude_sigma_rad: Spread | None = None
    attitude_correlation_s: Correlation | None = None
    mount_sigma_rad: Spread | None = None
    position_sigma_m: Annotated[float, Field(ge=0, le=1e4)] | None = None
    position_correlation_s: Correlation | None = None

    @field_validator("star_gaps_s")
    @classmethod
    def _check_gaps(cls, gaps: list[list[float]]) -> list[list[float]]:
        if any(end < first for first, end in gaps):
            raise ValueError("each gap is its start and then its end")
        return gaps


class Burn(Table):
    at_s: Annotated[float, Field(ge=0.01, le=1e7)]
    radial_mps: Push = 0.0
    along_mps: Push = 0.0
    cross_mps: Push = 0.0
    group: Annotated[int, Field(ge=1)] | None = None
    """Limits it to that group's objects."""


class Cue(Table):
    """A cue is sent for each object, and is wrong by this much."""

    position_sigma_m: Annotated[float, Field(ge=1e-3, le=1e5)] = 1000.0
    velocity_sigma_mps: Annotated[float, Field(ge=1e-6, le=1e3)] = 1.0


class Objects(_Body):
    """The objects of each group, named `object-1` onward, or numbered from 10001 in a catalog."""

    count: Annotated[int, Field(ge=0, le=MOST_OBJECTS)] = 1
    layout: Literal["apart", "crowd", "catalog", "scattered", "belt"] = "apart"
    """`apart`: each passes the sensors on a course of its own, at half the duration or at 900 s if that is sooner.
    `crowd`: all fly near the first. `catalog`: near-circular orbits all round the Earth, with TLEs.
    For campaigns, `scattered` draws orbits at `altitude_m`, and `belt` geosynchronous ones."""
    labelled: bool = True
    altitude_m: Annotated[list[Altitude], exactly(2), repeated(2)] = [780e3, 780e3]
    speed_mps: Annotated[float, Field(ge=100, le=2e4)] | None = None
    """The level speed at that height; circular by default. A lower one makes an arc with its top there."""
    crowd_spread_m: Annotated[float, Field(ge=0, le=1e6)] = 2000.0
    crowd_spread_mps: Annotated[float, Field(ge=0, le=1000)] = 1.0
    catalog_error_m: Annotated[float, Field(ge=0, le=1e5)] = 2000.0
    """A TLE's sigma along the track at the start; a tenth of it across, and a twentieth in height."""
    magnitude: Annotated[list[Annotated[float, Field(ge=-5, le=25)]], exactly(2), repeated(2)] = [5.0, 7.0]
    """Objects are detected whatever it is."""
    drag_m2_per_kg: Coefficient = 0.02
    light_pressure_m2_per_kg: Coefficient = 0.015
    coefficient_spread_share: Share = 0.0
    """The sigma of the logarithm of each object's two coefficients."""
    burns: list[Burn] = []
    keeping: Keeping | None = None
    thrusts: list[Thrust] = []
    cue: Cue | None = None

    # For the layouts `scattered` and `belt`.
    inclination_deg: Annotated[list[Annotated[float, Field(ge=0, le=179)]], exactly(2), repeated(2)] | None = None
    """By default [30, 100], or [0.02, 0.08] in the belt."""
    eccentricity: Annotated[list[Annotated[float, Field(ge=0, le=0.9)]], exactly(2), repeated(2)] | None = None
    """By default [1e-4, 2e-3], or [1e-4, 4e-4] in the belt."""
    longitude_deg: Annotated[list[Degrees], exactly(2), repeated(2)] = [0.0, 30.0]
    cluster_size: Annotated[int, Field(ge=1)] = 1
    """In the belt, this many start within 0.03 degrees of each drawn longitude."""
    catalogued: bool = False
    """The object has a TLE and a catalog number."""
    catalog_age_s: Annotated[list[Seconds], exactly(2), repeated(2)] = [0.0, 86_400.0]
    """The TLE's age at the start. It drifts along the track by `catalog_error_m` a day."""

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.catalogued and (self.layout not in ("scattered", "belt") or self.elements or self.state):
            raise ValueError("catalogued needs the layout scattered or belt, and no elements or state")
        most = max(self.eccentricity or [0.0])
        if (
            self.layout == "scattered"
            and (min(self.altitude_m) + EARTH_RADIUS_M) * (1.0 - most) < EARTH_RADIUS_M + 150e3
        ):
            raise ValueError("that eccentricity and altitude_m bring a perigee below 150 km")
        if self.layout == "belt" and most > 0.1:
            raise ValueError("eccentricity must be at most 0.1 in the belt")
        return self


class Images(Table):
    """How the cameras' frames are drawn as images: a FITS file for each, and the `camera.toml` that reads them."""

    exposure_s: Annotated[float, Field(ge=1e-4, le=1000)] = 0.5
    steady: Literal["stars", "object"] = "stars"
    """What the camera holds still during the exposure."""
    blur_px: Annotated[float, Field(ge=0.3, le=20)] = 1.0
    """The sigma of a Gaussian."""
    zero_point: Annotated[float, Field(ge=0, le=40)] = 19.5
    """The magnitude of one count a second. Pixels saturate at 65,535."""
    sky_counts: Annotated[float, Field(ge=0, le=60_000)] = 100.0
    cosmic_rays: Annotated[float, Field(ge=0, le=1000)] = 2.0
    """The mean number in a frame."""


class Scenario(Table):
    """A file may also say `based_on = "NAME"`, to start from a built-in scenario."""

    about: str = ""
    id_prefix: Annotated[str, Field(pattern=r"^[\w.-]{0,32}$")] = ""
    """Goes before the ids of cameras and uncatalogued objects, so that two scenarios can feed one service."""
    first_catalog_number: Annotated[int, Field(ge=1, le=200_000)] = 10_001
    seed: Annotated[int, Field(ge=0)] = 1
    start: str = "2026-03-14T09:00:00Z"
    """A time, or "now"."""
    duration_s: Annotated[float, Field(ge=1, le=1e7)] = 1800.0
    groups: Annotated[int, Field(ge=1, le=MOST_SENSORS)] = 1
    """Independent draws of the sensors and objects. A camera sees only its own group's objects."""
    gravity_degree: Annotated[int, Field(ge=0, le=70)] = 70
    uncatalogued_star_share: Annotated[float, Field(ge=0, le=2)] = 0.0
    """Extra stars that no catalog holds, as a share of the real ones."""
    sensors: Sensors = Sensors()
    objects: Objects = Objects()
    visits: Visits | None = None
    """With this table, even empty, every camera makes visits."""
    images: Images | None = None
    drag: Drag = Drag()
    telescopes: Annotated[list[Telescope], Field(max_length=1000)] = []
    radars: Annotated[list[Radar], Field(max_length=1000)] = []
    truth_after_s: Seconds = 0.0
    """How far the truth goes on after the last message, to score predictions."""
    truth_at_sightings_only: bool = False

    @field_validator("start")
    @classmethod
    def _check_start(cls, start: str) -> str:
        if not parse_time("1973-01-01T00:00Z") <= parse_time(start) < parse_time("2056-01-01T00:00Z"):
            raise ValueError("must lie in the years 1973 to 2055")
        return start

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        for name, count, most in (
            ("sensors", self.sensors.count, MOST_SENSORS),
            ("objects", self.objects.count, MOST_OBJECTS),
        ):
            if self.groups * count > most:
                raise ValueError(f"groups times {name}.count is {self.groups * count:,}, over the limit of {most:,}")
        if self.images and any(
            one.width_px * one.height_px > 2**24 for one in self.sensors.members(self.sensors.count)
        ):
            raise ValueError(f"images: a camera may have at most {2**24:,} pixels to be drawn")
        if not self.sensors.count and not (self.telescopes or self.radars):
            raise ValueError("sensors.count: must be 1 or more where there is no telescope or radar")
        if not self.sensors.count and self.objects.layout in ("apart", "crowd"):
            raise ValueError("objects.layout: with no camera to pass, it must be scattered, belt or catalog")
        if self.visits and any(
            sensor.get("pointing") == "stare" for sensor in (dict(self.sensors), *self.sensors.only.values())
        ):
            raise ValueError("sensors.pointing: a camera that makes visits cannot stare")
        for number, burn in enumerate(self.objects.burns, 1):
            if (burn.group or 1) > self.groups:
                raise ValueError(f"objects.burns.{number}.group: there is no group {burn.group}")
        return self

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other settings. Keys may be dotted, as in `{"sensors.bias.amplitude_rad": 2e-3}`."""
        return scenario_from(merged(self.model_dump(), changes))


def scenario_from(settings: Mapping[str, Any]) -> Scenario:
    """Check plain settings, nested or dotted. Raises `ScenarioError`."""
    scenario = validated(Scenario, merged({}, settings), "")
    for name, table in (("sensors", scenario.sensors), ("objects", scenario.objects)):
        for number, changes in table.only.items():
            place = f"{name}.only.{number}"
            if not (number.isdecimal() and 1 <= int(number) <= table.count):
                raise ScenarioError(f"{place}: must be a member's number, from 1 to {name}.count ({table.count})")
            for key in sorted(changes.keys() & {"count", "layout", "only", "cluster_size"}):
                raise ScenarioError(f"{place}.{key}: cannot be set for one member")
            validated(type(table), merged(table.model_dump(exclude={"only"}), changes), f"{place}.")
    return scenario
