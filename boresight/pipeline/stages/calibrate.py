"""The first stage: frames are put in order, their stars are matched, and each sensor's bias is estimated."""

from functools import cache

import numpy as np

from boresight import records
from boresight.arrays import Integers, Records, join
from boresight.batches import Checkpoint, Messages, Results, Sightings, Unlabelled, labelled_track_id
from boresight.data.environment import load_environment
from boresight.data.stars import load_stars
from boresight.messages import Cue
from boresight.pipeline.packing import squeezed, unsqueeze
from boresight.pipeline.stages.calibrate_clutter import Sieves
from boresight.pipeline.stages.calibrate_echoes import add_echoes
from boresight.pipeline.stages.calibrate_intake import Intake
from boresight.pipeline.stages.calibrate_labels import catalog_requests, marked_frames, marks_of
from boresight.pipeline.stages.calibrate_mistakes import CameraMistakes, Processed
from boresight.pipeline.stages.calibrate_pool import joined
from boresight.pipeline.stages.calibrate_reports import (
    description_findings,
    events_of,
    health_of,
    lens_reports,
    pictures_of,
)
from boresight.pipeline.stages.calibrate_sensors import Roster, Station
from boresight.records import NO_KEY, key_of
from boresight.sensors.description import DESCRIPTION
from boresight.settings import Settings
from boresight.stars.calibration import Calibrated, Calibrator
from boresight.stars.index import StarIndex, build_index
from boresight.stars.layouts import CANDIDATE, MAX_CANDIDATES, SENSOR


class CalibrateStage:
    """With `keep_all_frames`, `Unlabelled.frames` also holds the frames that have no unlabelled detection."""

    def __init__(self, settings: Settings, checkpoint: Checkpoint, keep_all_frames: bool = False) -> None:
        self._settings, self._keep_all_frames = settings, keep_all_frames
        self._roster, self._environment = Roster(settings, checkpoint), load_environment()
        self._calibrator = Calibrator(_star_index(), self._environment)
        self._mistakes = CameraMistakes(checkpoint, self._calibrator, self._environment)
        self._sieves = Sieves(checkpoint)

    def work(self, messages: Messages, flush: bool = False) -> tuple[Sightings, Unlabelled, Results]:
        """`flush` works every frame that is still waiting, and rejects those of sensors that were never described."""
        intake = Intake(messages, flush, self._roster, self._settings, self._environment)
        stations, counts = intake.stations, np.array(intake.ready_counts, np.int64)
        raw, cameras, detections = intake.pool.take(np.array(intake.verdicts.ready, np.int64))
        sensors, candidates = _gather_estimates(stations)
        owners = np.repeat(np.arange(len(stations)), counts)
        marked = marked_frames(raw["time_ns"], counts, sensors["time_ns"])
        done = self._calibrator.calibrate(raw, detections, cameras, owners, sensors, candidates)
        add_echoes(raw, cameras, done)

        sensor_names = {station.key: station.sensor_id for station in stations}
        names = dict(sensor_names)
        cues = _cues(messages, names)
        frame_rows = np.repeat(np.arange(len(raw)), raw["detection_count"])
        unlabelled = self._unlabelled(done, detections, frame_rows)
        self._sieves.sift(unlabelled)
        newest = (np.cumsum(counts) - 1)[counts > 0]
        unlabelled.progress = dict(zip(raw["sensor"][newest].tolist(), raw["time_ns"][newest].tolist(), strict=True))
        sightings = Sightings(_sightings(done, detections, frame_rows, intake.pool.names, names), cues, names)
        requests = catalog_requests(sightings.sightings, stations, names)
        unlabelled.cues = join([cues, requests])
        unlabelled.marks = marks_of(sightings.sightings.compress(marked[frame_rows[detections["object"] != NO_KEY]]))
        needed = [part[name] for part in (unlabelled.cues, unlabelled.marks) for name in ("track", "object")]
        unlabelled.names = {key: names[key] for key in (*sensor_names, *np.concatenate(needed).tolist())}
        _keep_estimates(stations, sensors, candidates)
        if flush:
            self._roster.drop_undescribed()
        self._roster.save()

        results = Results(
            biases=done.biases.compress(done.news["same_instant"] == 0),
            events=events_of(done, sensor_names),
            set_aside=intake.set_aside,
            names=sensor_names,
            findings=self._mistakes.review(Processed(stations, counts, raw, cameras, detections, done, marked), flush),
        )
        results.counts.update(entry.count for entry in intake.set_aside)
        results.counts.update(frames=len(raw), duplicates=intake.verdicts.duplicates)
        results.counts.update(stars=int(done.biases["stars"].sum()))
        pictures = iter(pictures_of(newest, raw, detections, done, names))
        lenses = lens_reports(sensors, joined(DESCRIPTION, [station.camera for station in stations], []))
        for station, count, health, lens in zip(stations, intake.ready_counts, health_of(sensors), lenses, strict=True):
            if count or station.key in intake.redescribed:
                health |= lens
                if astray := self._mistakes.points_wrongly(station.key):
                    health["hint"] = None
                results.findings |= description_findings(station.sensor_id, health, station.camera[0], astray)
                results.sensors[station.sensor_id] = {
                    "description": station.description_json,
                    "health": health,
                    "frame": next(pictures) if count else None,
                }
        return sightings, unlabelled, results

    def _unlabelled(self, done: Calibrated, detections: Records, frame_rows: Integers) -> Unlabelled:
        chosen = np.flatnonzero((detections["object"] == NO_KEY) & (done.star_numbers == 0))
        kept = np.full(len(done.frames), self._keep_all_frames)
        kept[frame_rows[chosen]] = True
        strays = np.zeros(len(chosen), records.DETECTION)
        strays["frame"] = np.cumsum(kept)[frame_rows[chosen]] - 1
        strays["ray"], strays["magnitude"] = done.rays[chosen], detections["magnitude"][chosen]
        return Unlabelled(done.frames.compress(kept), strays)


