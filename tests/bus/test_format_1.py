"""Every version must open a data folder of format 1, and carry on from it."""

import math
import tarfile
from pathlib import Path

import orjson

from benchmarks.driving import send, stored_lines
from boresight.pipeline.process import process

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format_1.tar.gz"


def identity(row):
    return row.get("track_id"), row.get("sensor_id"), row["time"]


def test_it_keeps_its_rows_and_its_tracks_go_on(tmp_path, start_service):
    with tarfile.open(FIXTURE) as tar:
        tar.extractall(tmp_path, filter="data")
    then = orjson.loads((tmp_path / "rows.json").read_bytes())
    assert process(tmp_path / "data" / "archive", tmp_path / "out").summary["counts"]["frames"] > 300

    service = start_service(data=tmp_path / "data")
    assert (tmp_path / "data" / "format").read_text() == "2\n"
    status = send(service.url, [orjson.dumps(message) for message in then["following"]])
    assert then["counts"].items() <= status["counts"].items()
    now = {
        name: {identity(row): row for row in map(orjson.loads, lines)}
        for name, lines in stored_lines(service.redis_url).items()
    }
    for name, rows in then["stored"].items():
        assert rows and all(row.items() <= now[name][identity(row)].items() for row in rows)
    assert status["tracks"] == len(then["newest"]) == 2
    # A later filter may give other digits, but not another orbit.
    for row in then["newest"]:
        sigma_m = math.sqrt(sum(row["covariance"][axis][axis] for axis in range(3)))
        assert math.dist(row["position_m"], now["tracks"][identity(row)]["position_m"]) < sigma_m
