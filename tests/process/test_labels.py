"""One object has one track, whether it was labelled by one sensor, by all or by none."""

import gzip

import orjson
import pytest

import boresight
from boresight.simulation.satellite import simulate, write_files


def processed(tmp_path, changes, labelling, **options):
    """The scene with its labels kept only in the frames of some sensors."""
    write_files(simulate("pair", {"duration_s": 300, "gravity_degree": 8} | changes), tmp_path / "sky")
    with gzip.open(tmp_path / "sky" / "messages.jsonl.gz") as lines:
        messages = [orjson.loads(line) for line in lines]
    for message in messages:
        for detection in message.get("detections", ()) if message.get("sensor_id") not in labelling else ():
            detection.pop("object_id", None)
    (tmp_path / "mixed.jsonl").write_bytes(b"\n".join(map(orjson.dumps, messages)))
    run = boresight.process(tmp_path / "mixed.jsonl", tmp_path / "out", **options)
    return run.rows(), [event for event in run.rows("events") if event["kind"] == "track_merged"]


def test_an_automatic_track_that_proves_to_be_a_labelled_object_is_merged_into_it(tmp_path):
    rows, (merge,) = processed(tmp_path, {"sensors.count": 3, "sensors.spacing_deg": 16}, {"sat-1a"})
    label = merge["merged_into"]
    assert merge["track_id"] == "trk.1"
    assert {row["track_id"] for row in rows if row["time"] > merge["time"]} == {label}
    assert rows[-1]["object_id"] == label
    assert sum(row["track_id"] == label for row in rows) > 150


def test_a_cue_and_one_sensors_label_give_one_track(tmp_path):
    rows, merges = processed(tmp_path, {"objects.cue": {}}, {"sat-1a"})
    last = rows[-1]
    assert len({row["track_id"] for row in rows if row["time"] > max((m["time"] for m in merges), default="")}) == 1
    assert last["track_id"] == last["object_id"]
    assert sum(last["covariance"][axis][axis] for axis in range(3)) < 60.0**2  # only two sensors fix the range so well


@pytest.mark.parametrize("labelling", [set(), {"sat-1a", "sat-1b"}])
def test_all_or_none_give_one_track(tmp_path, labelling):
    rows, merges = processed(tmp_path, {}, labelling)
    assert len({row["track_id"] for row in rows}) == 1
    assert not merges
