"""What the demo's terminal shows: the service's newest results beside the truth. The service never sees that truth."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.table import Table

from boresight.arrays import Floats, Records
from boresight.astro.propagation import POSITION_XYZ
from boresight.astro.time import parse_time
from boresight.records import NO_KEY, key_of
from boresight.results import EventRow, TrackRow
from boresight.simulation.scoring import ESTIMATED_STATE, GATE_M, TrueStates, true_biases
from boresight.simulation.simulator import Simulation, Stretch
from boresight.simulation.truth import Truth

_STRETCHES_KEPT = 16  # more than a full backlog spans
_BURN_EVENTS = ("track_manoeuvred", "manoeuvre_measured")  # the first figures, then better ones


class Board:
    def __init__(self, simulation: Simulation, survey: Simulation) -> None:
        self._simulation, self._survey = simulation, survey
        self._surveyed: deque[Truth] = deque(maxlen=_STRETCHES_KEPT)
        self._looks: list[dict[str, Any]] = []
        self._looks_taken = self._looks_found = 0
        self._stretches: deque[Stretch] = deque(maxlen=_STRETCHES_KEPT)

    def remember(self, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
        for stretch in stretches:
            self._stretches.append(stretch)
            yield stretch

    def follow(self, looks: list[dict[str, Any]]) -> list[dict[str, Any]]:
        self._looks = [look for look in looks if look["sensor_id"] in self._survey.sensor_ids]
        return self._looks

    def watch(self, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
        """The survey's, each of which comes after a call of `follow`."""
        for stretch in stretches:
            self._surveyed.append(stretch.truth)
            frames = stretch.frames[["sensor", "time_ns"]]
            found = np.repeat(frames, stretch.frames["detection_count"])[stretch.sources >= 0]
            starts = {(key_of(look["sensor_id"]), parse_time(look["start"])) for look in self._looks}
            self._looks_taken += len(starts.intersection(frames.tolist()))
            self._looks_found += len(starts.intersection(found.tolist()))
            yield stretch

    def view(self, sensors: list[dict[str, Any]], tracks: list[TrackRow], events: list[EventRow]) -> RenderableType:
        biases = [sensor["bias"] for sensor in sensors if sensor.get("bias")]
        cameras = [bias for bias in biases if "range_m" not in bias]
        if not cameras:
            return "Waiting for the workers. On their first run they compile their kernels, which takes up to a minute."
        stretches, surveyed = list(self._stretches.copy()), TrueStates(Truth.joined(self._surveyed.copy()))
        high = [track for track in tracks if track.seen_by in self._survey.sensor_ids]
        survey, tracks = self._survey_lines(high, surveyed, events), [track for track in tracks if track not in high]
        cameras = [bias for bias in cameras if bias["sensor_id"] in self._simulation.sensor_ids]
        minutes, seconds = divmod(self._elapsed_s(max(bias["time"] for bias in biases)), 60)
        if not (cameras and stretches):
            return Group(f"Simulated time: {max(-minutes, 0):,} min before the pairs begin", *survey)
        truth = Truth.joined(stretch.truth for stretch in stretches)
        burns = {event.track_id: event for event in events if event.kind in _BURN_EVENTS}
        return Group(
            f"Simulated time {minutes:,} min {seconds:02} s",
            "",
            _bias_table(sorted(cameras, key=lambda bias: bias["sensor_id"]), truth),
            *(self._radar_line(bias) for bias in biases if "range_m" in bias),
            "",
            self._track_table(tracks, truth, stretches),
            *(self._burn_line(burn.model_dump()) for burn in burns.values()),
            "",
            *survey,
        )

    def _survey_lines(self, tracks: list[TrackRow], truth: TrueStates, events: list[EventRow]) -> Iterator[str]:
        yield f"The plan has pointed a camera {self._looks_taken:,} times, and {self._looks_found:,} found an object."
        confirmed = {event.track_id: event.time for event in events if event.kind == "track_confirmed"}
        for track in tracks:
            owner, error_m = truth.nearest(_estimate(track), truth.objects)
            if track.object_id is None and track.track_id in confirmed and error_m < math.inf:
                hours = (parse_time(confirmed[track.track_id]) - self._survey.start_ns) / 3600e9
                yield (
                    f"{self._survey.names[owner]} was discovered as {track.track_id} after {hours:.1f} h of short"
                    f" visits, and its track is now {error_m:,.0f} m off."
                )

    def _elapsed_s(self, time: str) -> int:
        return round((parse_time(time) - self._simulation.start_ns) * 1e-9)

    def _radar_line(self, bias: dict[str, Any]) -> str:
        true = next(row for row in self._simulation.constant_truth() if row.get("sensor_id") == bias["sensor_id"])
        found, real = (
            f"{row['range_m']:.0f} m, {1e6 * row['azimuth_rad']:,.0f} and {1e6 * row['elevation_rad']:,.0f} \u00b5rad"
            for row in (bias, true)
        )
        return f"{bias['sensor_id']} is off by {found} (truth: {real})"

    def _burn_line(self, event: dict[str, Any]) -> str:
        true = self._simulation.scenario.objects.burns[0]
        size = math.hypot(true.radial_mps, true.along_mps, true.cross_mps)
        return (
            f"{event['track_id']} burned {event['delta_v_mps']:.2f} m/s at {self._elapsed_s(event['burn_time']):,} s"
            f" (truth: {size:.2f} m/s at {true.at_s:,.0f} s)"
        )

    def _track_table(self, tracks: list[TrackRow], truth: Truth, stretches: list[Stretch]) -> Table:
        table = _table("Track, metres", "is", "1 sigma", "uncorrected error", "corrected error")
        states, names = TrueStates(truth), self._simulation.names
        for track in sorted(tracks, key=lambda track: track.track_id):
            row = _estimate(track)
            sigma = math.sqrt(np.trace(np.array(track.covariance)[POSITION_XYZ, POSITION_XYZ]))
            if (owner := states.owner(row, 10 * GATE_M)) == NO_KEY:
                table.add_row(track.track_id, "-", _number(sigma), "-", "-")
                continue
            true = states.at(np.array([owner]), row["time_ns"])[0, POSITION_XYZ]
            raw = _raw_crossing(stretches, self._simulation.object_ids.index(names[owner]), row["time_ns"][0])
            errors = (_number(math.dist(position, true)) for position in (raw, track.position_m))
            table.add_row(track.track_id, names[owner], _number(sigma), *errors)
        return table


