import numpy as np
import pytest
from skyfield.api import load
from skyfield.framelib import itrs
from skyfield.sgp4lib import TEME

from boresight.astro.time import parse_time
from boresight.errors import UserError
from boresight.formats.references import read_references
from tests.formats.samples import oem, sp3, tle, write


@pytest.mark.parametrize(("system", "second"), [("UTC", 0), ("GPS", -18), ("ccc", -18), ("TAI", -37), ("BDT", -4)])
def test_sp3_positions_turn_into_gcrf_as_skyfield_turns_them(tmp_path, system, second):
    ((times, positions),) = read_references(write(tmp_path / "f", sp3(system)))["G01"]
    assert times[0] == parse_time("2020-03-14T09:00:00") + second * 10**9
    expected = itrs.rotation_at(load.timescale().utc(2020, 3, 14, 9, 0, second)).T @ [-15e6, 20e6, 9e6]
    assert np.linalg.norm(positions[0] - expected) < 60  # Skyfield leaves out polar motion, 50 m at this height


def test_a_missing_position_or_a_manoeuvre_ends_a_segment(tmp_path):
    flagged = "".join(f"{line:78}M\n" if "20002." in line else line + "\n" for line in sp3().splitlines())
    orbits = read_references(write(tmp_path / "f", flagged))
    assert {name: [len(times) for times, _ in found] for name, found in orbits.items()} == {
        "G01": [2, 1],
        "G02": [1, 1],
    }


def test_an_oem_is_cut_to_its_useable_span_and_its_covariance_passed_over(tmp_path):
    text = oem(TIME_SYSTEM="TAI", USEABLE_START_TIME="2026-03-14T09:02:00") + "COVARIANCE_START\n1\nCOVARIANCE_STOP\n"
    ((times, positions),) = read_references(write(tmp_path / "f", text))["2026-001A"]
    assert times[0] == parse_time("2026-03-14T09:01:23Z")
    assert positions.tolist() == [[7e6, 9e5, 1e4], [7e6, 1.35e6, 1e4]]


def test_an_oem_in_teme_agrees_with_skyfield(tmp_path):
    ((_, positions),) = read_references(write(tmp_path / "f", oem(REF_FRAME="TEME")))["2026-001A"]
    expected = TEME.rotation_at(load.timescale().utc(2026, 3, 14, 9)).T @ [7e6, 0, 1e4]
    assert np.linalg.norm(positions[0] - expected) < 0.1


BROKEN = [
    (tle(), "neither an SP3"),
    (sp3("MSK"), "f:2: time system: 'MSK' is not supported"),
    (sp3().replace("IGb14", "MARS "), "f:1: coordinate system: 'MARS' is not supported"),
    (sp3().replace("PG01", "pG01"), "f:5: line: is not a record"),
    (sp3() + sp3().partition("ccc ccc\n")[2], "f:14: header: is missing"),
    (sp3().replace("IGb14", "INERT"), "f:1: coordinate system"),
    (sp3().replace("14  9  1", "14 29  1"), "f:7: epoch: is not a date"),
    (sp3().replace("14  9  2", "14  9  1"), "f:10: epoch: must be later"),
    (sp3().replace("20001.", "2OOO1."), "f:8: position"),
    (sp3()[:-25] + "\nEOF", "f:12: position"),
    (sp3().replace("P  2", "PG01"), "f:6: position: is the second"),
    (sp3().partition("*")[0], "holds none"),
    (oem(CENTER_NAME="MARS"), "f:5: CENTER_NAME: 'MARS' is not supported"),
    (oem(REF_FRAME="RTN"), "f:6: REF_FRAME: 'RTN' is not supported"),
    (oem(TIME_SYSTEM="MET"), "f:7: TIME_SYSTEM: 'MET' is not supported"),
    (oem().replace("09:02", "08:02"), "f:11: state: is earlier"),
    (oem().replace("7000 450", "7 0.45"), "f:10: state: .* inside the Earth"),
    (oem()[:-8], "f:12: state: must be a time, then six"),
    (oem().partition("2026-03")[0], "holds none"),
    ("CCSDS_OEM_VERS = 2.0\n", "no segment"),
]


@pytest.mark.parametrize(("text", "fault"), BROKEN, ids=[case[1] for case in BROKEN])
def test_a_broken_reference_is_refused_by_line_and_cause(tmp_path, text, fault):
    with pytest.raises(UserError, match=fault):
        read_references(write(tmp_path / "f", text))
