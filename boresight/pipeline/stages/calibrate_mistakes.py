"""Which frames the calibrate stage tries other conventions on, and when. That depends on each camera's frames alone."""

import math
from dataclasses import dataclass, field

import numpy as np

from boresight.arrays import Integers, Record, Records, join
from boresight.astro.environment import Environment
from boresight.batches import Checkpoint
from boresight.findings import Findings, Mistake, replacing
from boresight.mistakes.own_orbit import frame_verdicts
from boresight.mistakes.pointing import SURE_STARS, Sample, pointing_mistake, stars_by_lock
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.calibrate_sensors import Station
from boresight.records import NO_KEY, RAW_DETECTION, RAW_FRAME, SECOND_NS
from boresight.stars.calibration import Calibrated, Calibrator
from boresight.stars.layouts import LOCK_LOST
from boresight.stars.scene import SKY_DENSITY, SKY_GROWTH, SKY_MAGNITUDE, UNKNOWN_LIMIT

TRIAL_FRAMES = (12, 24, 48, 96, 192, 384)
"""The sizes at which a sample is tried. After the last a new one is begun, of frames twice as far apart."""
FIRST_SPACING_NS, WIDEST_SPACING_NS = SECOND_NS, 16 * SECOND_NS
MOST_DETECTIONS = 24  # of a frame, the brightest
_FULL_SAMPLE = 2000  # detections
_MOUNT_FRAMES = 24
_STARS_OF_A_LOCK = 3
_STAY_NS, _USUAL_SWEEP_RADPS = 3 * SECOND_NS, 2e-3


@dataclass
class _Case:
    """What is known of one camera's conventions."""

    model: int = 0
    proven: bool = False
    """By `SURE_STARS` under one lock, until a lock is lost."""
    lock: float = 0.0
    stars: list[int] = field(default_factory=list)
    spacing_ns: int = FIRST_SPACING_NS
    tried: int = 0
    """How many frames the sample had at its last trial; -1 once that has named the mistake."""
    matched: int = 0
    """How many of the sample's frames had a star as they were given."""
    frames: Records = field(default_factory=lambda: np.empty(0, RAW_FRAME))
    detections: Records = field(default_factory=lambda: np.empty(0, RAW_DETECTION))
    own_state: tuple[int, list[float]] | None = None
    pointing: Mistake | None = None
    own_frame: Mistake | None = None
    told: Mistake | None = None

    def begin_sample(self, spacing_ns: int) -> None:
        self.frames, self.detections = self.frames[:0].copy(), self.detections[:0].copy()
        self.spacing_ns, self.tried, self.matched = spacing_ns, 0, 0


@dataclass(frozen=True)
class Processed:
    """A batch after star matching. Each of `stations` has `counts` of its frames."""

    stations: list[Station]
    counts: Integers
    raw: Records
    cameras: Records
    detections: Records
    done: Calibrated
    marked: np.ndarray
    """Which frames are their sensor's first in a half minute."""


