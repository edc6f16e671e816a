"""A user's scenario as a study: the simulator, the real stages and the scorer, run many times."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from boresight.arrays import Floats, Records
from boresight.astro.propagation import POSITION_XYZ
from boresight.records import SECOND_NS, key_of
from boresight.reports.contents import Cell, Findings, Plot, Series, Table, Values
from boresight.settings import Filter, Settings
from boresight.simulation.loading import load_scenario
from boresight.simulation.scenario import Scenario
from boresight.simulation.scoring import TrueStates, score_biases, score_tracks
from boresight.studies.flight import Flight, draw_seed, run_stages
from boresight.studies.flight_bound import flight_bound
from boresight.studies.study import Study
from boresight.studies.trials import Trials

_OWN_SETTINGS = {"filter": Filter.EKF.value, "scored_from_share": 1 / 6}
_NOT_SWEPT = ("about", "seed", "sensors.elements", "sensors.state", "objects.elements", "objects.state", "objects.cue")
_ONE_MEMBER, _OPTIONAL = re.compile(r"\.only\.\d+"), re.compile(r"(objects\.cue|(objects|sensors)\.elements)\.\w+")
_SPANS, _MOST_BOUND_SENSORS = 120, 8


@dataclass(frozen=True)
class _Case:
    scenario: Scenario
    settings: Settings
    scored_from_s: float


@dataclass(frozen=True)
class _Outcome:
    figures: dict[str, float | None]
    curves: Floats
    """(2, spans): the first object's squared position error and its bound, at the end of each span. NaN if unknown."""


class _Settings(dict[str, Any]):
    """Also knows the settings that a file may leave out: one member's own, and those of a cue or of elements."""

    def __contains__(self, name: object) -> bool:
        shared = _ONE_MEMBER.sub("", str(name))
        return super().__contains__(name) or super().__contains__(shared) or bool(_OPTIONAL.fullmatch(shared))

    def __missing__(self, name: str) -> Any:
        return self.get(_ONE_MEMBER.sub("", name))


def load_study(path: Path) -> Study:
    scenario = load_scenario(path)
    return Study(
        title=scenario.about or path.name,
        summary="The scenario, drawn afresh for each run, processed by the same stages as the service, and scored.",
        settings=_Settings(_OWN_SETTINGS | _dotted(scenario)),
        conduct=partial(_conduct, scenario),
        measure=partial(_measure, scenario),
        runs=20,
        quick_runs=2,
    )