@cache
def _star_index() -> StarIndex:
    return build_index(load_stars())


def _gather_estimates(stations: list[Station]) -> tuple[Records, Records]:
    sensors, candidates = np.zeros(len(stations), SENSOR), np.zeros((len(stations), MAX_CANDIDATES), CANDIDATE)
    for row, station in enumerate(stations):
        unsqueeze(station.estimate, sensors[row : row + 1])
        unsqueeze(station.candidates, candidates[row])
    return sensors, candidates


def _keep_estimates(stations: list[Station], sensors: Records, candidates: Records) -> None:
    in_use = (candidates["alive"] * np.arange(1, MAX_CANDIDATES + 1)).max(axis=1, initial=0).tolist()
    for row, station in enumerate(stations):
        station.estimate, station.candidates = (
            squeezed(sensors[row : row + 1]),
            squeezed(candidates[row, : in_use[row]]),
        )
        station.save()


def _track_key(object_id: str, names: dict[int, str]) -> int:
    """The key of an object's track. Both ids are entered in `names`."""
    track_id = labelled_track_id(object_id)
    names[key_of(object_id)], names[key_of(track_id)] = object_id, track_id
    return key_of(track_id)


def _cues(messages: Messages, names: dict[int, str]) -> Records:
    given = [message for _, message in messages.others if isinstance(message, Cue)]
    cues = np.zeros(len(given), records.CUE)
    for row, cue in enumerate(given):
        covariance = np.diag(np.repeat([cue.position_sigma_m**2, cue.velocity_sigma_mps**2], 3))
        state = (*cue.position_m, *cue.velocity_mps)
        cues[row] = (_track_key(cue.object_id, names), key_of(cue.object_id), cue.time_ns, state, covariance)
    return cues


def _sightings(
    done: Calibrated, detections: Records, frame_rows: Integers, object_ids: dict[int, str], names: dict[int, str]
) -> Records:
    chosen = np.flatnonzero(detections["object"] != NO_KEY)
    objects, which = np.unique(detections["object"][chosen], return_inverse=True)
    tracks = np.array([_track_key(object_ids[key], names) for key in objects.tolist()], np.int64)
    sightings = np.empty(len(chosen), records.SIGHTING)
    sightings["track"], sightings["object"], sightings["confirmed"] = tracks[which], objects[which], 1
    sightings["ray"] = done.rays[chosen]
    # A sighting ends with its whole frame, which is copied as bytes.
    size = records.FRAME.itemsize
    frames = done.frames.view(np.uint8).reshape(-1, size)
    tails, rows = sightings.view(np.uint8).reshape(-1, sightings.itemsize)[:, -size:], frame_rows[chosen]
    for start in range(0, len(rows), 128):  # so that the copy in between stays in the processor's cache
        tails[start : start + 128] = frames[rows[start : start + 128]]
    return sightings
