import json
import math

import ccsds_ndm
import numpy as np
import pytest
from oem import OrbitEphemerisMessage

from boresight.astro.time import format_time, parse_time
from boresight.errors import UserError
from boresight.formats.ccsds.oem_writer import oem_text
from boresight.formats.references import read_references
from boresight.orbits.export import export
from tests.formats.samples import lines, read, write

COVARIANCE = np.diag([25.0, 16, 9, 1e-2, 1e-3, 1e-4]) + 1e-5
RADIUS_M, RATE = 7e6, 1.078e-3


def row(second, start="2026-03-14T09:00:00Z", **changes):
    sine, cosine = math.sin(RATE * second), math.cos(RATE * second)
    return {
        "track_id": "trk.1",
        "object_id": None,
        "time": format_time(parse_time(start) + round(second * 1e9)),
        "position_m": [RADIUS_M * cosine, RADIUS_M * sine, 0.123],
        "velocity_mps": [-RADIUS_M * RATE * sine, RADIUS_M * RATE * cosine, 0],
        "covariance": COVARIANCE.tolist(),
    } | changes


@pytest.mark.parametrize("name", ["t.oem", "t.oem.xml"])
@pytest.mark.parametrize(
    "rows",
    [
        [row(second) for second in range(5)],
        [row(0)],
        [row(second) for second in (0, 1, 2.000000125, 900, 1800, 1801, 1802)],
        [row(second / 2, "2016-12-31T23:59:59Z") for second in range(6)],
        [row(second, track_id="<a&b> = [é] COMMENT", object_id="META_STOP " + "ü" * 100) for second in range(3)],
    ],
    ids=["unnamed", "one row", "gaps", "leap second", "odd ids"],
)
def test_independent_parsers_read_the_exported_track(tmp_path, rows, name):
    write(tmp_path / "tracks.jsonl", lines(row(0, track_id="other"), *rows))
    (path,) = export(tmp_path, rows[0]["track_id"], tmp_path / name)
    ccsds_ndm.from_file(str(path)).validate()
    message = OrbitEphemerisMessage.open(path)
    positions = [row["position_m"] for row in rows]
    np.testing.assert_allclose([1000 * state.position for state in message.states], positions, atol=1e-5, rtol=0)
    np.testing.assert_allclose(
        [each.matrix * 1e6 for each in message.covariances], [COVARIANCE] * len(rows), rtol=1e-14
    )
    elapsed_s = [(state.epoch - message.states[0].epoch).sec for state in message.states]
    times = [parse_time(row["time"]) for row in rows]
    assert elapsed_s == pytest.approx((np.array(times) - times[0]) * 1e-9, abs=1e-6)
    (segments,) = read_references(path).values()
    assert np.concatenate([found for found, _ in segments]).tolist() == times


def test_gaps_part_segments_and_readers_can_interpolate_within_them(tmp_path):
    path = write(tmp_path / "t.oem", oem_text(row(second) for second in (20, 0, 10, 10, 900, 910)))
    message = OrbitEphemerisMessage.open(path)
    assert [len(list(segment.states)) for segment in message] == [3, 2]
    first, second = (state.epoch for state in message.states[:2])
    assert 1000 * message(first + (second - first) / 2).position == pytest.approx(row(5)["position_m"], abs=0.01)


@pytest.mark.parametrize("name", ["t.tdm", "t.tdm.xml"])
def test_sightings_go_out_as_a_tdm_with_each_sensors_ephemeris(tmp_path, name):
    sightings = [
        {"track_id": "t", "object_id": "900", "sensor_id": sensor_id, "time": row(second)["time"], "clock_s": 0.5}
        | {"ra_rad": 6.2 + second / 100, "dec_rad": -0.3, "covariance": [[1e-10, 0], [0, 1e-10]]}
        | {"sensor_position_m": row(second)["position_m"], "sensor_velocity_mps": row(second)["velocity_mps"]}
        for second, sensor_id in enumerate(["../a", "b", "../a", "b"])
    ]
    sightings[0]["covariance"] = [[1e-6, 0], [0, 1e-6]]  # before the first star
    write(tmp_path / "sightings.jsonl", lines(*sightings))
    tdm, first_sensor, _ = export(tmp_path, "900", tmp_path / name)
    ccsds_ndm.from_file(str(tdm)).validate()
    messages, refused = read(tdm)
    assert refused == []
    for (_, found), sent in zip(messages.others, sightings, strict=True):
        assert (found.sensor_id, found.object_id) == (sent["sensor_id"], "900")
        assert found.time_ns == parse_time(sent["time"]) - 500_000_000
        assert (found.ra_rad, found.dec_rad) == pytest.approx((sent["ra_rad"], sent["dec_rad"]), abs=1e-11)
    qualities = [
        (each.metadata.data_quality, len(each.data.observations)) for each in ccsds_ndm.from_file(str(tdm)).segments
    ]
    assert qualities == [("DEGRADED", 2), (None, 2), (None, 4)]
    assert first_sensor.name in tdm.read_text()
    assert 1000 * OrbitEphemerisMessage.open(first_sensor).states[1].position == pytest.approx(row(2)["position_m"])


def test_an_objects_id_finds_the_whole_of_a_track_that_was_named_late(tmp_path):
    write(tmp_path / "tracks.jsonl", lines(row(0), row(1, object_id="25544")))
    (path,) = export(tmp_path, "25544", tmp_path / "t.oem")
    assert len(read_references(path)["25544"][0][0]) == 2


@pytest.mark.parametrize(
    ("track", "out", "cause"),
    [
        ("absent", "t.oem", "its tracks are: 'trk.1', 'trk.2'"),
        ("twice", "t.oem", "several tracks"),
        ("trk.1", "t.tdm", "process --sightings"),
        ("trk.2", "t.oem", "not as `process` writes them"),
    ],
)
def test_mistakes_get_one_line(tmp_path, track, out, cause):
    text = lines(row(0, object_id="twice")) + json.dumps({"track_id": "trk.2", "object_id": "twice"})
    write(tmp_path / "tracks.jsonl", text)
    with pytest.raises(UserError, match=cause):
        export(tmp_path, track, tmp_path / out)
    assert not (tmp_path / out).exists()
