"""The findings alone, from the first minutes of each sensor."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from boresight.batches import Messages, Results, Sightings, Unlabelled
from boresight.data.tables import using_tables
from boresight.errors import UserError
from boresight.files.paths import PathLike, one_or_many
from boresight.findings import Findings, doubts_of, standing
from boresight.formats.options import FileOptions
from boresight.messages import Cue, Sensor
from boresight.mistakes.sightings import are_unlocked
from boresight.pipeline.chain import Chain
from boresight.pipeline.inputs import MessageFiles
from boresight.pipeline.problems import describe_refusal
from boresight.pipeline.process import SMALLEST_BATCH, read_catalog
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.pipeline.warm_up import compiling_alongside
from boresight.records import SECOND_NS, key_of
from boresight.settings import CHECKED_S, Settings


def check(
    inputs: PathLike | Iterable[PathLike],
    *,
    span_s: float = CHECKED_S,
    catalog: PathLike | None = None,
    camera: PathLike | None = None,
    earth_orientation: PathLike | None = None,
    leap_seconds: PathLike | None = None,
    file_options: FileOptions | None = None,
    on_problem: Callable[[str], None] | None = None,
) -> dict[str, Any]:
    """Put the first `span_s` of each sensor through the stages of `process`, and write nothing.

    Returns the `findings`, the number of messages `rejected`, and the `sensors`, each with its `state` and any `hint`.
    """
    if not 0.0 < span_s < math.inf:
        raise UserError(f"span_s: {span_s!r} is not a positive number of seconds")
    paths, complain = one_or_many(inputs), on_problem or (lambda line: None)
    with using_tables(earth_orientation, leap_seconds, None), compiling_alongside():
        files = MessageFiles(paths, Path(camera) if camera else None, file_options)
        elements = read_catalog(catalog) if catalog else None
        for line in elements.skipped if elements else ():
            complain(line)
        chain, beginnings = _SiftingChain(Settings(), elements), _Beginnings(round(span_s * SECOND_NS))
        findings: Findings = {}
        sensors: dict[str, dict[str, Any]] = {}
        rejected, batches, flush = len(elements.skipped) if elements else 0, iter(files.batches(SMALLEST_BATCH)), False
        while not flush:
            batch = None if beginnings.are_over else next(batches, None)
            flush = batch is None
            messages, refused = batch or (Messages(), [])
            for results in chain.work(beginnings.of(messages), flush).results:
                findings |= results.findings
                sensors |= results.sensors
                refused += results.set_aside
            for refusal in sorted(refused, key=lambda refusal: refusal.origin):
                complain(describe_refusal(refusal, files))
                rejected += refusal.count == "rejected"
    partial = beginnings.cut or doubts_of(standing(findings))  # what was left out might have given a track
    if not files.count:
        raise UserError(f"{', '.join(map(str, paths))}: there are no messages here")
    return {
        "findings": [found for found in standing(findings) if not (partial and found["code"] == "no_track")],
        "rejected": rejected,
        "sensors": [
            {"sensor_id": name, "state": report["health"]["state"], "hint": report["health"]["hint"]}
            for name, report in sorted(sensors.items())
        ],
    }


class _SiftingStage(CalibrateStage):
    """Holds back what can be no witness. Unmatched stars, offered as objects, would take most of the time."""

    def work(self, messages: Messages, flush: bool = False) -> tuple[Sightings, Unlabelled, Results]:
        sightings, unlabelled, results = super().work(messages, flush)
        astray = [key for key in unlabelled.progress if self._mistakes.points_wrongly(key)]
        sightings.sightings = sightings.sightings.compress(~np.isin(sightings.sightings["sensor"], astray))
        kept = ~are_unlocked(unlabelled.frames) & ~np.isin(unlabelled.frames["sensor"], astray)
        detections = unlabelled.detections.compress(kept[unlabelled.detections["frame"]])
        detections["frame"] = np.cumsum(kept)[detections["frame"]] - 1
        unlabelled.frames, unlabelled.detections = unlabelled.frames.compress(kept), detections
        return sightings, unlabelled, results


class _SiftingChain(Chain):
    calibrate_stage = _SiftingStage


class _Beginnings:
    """Lets through each sensor's first `span_ns`."""

    def __init__(self, span_ns: int) -> None:
        self._span_ns = span_ns
        self._firsts_ns: dict[int, int] = {}
        self._described: set[int] = set()
        self.cut: set[int] = set()
        """The sensors whose newest message was past their span."""

    @property
    def are_over(self) -> bool:
        return bool(self.cut) and self.cut >= self._described | self._firsts_ns.keys()

    def of(self, messages: Messages) -> Messages:
        stamps = zip(messages.frames["sensor"].tolist(), messages.frames["time_ns"].tolist(), strict=True)
        frames = messages.frames.compress(np.array([self._holds(*stamp) for stamp in stamps], bool))
        self._described |= {key_of(one.sensor_id) for _, one in messages.others if isinstance(one, Sensor)}
        others = [
            (origin, one)
            for origin, one in messages.others
            if isinstance(one, Sensor | Cue) or self._holds(key_of(one.sensor_id), one.time_ns)
        ]
        return Messages(frames, messages.detections, others, messages.names)

    def _holds(self, sensor: int, time_ns: int) -> bool:
        holds = time_ns - self._firsts_ns.setdefault(sensor, time_ns) <= self._span_ns
        (self.cut.discard if holds else self.cut.add)(sensor)
        return holds
