"""Runs simulated scenes through the associate stage, and checks each sighting against what really made it."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from boresight.arrays import Integers, Records, join
from boresight.batches import Messages, Results, Sightings, Unlabelled
from boresight.formats.elements import Elements, parse_elements
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.records import NO_KEY, SECOND_NS
from boresight.sensors.measurement import estimated_errors
from boresight.sensors.states import K1, SCALE
from boresight.settings import Settings
from boresight.simulation.satellite import batches, simulate

QUICK = {"groups": 1, "gravity_degree": 8, "objects.labelled": False}


class Scene:
    """A built-in scenario with some changes, as the calibrate stage passes it on."""

    def __init__(self, scenario: str, changes: dict[str, Any]) -> None:
        simulation, stage = simulate(scenario, QUICK | changes), CalibrateStage(Settings(), {})
        self.start_ns, self.object_ids, self._catalog = simulation.start_ns, simulation.object_ids, simulation.catalog
        self.batches: list[Unlabelled] = []
        self._sources: dict[tuple[int, int], list[tuple[complex, int]]] = {}
        cameras, self._duration_s = simulation.cameras, simulation.scenario.duration_s
        for messages, stretch in batches(simulation):
            self.batches.append(stage.work(messages)[1])
            real = np.flatnonzero(stretch.sources >= 0)
            owners = np.repeat(np.arange(len(stretch.frames)), stretch.frames["detection_count"])[real]
            sensors, pixels = stretch.sensors[owners], [stretch.detections[name][real] for name in ("x_px", "y_px")]
            tangents = (np.column_stack(pixels) - 0.5 * (cameras.size_px[sensors] - 1)) / cameras.focal_px[
                sensors, None
            ]
            frames = zip(
                stretch.frames["sensor"][owners].tolist(), stretch.frames["time_ns"][owners].tolist(), strict=True
            )
            for frame, tangent, source in zip(frames, tangents.tolist(), stretch.sources[real].tolist(), strict=True):
                self._sources.setdefault(frame, []).append((complex(*tangent), source))
        self.batches.append(stage.work(Messages(), flush=True)[1])
        self.real_detections = sum(map(len, self._sources.values()))

    @cached_property
    def catalog(self) -> Elements:
        return parse_elements(self._catalog.encode(), "the simulated catalog")

    def select(self, start_s: float, end_s: float, sensors: list[int] | None = None) -> Unlabelled:
        """One batch of the frames in a span, from some sensors."""
        frames = join([batch.frames for batch in self.batches])
        detections = join([batch.detections for batch in self.batches])
        firsts = np.cumsum([0, *(len(batch.frames) for batch in self.batches[:-1])])
        detections["frame"] += np.repeat(firsts, [len(batch.detections) for batch in self.batches])
        seconds = (frames["time_ns"] - self.start_ns) / SECOND_NS
        kept = (seconds >= start_s) & (seconds < end_s) & np.isin(frames["sensor"], sensors or frames["sensor"])
        frames, detections = frames[kept], detections[kept[detections["frame"]]]
        detections["frame"] = (np.cumsum(kept) - 1)[detections["frame"]]
        progress = dict(zip(frames["sensor"].tolist(), frames["time_ns"].tolist(), strict=True))
        names = {key: name for batch in self.batches for key, name in batch.names.items()}
        marks = join([batch.marks for batch in self.batches])
        seconds = (marks["time_ns"] - self.start_ns) / SECOND_NS
        return Unlabelled(
            frames, detections, progress=progress, names=names, marks=marks[(seconds >= start_s) & (seconds < end_s)]
        )

    def cut(self, step_s: float) -> list[Unlabelled]:
        return [
            self.select(index * step_s, (index + 1) * step_s) for index in range(int(self._duration_s / step_s) + 1)
        ]

    def sources(self, sightings: Records) -> tuple[Integers, list[set[int]]]:
        """For each sighting, the object that made it or -1, and all objects detected within six sigma of it."""
        rays, lens = sightings["ray"], estimated_errors(sightings)
        through = (rays[:, 0] + 1j * rays[:, 1]) / rays[:, 2]
        places = (through * (1.0 + lens[:, SCALE, 0] + lens[:, K1, 0] * np.abs(through) ** 2)).tolist()
        made, near = [], []
        columns = (sightings[name].tolist() for name in ("sensor", "time_ns", "noise"))
        for place, sensor, time_ns, noise in zip(places, *columns, strict=True):
            found = [(abs(place - other), source) for other, source in self._sources.get((sensor, time_ns), [])]
            made.append(next((source for gap, source in found if gap < 1e-9), -1))
            near.append({source for gap, source in found if gap < 6 * noise})
        return np.array(made, np.int64), near

    def associate(self, stage: AssociateStage | None = None, parts: list[Unlabelled] | None = None) -> "Outcome":
        stage = stage or AssociateStage(Settings(), {})
        outputs = [stage.work(batch, caught_up=True) for batch in (self.batches if parts is None else parts)]
        return Outcome(self, [*outputs, stage.work(Unlabelled(), caught_up=True, flush=True)])


@dataclass
class Track:
    object: int
    """The index of the object behind most of its sightings; -1 for a false track."""
    name: str | None
    sightings: Records
    wrong: int
    """Sightings of clutter or of another object, save where that lay within six sigma of its own."""
    confirmed_s: float


class Outcome:
    def __init__(self, scene: Scene, outputs: list[tuple[Sightings, Results]]) -> None:
        self.scene = scene
        self.sightings = join([found.sightings for found, _ in outputs])
        self.cues = join([found.cues for found, _ in outputs])
        self.names = {key: name for found, _ in outputs for key, name in found.names.items()}
        self.events = [event for _, results in outputs for event in results.events]
        self.tracklets = {row["tracklet_id"]: row for _, results in outputs for row in results.tracklets}

    @cached_property
    def tracks(self) -> dict[str, Track]:
        tracks, ordered = {}, self.sightings.take(np.lexsort((self.sightings["time_ns"], self.sightings["track"])))
        for own in np.split(ordered, np.flatnonzero(np.diff(ordered["track"])) + 1) if len(ordered) else []:
            made, near = self.scene.sources(own)
            source, named = Counter(made.tolist()).most_common(1)[0][0], int(own["object"][-1])
            confirmed_s = (own["time_ns"][own["confirmed"] == 1][0] - self.scene.start_ns) / SECOND_NS
            name, wrong = None if named == NO_KEY else self.names[named], sum(source not in seen for seen in near)
            tracks[self.names[int(own["track"][0])]] = Track(source, name, own, wrong, confirmed_s)
        return tracks

    def figures(self) -> dict[str, int]:
        tracks = self.tracks.values()
        followed = {track.object for track in tracks} - {-1}
        return {
            "objects_tracked": len(followed),
            "false_tracks": sum(track.object < 0 for track in tracks),
            "repeated_tracks": sum(track.object >= 0 for track in tracks) - len(followed),
            "named": sum(track.name is not None for track in tracks),
            "misnamed": sum(
                track.name not in (None, self.scene.object_ids[track.object]) for track in tracks if track.object >= 0
            ),
            "real_detections": self.scene.real_detections,
            "sightings": len(self.sightings),
            "wrong_sightings": sum(track.wrong for track in tracks),
            "free_tracklets": sum(row["track_id"] is None for row in self.tracklets.values()),
        }
