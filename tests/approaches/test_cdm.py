"""Reading and writing Conjunction Data Messages."""

import re

import ccsds_ndm
import numpy as np
import pytest

from benchmarks.encounters import encounter_of, random_case
from boresight import UserError, conjunctions
from boresight.approaches.assessment import assess
from boresight.approaches.cdm import STATE_UNITS, read_cdms
from boresight.approaches.cdm_writer import cdm_text
from boresight.errors import FormatError
from boresight.formats.conventions import to_gcrf
from tests.formats.test_fuzz import damaged


@pytest.fixture(scope="module")
def row():
    return assess(encounter_of(*random_case("fast", np.random.default_rng(1))))


def read(text):
    (found,) = read_cdms(text.encode())
    return found


@pytest.mark.parametrize("xml", [False, True])
def test_another_parser_reads_our_message(row, xml):
    message = ccsds_ndm.from_str(cdm_text(row, xml))
    both, second = message.body.relative_metadata_data, message.body.segments[1]
    assert both.miss_distance == pytest.approx(row["miss_m"], abs=1e-3)
    assert both.collision_probability == pytest.approx(row["probability"], rel=1e-5)
    assert second.data.state_vector.x == pytest.approx(row["objects"][1]["position_m"][0] / 1e3, abs=1e-9)
    up = np.array(row["objects"][1]["position_m"]) / np.linalg.norm(row["objects"][1]["position_m"])
    assert second.data.covariance_matrix.cr_r == pytest.approx(
        up @ np.array(row["objects"][1]["covariance"])[:3, :3] @ up
    )
    # And we read what it writes, in the other notation.
    again = assess(read(message.to_str("kvn" if xml else "xml")))
    assert (again["probability"], again["radius_source"]) == (pytest.approx(row["probability"], rel=1e-4), "message")


@pytest.mark.parametrize("frame", ["ITRF", "EME2000", "TEME"])
def test_the_frame_does_not_change_the_answer(row, frame):
    turn = np.linalg.inv(to_gcrf(frame, np.array([0]))[0])
    values = iter(np.concatenate([turn @ (one["position_m"] + one["velocity_mps"]) for one in row["objects"]]) / 1e3)
    text = re.sub(rf"(?m)^({'|'.join(STATE_UNITS)}) = \S+", lambda found: f"{found[1]} = {next(values)}", cdm_text(row))
    again = assess(read(text.replace("GCRF", frame)))
    assert again["probability"] == pytest.approx(row["probability"], rel=1e-4)
    assert again["relative_speed_mps"] == pytest.approx(row["relative_speed_mps"])


@pytest.mark.parametrize(
    ("old", "new", "field", "reason"),
    [
        (r"(?m)^CT_T = .*\n", "", "CT_T", "missing"),
        (r"CR_R = ", "CR_R = -", "CR_R", "below 0"),
        (r"\[km\]", "[m]", "X", "must be in km"),
        ("GCRF", "MCI", "REF_FRAME", "not supported"),
        ("HBR = 20", "HBR = -1", "HBR", "must be from"),
        (r"(?s)OBJECT = OBJECT2.*", "", "OBJECT", "twice"),
        (r"TCA = \d+", "TCA = soon", "TCA", "ISO 8601"),
    ],
)
def test_a_fault_names_its_field(row, old, new, field, reason):
    fault = read(re.sub(old, new, cdm_text(row), count=1))
    assert fault.field == field
    assert reason in fault.reason


def test_a_message_without_a_radius_or_at_odds_with_itself_says_so(row):
    bare = re.sub(r"COMMENT HBR.*\n", "", cdm_text(row))
    assert read(bare).radius_source == "assumed"
    volumes = read(bare.replace("REF_FRAME", "COMMENT Exclusion Volume Radius = 3.5 [m]\nREF_FRAME"))
    assert (volumes.radius_m, volumes.radius_source) == (7.0, "exclusion_volumes")
    assert "MISS_DISTANCE is 90,000 m" in assess(read(re.sub(r"(MISS_DISTANCE =) \S+", r"\1 9e4", bare)))["notes"][0]


def test_good_messages_outlast_bad_ones(row, tmp_path):
    (given := tmp_path / "given").mkdir()
    (given / "three.cdm").write_text(cdm_text(row) + cdm_text(row).replace("GCRF", "?") + cdm_text(row))
    (given / "notes.txt").write_text("hello")
    problems = []
    rows = conjunctions(given, tmp_path / "out", hard_body_radius_m=5.0, on_problem=problems.append)
    assert [(one["file"], one["radius_m"]) for one in rows] == [(str(given / "three.cdm"), 5.0)] * 2
    assert re.search(r"three.cdm:\d+: REF_FRAME.*notes.txt: is no CDM", " ".join(problems))
    with pytest.raises(UserError, match="is no CDM"):
        conjunctions(given / "notes.txt", tmp_path / "out")


@pytest.mark.parametrize("xml", [False, True])
def test_damage_is_refused_or_gives_a_probability(row, xml):
    found = [one for data in damaged(cdm_text(row, xml)) for one in read_cdms(data)]
    used = [assess(one) for one in found if not isinstance(one, FormatError)]
    assert 0 < len(used) < len(found)
    assert all(0 <= one["probability"] <= 1 and 0 <= one["probability_2d"] <= 1 for one in used)
