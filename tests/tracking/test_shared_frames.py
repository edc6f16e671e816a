"""A frame that holds several objects is stored once, and goes with the last sighting that needs it."""

import numpy as np
import pytest

from boresight.arrays import join
from boresight.batches import Sightings
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.track import TrackStage
from boresight.records import SECOND_NS, key_of
from boresight.settings import Settings
from tests.tracking.scenes import scene
from tests.tracking.test_stage import final_rows


@pytest.fixture(scope="module")
def crowd():
    return scene(duration_s=700, objects__count=4, objects__layout="crowd")


def test_more_objects_in_the_same_frames_add_little(crowd):
    sizes = []
    for sightings in (crowd.sightings[crowd.sightings["track"] == crowd.sightings["track"][0]], crowd.sightings):
        checkpoint = {}
        TrackStage(Settings(), checkpoint).work(crowd.with_sightings(sightings))
        assert unpack(pack(sightings)).tobytes() == sightings.tobytes()
        sizes.append([len(sightings), len(pack(sightings)), sum(map(len, checkpoint.values()))])
    count, packed, checkpointed = np.divide(sizes[1], sizes[0])
    assert count > 3.8 and packed < 1.4 and checkpointed < 2.2


@pytest.mark.parametrize(("seed", "restart"), [(1, False), (2, True)])
def test_the_rows_are_the_same_and_no_frame_outlives_its_tracks(crowd, seed, restart):
    generator, sightings = np.random.default_rng(seed), crowd.sightings
    seconds, stored = crowd.seconds(sightings), sightings["sensor"] == sightings["sensor"][0]
    order = np.argsort(seconds + 400 * stored + 20 * (generator.random(len(seconds)) < 0.2))
    checkpoint, results, sent = {}, [], 0
    settings = Settings(max_pass_delay_s=3600)
    stage = TrackStage(settings, checkpoint)
    for part in np.split(order, np.unique(generator.integers(1, len(order), 12))):
        # Repeats change nothing, though their frames differ.
        repeats, sent = sightings.take(order[:sent][-30:]), sent + len(part)
        repeats["position"] += 1000.0
        stage = TrackStage(settings, checkpoint) if restart else stage
        results.append(stage.work(crowd.with_sightings(join([sightings.take(part), repeats]))))
    assert final_rows(results) == final_rows([crowd.track()])
    assert any(key.startswith("frames/") for key in checkpoint)

    later = sightings[sightings["track"] == sightings["track"][0]][-2:].copy()
    later["track"] = later["object"] = key_of("other")
    for _ in range(60):
        later["time_ns"] += 200 * SECOND_NS
        stage.work(Sightings(later.copy(), names=crowd.batch.names | {key_of("other"): "other"}))
    assert not [key for key in checkpoint if key.startswith("frames/")]