def _estimate(track: TrackRow) -> Records:
    row = np.zeros(1, ESTIMATED_STATE)
    row["time_ns"], row["state"] = parse_time(track.time), [*track.position_m, *track.velocity_mps]
    return row


def _bias_table(biases: list[dict[str, Any]], truth: Truth) -> Table:
    table = _table("Sensor, \u00b5rad", "state", "azimuth", "elevation", "uncorrected error", "corrected error")
    keys, times_ns = np.array([(key_of(bias["sensor_id"]), parse_time(bias["time"])) for bias in biases]).T
    for bias, true in zip(biases, 1e6 * true_biases(truth, keys, times_ns)[:, :2], strict=True):
        found = (1e6 * bias["azimuth_rad"], 1e6 * bias["elevation_rad"])
        figures = (*found, math.hypot(*true), math.dist(found, true))
        table.add_row(bias["sensor_id"], bias["state"], *map(_number, figures))
    return table


def _raw_crossing(stretches: list[Stretch], source: int, time_ns: int) -> Floats:
    """The point nearest to the uncorrected lines of sight to an object at one time; NaN with fewer than two."""
    for stretch in stretches:
        frames = np.repeat(stretch.frames[["time_ns", "position"]], stretch.frames["detection_count"])
        chosen = (stretch.sources == source) & (frames["time_ns"] == time_ns)
        if chosen.sum() > 1:
            rays = stretch.directions[chosen]
            across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
            return np.linalg.solve(across.sum(axis=0), np.einsum("nij,nj->i", across, frames["position"][chosen]))
    return np.full(3, np.nan)


def _table(first: str, second: str, *figures: str) -> Table:
    table = Table(first, second, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in figures:
        table.add_column(heading, justify="right")
    return table


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:,.1f}"
