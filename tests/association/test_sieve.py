"""Dense clutter is sifted by sensor."""

from functools import cache

import numpy as np

from benchmarks.associations import Scene
from boresight.arrays import join
from boresight.association.sieve import DENSE, SPARSE
from boresight.batches import Unlabelled
from boresight.pipeline.stages.calibrate_clutter import Sieves
from boresight.records import NO_LINE


@cache
def dense():
    return Scene("crowd", {"duration_s": 60, "sensors.false_detections": 100})


def unsifted(batch, kept=slice(None)):
    detections = batch.detections[kept].copy()
    detections["rate"] = detections["rate_reach"] = 0.0
    return Unlabelled(batch.frames, detections, progress=batch.progress, names=batch.names)


def test_few_detections_are_left_to_search_and_no_object_is_lost():
    whole = dense().select(0, 60)
    assert np.mean(whole.detections["rate_reach"] == NO_LINE) > 0.85
    sifted, plain = (dense().associate(parts=[batch]).figures() for batch in (whole, unsifted(whole)))
    assert (sifted["objects_tracked"], sifted["false_tracks"], sifted["repeated_tracks"]) == (6, 0, 0)
    assert sifted["sightings"] >= 0.98 * plain["sightings"]


def test_it_depends_on_no_other_sensor_and_on_no_restart():
    whole, checkpoint = dense().select(0, 20), {}
    sensor = whole.frames["sensor"][0]
    parts = [unsifted(dense().select(second, second + 1, [sensor])) for second in range(20)]
    for part in parts:
        Sieves(checkpoint).sift(part)
    alone, own = join([part.detections for part in parts]), dense().select(0, 20, [sensor]).detections
    assert (alone["rate_reach"] > 0.0).any()
    assert all(np.array_equal(alone[name], own[name]) for name in ("rate", "rate_reach"))


def test_sparse_frames_are_left_alone_and_end_the_sifting():
    checkpoint, sensors = {}, dense().select(0, 1).frames["sensor"][:1].tolist()
    sieves = Sieves(checkpoint)
    for second, (count, sifted) in enumerate([(DENSE - 1, False), (DENSE, True), (SPARSE, True), (SPARSE - 1, False)]):
        part = unsifted(dense().select(second, second + 1, sensors), slice(count))
        sieves.sift(part)
        assert part.detections["rate_reach"].all() == sifted == (f"sieve/{sensors[0]}" in checkpoint)


def test_a_clock_that_goes_back_starts_it_afresh():
    sieves, first, again = Sieves({}), unsifted(dense().select(0, 10)), unsifted(dense().select(0, 10))
    sieves.sift(first)
    sieves.sift(again)
    assert first.detections.tobytes() == again.detections.tobytes()
