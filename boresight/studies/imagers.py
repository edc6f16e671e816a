"""The `imagers` study: wide cameras with no stars, calibrated from one object that they all see."""

import math
from dataclasses import asdict, dataclass, replace
from functools import lru_cache

import numpy as np

from boresight.analysis.consistency import nees, nees_interval
from boresight.arrays import Floats
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.batches import Messages
from boresight.bias.batch import Calibration, calibrate, cramer_rao_bound
from boresight.bias.batch_model import ANGLES
from boresight.calibration.gathering import Gathered, gather
from boresight.data.environment import load_environment
from boresight.records import key_of
from boresight.reports.contents import Claim, Findings, Plot, Series, Table, Values
from boresight.settings import Settings
from boresight.simulation.scenario import Scenario, scenario_from
from boresight.simulation.scoring import TrueStates
from boresight.studies.flight import Flight, run_stages
from boresight.studies.study import Study
from boresight.studies.trials import Trials

_BIASES_RAD = ((2.90e-3, 2.80e-3, 3.40e-3), (3.33e-3, 2.90e-3, 3.00e-3), (3.03e-3, 3.00e-3, 2.90e-3))
_ORBITS = ((550e3, 0.0, 0.0, -12.0), (675e3, 45.0, 0.0, 2.0), (800e3, 90.0, 20.0, -2.0))
"""Height, inclination, node and angle from it. The paper gives the first two heights and inclinations."""
_OBJECT = (7_250e3, 400e3, 1_250e3, 300.0, 5_700.0, -1_500.0)
_PUBLISHED_NEES = {2: (11.24, 11.45), 3: (14.3, 14.6)}
_PUBLISHED_BIAS_NEES = (1.2461, 0.9891, 1.2043, 1.0711, 1.0430, 0.9734)
_TOLERANCE = 0.2


@dataclass(frozen=True)
class Design:
    sensors: int = 3
    field_deg: float = 60.0
    width_px: int = 1024
    noise_px: float = 0.3
    duration_s: float = 300.0
    frame_period_s: float = 1.0
    aim_wander_share: float = 0.8
    bias_sigma_rad: float = 0.01

    def scenario(self) -> Scenario:
        if self.sensors not in _PUBLISHED_NEES:
            raise ValueError(f"sensors must be 2 or 3, not {self.sensors}")
        if min(self.noise_px, self.bias_sigma_rad) <= 0:
            raise ValueError("noise_px and bias_sigma_rad must be above zero")
        each = {
            str(number): {
                "bias.constant_rad": bias,
                "elements": {
                    "semi_major_axis_m": EARTH_RADIUS_M + height,
                    "inclination_deg": inclination,
                    "node_deg": node,
                    "perigee_deg": 0.0,
                    "true_anomaly_deg": angle,
                },
            }
            for number, bias, (height, inclination, node, angle) in zip(
                range(1, self.sensors + 1), _BIASES_RAD, _ORBITS, strict=False
            )
        }
        shared = {name: getattr(self, name) for name in ("field_deg", "width_px", "frame_period_s", "aim_wander_share")}
        shared |= {"height_px": self.width_px, "bias_sigma_rad": self.bias_sigma_rad, "thermal_sigma_rad": 0.0}
        shared["noise_rad"] = self.noise_px * 2 * math.tan(math.radians(self.field_deg / 2)) / max(self.width_px, 1)
        shared |= {"count": self.sensors, "sees_stars": False, "jitter_rad": 0.0, "only": each}
        return scenario_from({"duration_s": self.duration_s, "sensors": shared, "objects.state": _OBJECT})


@dataclass(frozen=True)
class _Setup:
    """What all the runs of a design share. The parameters are each sensor's three angles, then the last state."""

    flight: Flight
    truth: Floats
    bound: Floats


@dataclass(frozen=True)
class _Outcome:
    errors: Floats
    own_nees: float
    online_errors: Floats


@lru_cache(maxsize=4)
def _set_up(design: Design) -> _Setup:
    flight = Flight.of(design.scenario(), silent=True)
    simulation = flight.simulation
    data, key = _gathered(flight.with_noise(np.random.default_rng(0))[0]), key_of(simulation.object_ids[0])
    if len(set(data.sightings["sensor"].tolist())) < design.sensors or len(data.sightings) < 4 * design.sensors:
        raise ValueError("each sensor must see the object, and at least four times")
    ends_ns = np.array([simulation.start_ns, data.sightings["time_ns"].max()])
    first, last = TrueStates(flight.truth).at(np.array([key, key]), ends_ns)
    biases = {sensor: np.r_[bias, 0.0] for sensor, bias in zip(data.sensors, _BIASES_RAD, strict=False)}
    orbit = {key: (simulation.start_ns, np.r_[first, 0.0, 0.0])}
    _, bound = _joint(cramer_rao_bound(data.sightings, data.priors(), load_environment(), biases, orbit))
    return _Setup(flight, np.r_[np.ravel(_BIASES_RAD[: design.sensors]), last], bound)


def _gathered(messages: list[Messages]) -> Gathered:
    return gather(((batch, []) for batch in messages), lambda refusal: None, link=False)


def _joint(found: Calibration) -> tuple[Floats, Floats]:
    orbit, angles = found.orbits[-1], np.flatnonzero(np.arange(len(found.covariance)) % 4 < 3)
    cross = orbit.cross_covariance[:, angles]
    covariance = np.block([[found.covariance[np.ix_(angles, angles)], cross.T], [cross, orbit.covariance]])
    return np.concatenate([*(sensor.bias[ANGLES] for sensor in found.sensors.values()), orbit.state]), covariance


