"""The tables that an operator gives reach every part, outlast a restart, and are in the archive."""

from pathlib import Path

import httpx
from astropy_iers_data import IERS_A_FILE

from benchmarks.driving import differing, new_service, send, simulated_lines, stored_lines, written_lines
from boresight.data.tables import Tables, tables_in_use
from boresight.pipeline.process import process


def test_a_table_that_has_ended_is_named_and_a_replay_uses_it(tmp_path, make_case):
    days = Path(IERS_A_FILE).read_text().splitlines(keepends=True)
    (table := tmp_path / "finals").write_text("".join(line for line in days if line.startswith("24")))
    lines = simulated_lines("pair", {"duration_s": 60})
    with new_service(tmp_path / "data", earth_orientation=table, workers=0):
        pass
    with new_service(tmp_path / "data") as service:
        (problem,) = send(service.url, lines)["problems"]
        assert problem["code"] == "table_too_old" and "past the end of the table (2024-12-31)" in problem["detail"]
        assert httpx.get(f"{service.url}/healthz", trust_env=False).json()["problems"] == [problem]
        stored = stored_lines(service.redis_url)
    assert differing(stored, make_case(lines).rows)
    assert not differing(stored, make_case(lines, earth_orientation=table).rows)
    assert not differing(stored, written_lines(process(tmp_path / "data" / "archive", tmp_path / "out").out))
    assert tables_in_use() == Tables()