class CameraMistakes:
    def __init__(self, checkpoint: Checkpoint, calibrator: Calibrator, environment: Environment) -> None:
        self._checkpoint, self._calibrator, self._environment = checkpoint, calibrator, environment
        self._cases: dict[int, _Case] = {}

    def points_wrongly(self, sensor: int) -> bool:
        return self._case(sensor).pointing is not None

    def review(self, batch: Processed, flush: bool) -> Findings:
        """The findings that changed. `flush` also tries the samples that are between two sizes."""
        owners = np.repeat(np.arange(len(batch.stations)), batch.counts)
        changed = self._review_own_states(batch, owners)
        upset = set(owners[batch.done.news["kinds"] & LOCK_LOST != 0].tolist())
        ends, models = np.cumsum(batch.counts).tolist(), batch.cameras["star_model"]
        for owner, (station, count) in enumerate(zip(batch.stations, batch.counts.tolist(), strict=True)):
            case, rows = self._case(station.key), slice(ends[owner] - count, ends[owner])
            if count and (owner in upset or not case.proven or case.model != models[rows.stop - 1]):
                changed |= {owner} if self._watch(case, batch, rows) else set()
            if flush and 0 <= case.tried < len(case.frames) and station.camera["star_model"][0] == case.model:
                self._try(case, station.camera, seek_mount=True)
                changed.add(owner)
        findings: Findings = {}
        for station in (batch.stations[owner] for owner in sorted(changed)):
            case = self._cases[station.key]
            told, case.told = case.told, case.pointing or case.own_frame
            findings |= replacing(told, case.told, station.sensor_id)
            self._checkpoint[f"conventions/{station.key}"] = pack({
                name: tuple(value) if isinstance(value, Mistake) else value
                for name, value in vars(case).items()
                if not isinstance(value, np.ndarray) or len(value)
            })  # fmt: skip
        return findings

    def _case(self, key: int) -> _Case:
        if key not in self._cases:
            saved = unpack(packed) if (packed := self._checkpoint.get(f"conventions/{key}")) else {}
            mistakes = {name: Mistake(*saved[name]) for name in ("pointing", "own_frame", "told") if saved.get(name)}
            self._cases[key] = _Case(**saved | mistakes)
        return self._cases[key]

    def _review_own_states(self, batch: Processed, owners: Integers) -> set[int]:
        rows = np.flatnonzero(batch.marked & (batch.cameras["on_ground"] == 0))
        states = np.hstack([batch.raw["position"][rows], batch.raw["velocity"][rows]]).tolist()
        cases, times_ns, pairs = [], [], []
        for owner, time_ns, state in zip(
            owners[rows].tolist(), batch.raw["time_ns"][rows].tolist(), states, strict=True
        ):
            case = self._case(batch.stations[owner].key)
            if case.own_state:
                cases.append(case)
                times_ns.append((case.own_state[0], time_ns))
                pairs.append((case.own_state[1], state))
            case.own_state = time_ns, state
        verdicts = frame_verdicts(np.array(times_ns), np.array(pairs), self._environment) if cases else {}
        for index, verdict in sorted(verdicts.items()):
            cases[index].own_frame = verdict and (cases[index].own_frame or verdict)
        return set(owners[rows].tolist())

    def _watch(self, case: _Case, batch: Processed, rows: slice) -> bool:
        """Follow a camera's lock through its frames, and say whether there was any call to."""
        models, sees_stars = batch.cameras["star_model"][rows], batch.cameras["sees_stars"][rows].tolist()
        if not any(sees_stars) and case.model == models[-1]:
            return False
        lost = batch.done.news["kinds"][rows] & LOCK_LOST != 0
        upsets = lost | (np.diff(models, prepend=case.model) != 0)
        start = 0
        while start < len(models):
            if upsets[start] and (case.proven or case.model != models[start]):
                case.model, case.proven, case.stars = int(models[start]), False, []
                case.pointing = case.pointing if sees_stars[start] else None
                case.begin_sample(FIRST_SPACING_NS)
            end = start + 1 + int(np.argmax(np.append(upsets[start + 1 :], True)))
            if sees_stars[start] and not case.proven:
                self._gather(case, batch, slice(rows.start + start, rows.start + end))
            start = end
        return True

    def _gather(self, case: _Case, batch: Processed, rows: slice) -> None:
        """Add to the sample until the declared conventions are proven."""
        counts, first = batch.raw["detection_count"][rows], int(batch.raw["first_detection"][rows.start])
        for row, (lock, stars) in enumerate(stars_by_lock(batch.done, counts, rows, first), rows.start):
            case.lock, case.stars = lock, sorted({*stars, *(case.stars if lock == case.lock else ())})
            if len(case.stars) >= SURE_STARS:
                case.proven, case.pointing, case.stars = True, None, []
                case.begin_sample(FIRST_SPACING_NS)
                return
            if case.tried < 0 or not _add_frame(case, batch, row):
                continue
            case.matched += bool(stars)
            if len(case.frames) in TRIAL_FRAMES:
                if _may_hold_stars(case, batch.cameras[row]):
                    self._try(case, batch.cameras[row : row + 1], len(case.frames) >= _MOUNT_FRAMES)
                if len(case.frames) == TRIAL_FRAMES[-1] or len(case.detections) > _FULL_SAMPLE:
                    case.begin_sample(min(2 * case.spacing_ns, WIDEST_SPACING_NS))

    def _try(self, case: _Case, camera: Records, seek_mount: bool) -> None:
        case.tried = len(case.frames)
        seems_locked = len(case.stars) >= _STARS_OF_A_LOCK or 2 * case.matched > len(case.frames)
        if seems_locked or _sources(case.frames) < SURE_STARS:
            return
        sample = Sample(camera, case.frames, case.detections)
        if mistake := pointing_mistake(sample, self._calibrator, seek_mount):
            case.begin_sample(FIRST_SPACING_NS)
            case.pointing, case.tried = mistake, -1


def _may_hold_stars(case: _Case, camera: Record) -> bool:
    """False while a narrow field has crossed too little sky for its many detections to be anything but clutter."""
    limit = UNKNOWN_LIMIT if math.isnan(camera["limiting_magnitude"]) else min(camera["limiting_magnitude"], 20.0)
    width, height = 2.0 * camera["half_field"]
    in_view = width * height * SKY_DENSITY * math.exp(SKY_GROWTH * (limit - SKY_MAGNITUDE))
    crossed = np.ptp(case.frames["time_ns"]) / SECOND_NS * _USUAL_SWEEP_RADPS / width
    is_clean = len(case.detections) < (2.0 * in_view + 1.5) * len(case.frames)
    return bool(is_clean or in_view * (1.0 + crossed) > 2 * SURE_STARS)


def _sources(frames: Records) -> int:
    """About how many different things were detected: a star stays for some seconds, even in a narrow field."""
    counts = frames["detection_count"]
    stayed = np.minimum(counts[1:], counts[:-1])[np.diff(frames["time_ns"]) < _STAY_NS]
    return int(counts.sum() - stayed.sum())


def _add_frame(case: _Case, batch: Processed, row: int) -> bool:
    frame = batch.raw[row : row + 1]
    time_ns, first, count = (int(frame[name][0]) for name in ("time_ns", "first_detection", "detection_count"))
    if len(case.frames) and time_ns // case.spacing_ns == case.frames["time_ns"][-1] // case.spacing_ns:
        return False
    detections = batch.detections[first : first + count]
    unlabelled = np.flatnonzero(detections["object"] == NO_KEY)
    if not len(unlabelled):
        return False
    brightest = unlabelled[np.argsort(detections["magnitude"][unlabelled], kind="stable")[:MOST_DETECTIONS]]
    case.frames = join([case.frames, frame])
    case.frames["first_detection"][-1], case.frames["detection_count"][-1] = len(case.detections), len(brightest)
    case.detections = join([case.detections, detections.take(brightest)])
    return True
