"""Batches on their way between stages, cut up and joined by item. A batch's first items are its cues."""

import numpy as np

from boresight.arrays import Records
from boresight.batches import Sightings, Unlabelled
from boresight.records import CUE, DETECTION, FRAME, MARK, SIGHTING


def share_out(batch: Sightings, partitions: int) -> dict[int, Sightings]:
    """Each track partition's part of the batch, its sightings in time order."""
    order = batch.sightings["time_ns"].argsort(kind="stable")
    homes, cue_homes = batch.sightings["track"][order] % partitions, batch.cues["track"] % partitions
    shares = {}
    for index in {*homes.tolist(), *cue_homes.tolist()}:
        sightings, cues = batch.sightings.take(order[homes == index]), batch.cues.compress(cue_homes == index)
        columns = sightings["track"], sightings["object"], sightings["sensor"], cues["track"], cues["object"]
        keys = sorted(set(np.concatenate(columns).tolist()) & batch.names.keys())
        shares[index] = Sightings(sightings, cues, {key: batch.names[key] for key in keys})
    return shares


def count_sightings(batch: Sightings) -> int:
    return len(batch.cues) + len(batch.sightings)


def slice_sightings(batch: Sightings, start: int, end: int) -> Sightings:
    if start == 0 and end >= count_sightings(batch):
        return batch
    return Sightings(batch.sightings[_past(batch.cues, start, end)], batch.cues[start:end], batch.names)


def join_sightings(batches: list[Sightings]) -> Sightings:
    return Sightings(
        _join([batch.sightings for batch in batches], SIGHTING),
        _join([batch.cues for batch in batches], CUE),
        {key: name for batch in batches for key, name in batch.names.items()},
    )


def count_unlabelled(batch: Unlabelled) -> int:
    """The sensors' progress, with the marks, is the last item."""
    return len(batch.cues) + len(batch.frames) + bool(batch.progress)


def slice_unlabelled(batch: Unlabelled, start: int, end: int) -> Unlabelled:
    if start == 0 and end == count_unlabelled(batch):
        return batch
    frames = _past(batch.cues, start, end)
    detections = batch.detections[
        (batch.detections["frame"] >= frames.start) & (batch.detections["frame"] < frames.stop)
    ]
    detections["frame"] -= frames.start
    progress, marks = (batch.progress, batch.marks) if end == count_unlabelled(batch) else ({}, batch.marks[:0])
    return Unlabelled(batch.frames[frames], detections, batch.cues[start:end], progress, batch.names, marks)


def join_unlabelled(batches: list[Unlabelled]) -> Unlabelled:
    detections = _join([batch.detections for batch in batches], DETECTION)
    firsts = np.cumsum([0, *(len(batch.frames) for batch in batches)])[:-1]
    detections["frame"] += np.repeat(firsts, [len(batch.detections) for batch in batches])
    return Unlabelled(
        _join([batch.frames for batch in batches], FRAME),
        detections,
        _join([batch.cues for batch in batches], CUE),
        {sensor: time_ns for batch in batches for sensor, time_ns in batch.progress.items()},
        {key: name for batch in batches for key, name in batch.names.items()},
        _join([batch.marks for batch in batches], MARK),
    )


def _past(cues: Records, start: int, end: int) -> slice:
    return slice(max(0, start - len(cues)), max(0, end - len(cues)))


def _join(arrays: list[Records], dtype: np.dtype) -> Records:
    # As bytes: np.concatenate compares the types field by field, which costs more than the copy.
    return np.frombuffer(bytearray().join(array.view(np.uint8).data for array in arrays), dtype)
