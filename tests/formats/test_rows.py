import json
from collections import Counter

import msgpack
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight import records
from boresight.astro.time import parse_time
from boresight.batches import Messages, Results, SetAside
from boresight.formats import rows
from boresight.messages import Cue, Sensor
from boresight.pipeline.packing import pack, unpack
from boresight.results import BiasRow, EventRow, TrackRow
from tests.formats.samples import CUE, SENSOR

NAMES = {1: 'a"],[\n<b>', 2: "ö", 3: "lead"}
TIME = "2016-12-31T23:59:60.25Z"


def filled(dtype, **fields):
    rng, array = np.random.default_rng(1), np.zeros(3, dtype)
    for name in dtype.names:
        if dtype[name].base.kind == "f":
            array[name] = rng.normal(size=array[name].shape) * 10.0 ** rng.integers(-20, 20, array[name].shape)
    for name, value in (fields | {"time_ns": parse_time(TIME)}).items():
        array[name] = value
    return array


def test_track_rows_carry_every_digit_and_fit_their_model():
    array = filled(records.TRACK_ROW, track=1, object=[0, 2, 2], sensor=[0, 0, 3], seen_by=3, nis=np.nan)
    array["covariance"] = array["covariance"] + array["covariance"].transpose(0, 2, 1)
    found = rows.track_rows(array, NAMES)
    assert found == [json.loads(line) for line in rows.track_lines(array, NAMES).splitlines()]
    assert [(row["object_id"], row.get("sensor_id")) for row in found] == [(None, None), ("ö", None), ("ö", "lead")]
    assert [row["position_m"] + row["velocity_mps"] for row in found] == array["state"].tolist()
    assert [row["covariance"] for row in found] == array["covariance"].tolist()
    assert (found[0]["track_id"], found[0]["time"], found[0]["nis"]) == (NAMES[1], TIME, None)
    assert set(found[2]) == TrackRow(**found[2]).model_fields_set == set(TrackRow.model_fields)
    assert rows.track_rows(array[:0], {}) == []


def test_bias_rows_carry_every_digit_and_fit_their_model():
    array = filled(records.BIAS_ROW, sensor=3, stars=4, state=1, measured=np.nan)
    row = rows.bias_rows(array, NAMES)[2]
    assert [row["azimuth_rad"], row["elevation_rad"], row["roll_rad"]] == array["angles"][2].tolist()
    assert (row["stars"], row["state"], row["measured_rad"]) == (4, "locked", [None, None])
    assert set(row) == BiasRow(**row).model_fields_set == set(BiasRow.model_fields)


def test_an_event_shows_its_times_in_utc():
    row = rows.event_row(
        {"time_ns": parse_time(TIME), "kind": "k", "burn_time_ns": parse_time(TIME), "revisable": True}
    )
    assert row == {"kind": "k", "time": TIME, "burn_time": TIME}
    assert EventRow(**row).burn_time == TIME


def test_corrected_sightings_point_at_the_truth_and_scatter_as_their_covariance_says():
    rng, count = np.random.default_rng(2), 4000
    root = np.array([[1, 0, 0], [2, 1, 0], [5, 5, 20]]) * 1e-5
    estimate, camera = np.array([2e-3, -3e-3, 1e-2]), Rotation.from_rotvec([0.4, -1.0, 0.3])
    azimuth, elevation, roll = (estimate + rng.normal(size=(count, 3)) @ root.T).T
    true_ray = np.array([0.1, -0.2, 1]) / np.sqrt(1.05)
    noisy = true_ray + np.cross(true_ray, rng.normal(size=(count, 3)) * 5e-6)
    sightings = np.zeros(count, records.SIGHTING)
    sightings["ray"] = Rotation.from_rotvec(np.column_stack([-elevation, azimuth, roll])).apply(noisy)
    sightings["camera_to_gcrf"], sightings["noise"], sightings["jitter"] = camera.as_matrix(), 4e-6, 3e-6
    sightings["bias"][:, :3], sightings["bias_root"][:, :6] = estimate, root[np.tril_indices(3)]

    found = [json.loads(line) for line in rows.sighting_lines(sightings, {}).splitlines()]
    x, y, z = camera.apply(true_ray)
    errors = np.array([[row["ra_rad"], row["dec_rad"]] for row in found]) - [
        np.arctan2(y, x) % (2 * np.pi),
        np.arcsin(z),
    ]
    whitened = np.linalg.solve(np.linalg.cholesky(found[0]["covariance"]), (errors * [np.hypot(x, y), 1]).T)
    np.testing.assert_allclose(whitened @ whitened.T / count, np.eye(2), atol=0.08)


def test_packing_gives_back_what_it_was_given():
    tracks = filled(records.TRACK_ROW)
    plain = {1: (2, {3}), "n": [None, b"x", 2**62], (4, 5): Counter(a=1)}
    assert unpack(pack(plain | {"f": np.float64(0.5)})) == plain | {"f": 0.5}
    results = unpack(pack(Results(tracks=tracks[::2], set_aside=[SetAside("late", "time", "why")], names=NAMES)))
    assert (results.tracks.dtype, results.tracks.tobytes()) == (records.TRACK_ROW, tracks[::2].tobytes())
    assert (results.set_aside, results.names) == ([SetAside("late", "time", "why")], NAMES)
    assert results.tracks.flags.writeable
    others = [(0, Sensor(**SENSOR)), (1, Cue(**CUE))]
    assert unpack(pack(Messages(others=others))).others == others
    for array in (np.zeros((0, 3)), np.eye(3).T, np.ones(2, [("a", "i4", 2), ("b", "f8")]), tracks[1]):
        back = unpack(pack(array))
        assert (type(back), back.dtype, back.shape, back.tobytes()) == (
            type(array),
            array.dtype,
            array.shape,
            array.tobytes(),
        )


def test_packing_refuses_other_versions_and_python_objects():
    with pytest.raises(ValueError, match="format 3"):
        unpack(msgpack.packb([3, None]))
    with pytest.raises(TypeError):
        pack(np.array([object()]))