def _trial(design: Design, random: np.random.Generator) -> _Outcome:
    setup = _set_up(design)
    messages, _ = setup.flight.with_noise(random)
    data = _gathered(messages)
    estimate, covariance = _joint(calibrate(data.sightings, data.priors(), load_environment()))
    tracks, biases = run_stages(messages, Settings())
    state = tracks["state"][tracks["time_ns"].argmax()] if len(tracks) else np.full(6, np.nan)
    online = np.concatenate([*(biases["angles"][biases["sensor"] == key][-1] for key in data.sensors), state])
    return _Outcome(estimate - setup.truth, float(nees(estimate - setup.truth, covariance)), online - setup.truth)


def _root_mean_square(errors: list[Floats]) -> Floats:
    return np.sqrt(np.mean(np.square(errors), axis=0))


def conduct(settings: Values, trials: Trials) -> Findings:
    designs = [replace(Design(**settings), sensors=count) for count in (2, 3)]
    bounds = [_set_up(design).bound for design in designs]
    claims, summary, tables, plots = [], [], [], []
    for design, bound, outcomes in zip(designs, bounds, trials.run("imagers", _trial, designs), strict=True):
        count, sigmas, errors = design.sensors, np.sqrt(np.diag(bound)), [outcome.errors for outcome in outcomes]
        mean, own = float(nees(errors, bound).mean()), float(np.mean([outcome.own_nees for outcome in outcomes]))
        low, high = nees_interval(len(bound), len(outcomes))
        batch, online = _root_mean_square(errors), _root_mean_square([outcome.online_errors for outcome in outcomes])
        ratios = batch / sigmas
        claims += [
            Claim(
                f"With {count} sensors, NEES lies in its 95% interval.",
                low <= mean <= high and low <= own <= high,
                f"{mean:.2f} with the bound at the truth and {own:.2f} with the covariance that the fit reports; the "
                f"interval is {low:.2f} to {high:.2f}.",
            ),
            Claim(
                f"With {count} sensors, each error is within 20% of its bound.",
                bool(np.abs(ratios - 1).max() <= _TOLERANCE),
                f"They are {ratios.min():.2f} to {ratios.max():.2f} times it. {len(outcomes)} runs measure each to "
                f"{1 / math.sqrt(2 * len(outcomes)):.0%}.",
            ),
        ]
        published = _PUBLISHED_NEES[count]
        summary.append([count, len(bound), published[0], mean, published[1], own, low, high])
        tables.append(_error_table(count, sigmas, batch, online))
        numbers = np.arange(1.0, len(bound) + 1)
        series = [Series("Batch", numbers, ratios, "points"), Series("Online", numbers, online / sigmas, "points")]
        title, x_label = f"Error over bound, {count} sensors", "Parameter, in the table's order"
        plots.append(Plot(title, x_label, "RMS error / bound", series, band=(1 - _TOLERANCE, 1 + _TOLERANCE)))
    columns = ["Published, at the truth", "Ours, at the truth", "Published, at the estimate", "Ours, at the estimate"]
    note = "The mean NEES of all the parameters, with the information taken at the true or the estimated values."
    table = Table("NEES", ["Sensors", "Parameters", *columns, "95% from", "95% to"], summary, note, digits=4)
    return Findings(claims, [table, *tables], plots)


def _error_table(count: int, sigmas: Floats, batch: Floats, online: Floats) -> Table:
    names = [
        f"Sensor {number + 1} {angle} (µrad)" for number in range(count) for angle in ("azimuth", "elevation", "roll")
    ]
    names += [f"{name} {axis} ({unit})" for name, unit in (("Position", "m"), ("Velocity", "m/s")) for axis in "xyz"]
    scales = np.r_[np.full(3 * count, 1e6), np.ones(6)]
    published = dict(enumerate(math.sqrt(value) for value in _PUBLISHED_BIAS_NEES)) if count == 2 else {}
    rows = [
        [name, *(scales[row] * np.array([sigmas[row], batch[row], online[row]])).tolist(), published.get(row), ratio]
        for row, (name, ratio) in enumerate(zip(names, (batch / sigmas).tolist(), strict=True))
    ]
    columns = ["Parameter", "Bound", "Batch", "Online", "Published / its bound", "Batch / bound"]
    note = "RMS errors at the last frame. Batch is the paper's method, as `calibrate`; online is `process`."
    return Table(f"Errors with {count} sensors", columns, rows, note)


def measure(settings: Values, trials: Trials) -> dict[str, float]:
    design = Design(**settings)
    bound = _set_up(design).bound
    (outcomes,) = trials.run("imagers", _trial, [design])
    errors = {
        "batch": _root_mean_square([outcome.errors for outcome in outcomes]),
        "online": _root_mean_square([outcome.online_errors for outcome in outcomes]),
        "bound": np.sqrt(np.diag(bound)),
    }
    return {
        **{f"Angles, {name} (µrad)": 1e6 * math.sqrt(np.mean(error[:-6] ** 2)) for name, error in errors.items()},
        **{f"Position, {name} (m)": float(np.linalg.norm(error[-6:-3])) for name, error in errors.items()},
        "NEES a parameter": float(nees([outcome.errors for outcome in outcomes], bound).mean()) / len(bound),
    }


STUDY = Study(
    title="Imagers calibrated from one object",
    summary=(
        "Two or three wide cameras in orbit see no stars, and each is about 3 mrad off on all three axes. They watch "
        "one object in free flight for five minutes. Can its orbit and their biases be found together, as well as "
        "possible?"
    ),
    source=(
        "After Belfadel, Absolute Calibration of Imaging Sensors (2023). The paper gives the biases, the field, the "
        "noise in pixels and two of the orbits; the number of pixels, the pointing and the rest of the geometry are "
        "ours."
    ),
    settings=asdict(Design()),
    conduct=conduct,
    measure=measure,
    runs=100,
    quick_runs=100,
)
