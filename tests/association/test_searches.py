"""Discovery's searches may be processed anywhere, and answered at any pace."""

from functools import cache

import numpy as np

from benchmarks.associations import Outcome, Scene
from boresight.association.discovery import answer_to
from boresight.batches import Unlabelled
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.associate_search import Dispatcher, SearchStage
from boresight.records import SECOND_NS
from boresight.settings import Settings


@cache
def scene():
    changes = {"duration_s": 3 * 3600, "truth_after_s": 0, "visits.revisit_s": 1800}
    return Scene("discovery", changes | {"objects.count": 8, "sensors.count": 3})


def test_late_answers_from_partitions_that_keep_restarting_change_nothing():
    chance, checkpoint, checkpoints, posed = np.random.default_rng(1), {}, {"a": {}, "b": {}}, []
    dispatcher, errands, outputs, stops = Dispatcher(), {"a": [], "b": []}, [], 0

    def stage():
        return AssociateStage(Settings(), checkpoint, posed.append)

    for batch, flush in [*((part, False) for part in scene().cut(2500.0)), (Unlabelled(), True)]:
        outputs.append(stage().work(batch, True, flush))
        while (restarted := stage()).waiting:
            for search in posed:
                name = "ab"[chance.integers(2)]
                errands[name].append(pack(dispatcher.errand(search, name)))
            posed.clear()
            name = chance.choice([name for name in errands if errands[name]])
            restarted.take_answers(unpack(pack(SearchStage(checkpoints[name]).work([unpack(errands[name].pop(0))]))))
            outputs.append(restarted.resume())
            stops += 1

    delegated, whole = Outcome(scene(), outputs), scene().associate(parts=scene().cut(2500.0))
    assert stops > 10 and whole.figures()["objects_tracked"] >= 6
    assert {name: one.sightings.tobytes() for name, one in delegated.tracks.items()} == {
        name: one.sightings.tobytes() for name, one in whole.tracks.items()
    }
    assert delegated.cues.tobytes() == whole.cues.tobytes() and delegated.tracklets == whole.tracklets
    assert not [name for name in checkpoint if name.startswith(("answer", "remainder"))]


def test_searches_that_find_the_same_object_give_it_one_track_with_their_visits(monkeypatch):
    prompt, found = scene().associate().figures(), []
    monkeypatch.setattr("boresight.association.searches.DUE_NS", 3000 * SECOND_NS)  # so the next visit is searched too

    def search_at_once(search):
        found.append(answer_to(search))
        stage.take_answers([(search.own.key, found[-1])])

    stage = AssociateStage(Settings(), {}, search_at_once)
    late = scene().associate(stage).figures()
    assert sum(map(bool, found)) > late["objects_tracked"] == prompt["objects_tracked"]
    assert late["repeated_tracks"] == late["wrong_sightings"] == 0
    assert late["sightings"] > 0.9 * prompt["sightings"]
