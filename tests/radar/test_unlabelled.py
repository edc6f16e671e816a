"""Echoes with no `object_id`."""

import numpy as np
import pytest

import boresight
from boresight.batches import Unlabelled
from boresight.pipeline.inputs import MessageFiles
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.settings import Settings
from boresight.simulation.satellite import messages, simulate
from tests.calibration.files import write_lines
from tests.calibration.geometry import circular
from tests.radar.scenes import fly, misses, radar, two_passes
from tests.radar.test_echoes import CUE, only


def unlabelled(sent):
    return [{name: value for name, value in one.items() if name != "object_id"} for one in sent]


def owners(rows, sent):
    """For each track, the objects whose echoes gave its rows."""
    truth = {(one["sensor_id"], one["time"]): one["object_id"] for one in sent if one["type"] == "echo"}
    found = {}
    for row in rows:
        found.setdefault(row["track_id"], set()).add(truth[row["seen_by"], row["time"]])
    return found


@pytest.fixture
def run(tmp_path):
    return lambda sent, **options: boresight.process(write_lines(tmp_path / "in", sent), tmp_path / "out", **options)


@pytest.mark.parametrize("kept", ["range_rate_mps", ""])
def test_a_pass_starts_a_track_and_another_radars_pass_joins_it(run, kept):
    sent = only(two_passes(), "range_m", "azimuth_rad", "elevation_rad", kept)
    sent[30] = sent[30] | {"range_m": sent[30]["range_m"] + 50_000}
    rows = run(unlabelled(sent)).rows()
    assert {(row["track_id"], row["object_id"]) for row in rows} == {("trk.1", None)}
    assert len(rows) > 0.85 * len(sent) and misses(rows)[0][-1] < 200 and np.median(misses(rows)[1]) < 12


def test_a_cue_names_the_pass(run):
    assert {row["object_id"] for row in run([CUE, *unlabelled(two_passes())]).rows()} == {"object-1"}


def test_two_objects_thirty_kilometres_apart_are_kept_apart(run):
    radars = [radar(300), radar(1400)]
    trailing = [
        one | {"object_id": "trailing"}
        for one in fly([each | {"period_s": 9.973} for each in radars], state=circular(900, 70, 10, 4.76))
        if one["type"] == "echo" and not one["time"].endswith("0Z")
    ]
    sent = two_passes()[:2] + sorted(two_passes()[2:] + trailing, key=lambda one: one["time"].rstrip("Z"))
    found = owners(run(unlabelled(sent)).rows(), sent)
    assert sorted(map(sorted, found.values())) == [["object-1"], ["trailing"]]


def test_a_catalog_names_what_a_radar_sees_of_it(run, tmp_path):
    objects = {"layout": "catalog", "count": 150}
    simulation = simulate(
        "radar", {"duration_s": 600, "truth_after_s": 0, "sensors.count": 0, "visits": None, "objects": objects}
    )
    sent, catalog = list(messages(simulation)), tmp_path / "catalog.tle"
    catalog.write_text(simulation.catalog)
    rows = run(unlabelled(sent), catalog=catalog).rows()
    found = owners(rows, sent)
    assert len(found) > 4 and all(found[row["track_id"]] == {row["object_id"]} for row in rows)


def test_what_cannot_be_associated_is_named(run):
    done = run(unlabelled(two_passes()[:5] + only(two_passes()[5:7], "range_m")))
    assert [(event["kind"], event["echoes"]) for event in done.rows("events")] == [("pass_unused", 3)]
    assert len(done.problems) == 2 and "object_id: is required" in done.problems[0]


def test_a_stage_that_is_restored_for_each_batch_gives_the_same(tmp_path):
    ((batch, _),) = MessageFiles([write_lines(tmp_path / "in", unlabelled(two_passes()))]).batches(1000)
    whole, outputs = CalibrateStage(Settings(), {}).work(batch, flush=True)[1], []
    frames = whole.frames[whole.frames["time_ns"].argsort()]
    for size in (len(frames), 7):
        checkpoint, sent = {}, b""
        for start in range(0, len(frames), size):
            some = frames[start : start + size]
            progress = dict(zip(some["sensor"].tolist(), some["time_ns"].tolist(), strict=True))
            part = Unlabelled(some, whole.detections[: len(some)], progress=progress, names=whole.names)
            found, _ = AssociateStage(Settings(), checkpoint).work(part, True, start + size >= len(frames))
            sent += found.sightings.tobytes()
        outputs.append(sent)
        assert not [name for name in checkpoint if name.startswith("pass:")]
    assert outputs[0] and outputs[0] == outputs[1]