def _dotted(scenario: Scenario) -> dict[str, Any]:
    """Every setting by its dotted name. A list of numbers can be set entry by entry, or whole to one value."""

    def walk(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if not isinstance(value, dict | list) or (isinstance(value, list) and value and isinstance(value[0], float)):
            yield name, value
        parts = value.items() if isinstance(value, dict) else enumerate(value, 1) if isinstance(value, list) else ()
        for key, part in parts:
            yield from walk(f"{name}.{key}" if name else str(key), part)

    return {name: value for name, value in walk("", scenario.model_dump()) if name not in _NOT_SWEPT}


def _case(scenario: Scenario, settings: Values) -> _Case:
    if settings["filter"] not in list(Filter):
        raise ValueError(f"filter must be {' or '.join(Filter)}")
    if not 0 <= settings["scored_from_share"] < 1:
        raise ValueError("scored_from_share must be at least 0 and below 1")
    given = _dotted(scenario) | {name: settings[name] for name in _OWN_SETTINGS}
    changed = scenario.changed({name: value for name, value in settings.items() if value != given.get(name)})
    return _Case(changed, Settings(Filter(settings["filter"])), settings["scored_from_share"] * changed.duration_s)


def _trial(case: _Case, random: np.random.Generator) -> _Outcome:
    flight = Flight.of(case.scenario.changed({"seed": case.scenario.seed + draw_seed(random)}))
    rows, biases = run_stages(flight.messages, case.settings, flight.simulation.catalog)
    from_ns, truth = flight.simulation.start_ns + round(case.scored_from_s * SECOND_NS), flight.truth
    tracks, pointing = score_tracks(rows, truth, from_ns), score_biases(biases, truth, from_ns)

    def times(factor: float, value: float | None) -> float | None:
        return None if value is None else factor * value

    figures = {
        "Mean position error (m)": tracks.mean_error_m,
        "Median position error (m)": tracks.median_error_m,
        "Velocity error (m/s)": tracks.mean_error_mps,
        "Track NEES": tracks.mean_nees,
        "Pointing error (µrad)": times(1e6, pointing.pointing_error_rad),
        "Uncorrected pointing (µrad)": times(1e6, pointing.uncorrected_rad),
        "Clock error (ms)": times(1e3, pointing.clock_error_s) or None,
        "Objects tracked (count)": tracks.objects_tracked,
        "False tracks (count)": tracks.false_tracks,
    }
    return _Outcome(figures, _curves(flight, rows))


def _curves(flight: Flight, rows: Records) -> Floats:
    """The bound is for one labelled object in free flight, so other scenarios have none."""
    scenario, simulation, curves = flight.scenario, flight.simulation, np.full((2, _SPANS), np.nan)
    objects = scenario.objects.members(scenario.objects.count)
    if len(objects) != 1 or objects[0].burns or objects[0].cue or scenario.sensors.count > _MOST_BOUND_SENSORS:
        return curves
    rows = rows[rows["object"] == key_of(simulation.object_ids[0])]
    rows = rows[np.argsort(rows["time_ns"], kind="stable")]
    spans = (rows["time_ns"] - simulation.start_ns) * _SPANS // (simulation.end_ns - simulation.start_ns)
    last = np.flatnonzero((np.diff(spans, append=_SPANS + 1) != 0) & (spans >= 0) & (spans < _SPANS))
    if len(last):
        errors = rows["state"][last] - TrueStates(flight.truth).at(rows["object"][last], rows["time_ns"][last])
        bounds = flight_bound(flight, rows["time_ns"][last])
        curves[:, spans[last]] = (
            np.sum(errors[:, POSITION_XYZ] ** 2, axis=1),
            np.trace(bounds[:, POSITION_XYZ, POSITION_XYZ], axis1=1, axis2=2),
        )
    return curves


def _run(scenario: Scenario, settings: Values, trials: Trials) -> tuple[dict[str, list[float]], Floats]:
    """Each figure's value in each run that has it; and rows of seconds, RMS error and bound."""
    case = _case(scenario, settings)
    (outcomes,) = trials.run("scenario", _trial, [case])
    figures = {
        name: values
        for name in outcomes[0].figures
        if (values := [value for outcome in outcomes if (value := outcome.figures[name]) is not None])
    }
    squares = np.ma.masked_invalid([outcome.curves for outcome in outcomes]).mean(axis=0).filled(np.nan)
    seconds = np.arange(1, _SPANS + 1) * case.scenario.duration_s / _SPANS
    curves = np.vstack([seconds, np.sqrt(squares)])[:, np.isfinite(squares[0])]
    if (scored := curves[0] > case.scored_from_s).any():
        rms, bound = curves[1:, scored].mean(axis=1).tolist()
        figures |= {"First object, RMS error (m)": [rms], "First object, PCRLB (m)": [bound]}
    return figures, curves


def _measure(scenario: Scenario, settings: Values, trials: Trials) -> dict[str, float]:
    return {name: float(np.mean(values)) for name, values in _run(scenario, settings, trials)[0].items()}


def _conduct(scenario: Scenario, settings: Values, trials: Trials) -> Findings:
    figures, (seconds, rms, bound) = _run(scenario, settings, trials)
    rows: list[list[Cell]] = [
        [name, float(np.mean(values)), *((min(values), max(values)) if len(values) > 1 else (None, None))]
        for name, values in figures.items()
    ]
    note = f"Scored over the last {1 - settings['scored_from_share']:.0%} of each run. Pointing errors are medians."
    table = Table("Accuracy", ["Figure", "Mean of the runs", "Least", "Most"], rows, note)
    series = [Series("RMS error", seconds, rms), Series("PCRLB", seconds, bound, "dashed")]
    plot = Plot("The first object's position", "Time (s)", "Error (m)", series, log_y=True)
    return Findings(tables=[table], plots=[plot] if len(seconds) else [])
