import math

import numpy as np
import pytest
from skyfield.api import load
from skyfield.framelib import true_equator_and_equinox_of_date
from skyfield.positionlib import position_of_radec

from boresight.formats.ccsds.tdm import parse_tdm
from boresight.pipeline.inputs import MessageFiles
from tests.formats.samples import TDM_DATA, TELESCOPE, lines, read, tdm, tdm_xml, write


def sightings(text):
    parsed = parse_tdm(text.encode())
    assert parsed.refusals == []
    return [sighting for _, sighting in parsed.sightings]


def shifted(seconds):
    return [
        (name, np.datetime64(time) + np.timedelta64(round(seconds * 1000), "ms"), value)
        for name, time, value in TDM_DATA
    ]


def test_every_pair_arrives_and_other_lines_are_counted(tmp_path):
    files = MessageFiles([write(tmp_path / "f", tdm().encode("utf-16"))])
    ((messages, set_aside),) = files.batches(10)
    first, second = (sighting for _, sighting in messages.others)
    assert (first.sensor_id, first.object_id, first.time, first.magnitude) == (
        "HILL",
        "probe",
        "2026-03-14T09:00:00Z",
        11.5,
    )
    assert np.degrees([first.ra_rad, first.dec_rad, second.ra_rad, second.dec_rad]) == pytest.approx(
        [350, -20, 350.5, -20.5]
    )
    assert set_aside == []
    assert "skipped 1 data line" in files.notes()[0]
    assert files.place(1).endswith("f:17")


@pytest.mark.parametrize(
    "text",
    [
        tdm_xml(),
        tdm_xml().partition("?>")[2],
        tdm(shifted(37), TIME_SYSTEM="TAI"),
        tdm(shifted(18), TIME_SYSTEM="GPS"),
        tdm(shifted(69.184), TIME_SYSTEM="TT"),
        tdm(shifted(-1), INTEGRATION_INTERVAL=2, INTEGRATION_REF="START"),
        tdm(shifted(1), INTEGRATION_INTERVAL="2 [s]", INTEGRATION_REF="END"),
        tdm(shifted(0.25), RECEIVE_DELAY_1=0.25),
        tdm().replace("03-14T", "073T"),
        tdm(PARTICIPANT_1="probe", PARTICIPANT_2="HILL", PATH="1,2"),
        tdm(PATH=None),
        tdm(CORRECTION_ANGLE_1=1, CORRECTIONS_APPLIED="YES"),
        tdm(CORRECTION_RECEIVE=7, CORRECTIONS_APPLIED="NO"),
        tdm(CORRECTION_ANGLE_2=1, CORRECTIONS_APPLIED="NO").replace("-20.", "-21."),
        tdm(TDM_DATA[::-1]),
    ],
    ids=range(15),
)
def test_the_same_track_said_another_way(text):
    assert sightings(text) == sightings(tdm())


@pytest.mark.parametrize("path", ["1,2", "2,1", None])
def test_the_sensor_is_whichever_participant_is_a_declared_telescope(tmp_path, path):
    track = write(tmp_path / "a", tdm(PARTICIPANT_1="probe", PARTICIPANT_2="HILL", PATH=path))
    messages, _ = read(track, write(tmp_path / "b", lines(TELESCOPE)))
    assert [(each.sensor_id, each.object_id) for _, each in messages.others[1:]] == [("HILL", "probe")] * 2


def test_angles_of_date_agree_with_skyfield():
    first = sightings(tdm(REFERENCE_FRAME="TOD"))[0]
    time = load.timescale().utc(2026, 3, 14, 9)
    position = position_of_radec(math.degrees(first.ra_rad) / 15, math.degrees(first.dec_rad), t=time)
    dec, ra, _ = position.frame_latlon(true_equator_and_equinox_of_date)
    assert [ra.degrees, dec.degrees] == pytest.approx([350, -20], abs=0.002 / 3600)


@pytest.mark.parametrize(
    "changes",
    [
        {"TIME_SYSTEM": "SCLK"},
        {"TIME_SYSTEM": None},
        {"ANGLE_TYPE": "XEYN"},
        {"REFERENCE_FRAME": "MCI"},
        {"REFERENCE_FRAME": None},
        {"TIMETAG_REF": "TRANSMIT"},
        {"MODE": "SINGLE_DIFF"},
        {"PATH": "3,1"},
        {"PARTICIPANT_2": "x" * 200},
        {"CORRECTION_ABERRATION_YEARLY": 0.005, "CORRECTIONS_APPLIED": "NO"},
        {"CORRECTIONS_APPLIED": None, "CORRECTION_ANGLE_1": 0.1},
    ],
    ids=str,
)
def test_a_segment_that_is_not_supported_is_refused_by_name_and_the_next_is_read(changes):
    parsed = parse_tdm((tdm(**changes) + tdm()).encode())
    assert [refusal.field for _, refusal in parsed.refusals] == [next(iter(changes))]
    assert len(parsed.sightings) == 2


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (tdm().replace("-20.5", "-95"), 16, "from -90 to 90"),
        (tdm().replace("-20.5", "nan"), 16, "finite"),
        (tdm(TDM_DATA[:-1]), 16, "no other angle"),
        (tdm([*TDM_DATA, ("ANGLE_1", "2026-03-14T09:00:10", 1)]), 18, "2 ANGLE_1 and 1"),
        (tdm([*TDM_DATA[:4], ("ANGLE_1", "noon", 1)]), 16, "ISO 8601"),
        (tdm(TDM_DATA[:4]).replace("DATA_STOP", "ANGLE_1 = 2026-03-14T09:00:10 35")[:-1], 16, "cut short"),
        (tdm_xml().partition("280.0")[0], 15, "not well formed"),
    ],
    ids=range(7),
)
def test_a_bad_line_costs_one_sighting(text, line, cause):
    parsed = parse_tdm(text.encode())
    assert len(parsed.sightings) == 1
    assert [(number, cause in refusal.reason) for number, refusal in parsed.refusals] == [(line, True)]


def test_a_code_page_is_read_where_it_is_declared_and_never_guessed():
    declared = tdm_xml().replace("?>", ' encoding="ISO-8859-1"?>').replace("HILL", "Côte")
    assert parse_tdm(declared.encode("latin-1")).sightings[0][1].sensor_id == "Côte"
    ((_, refusal),) = parse_tdm(tdm(PARTICIPANT_1="Côte").encode("latin-1")).refusals
    assert (refusal.field, "UTF-8" in refusal.reason) == ("PARTICIPANT_1", True)


def test_reading_stops_after_too_many_faults(monkeypatch):
    monkeypatch.setattr("boresight.formats.readings.MAX_DOCUMENT_FAULTS", 5)
    parsed = parse_tdm((tdm() + "META_START\n" * 100).encode())
    assert (len(parsed.sightings), len(parsed.refusals), parsed.refusals[-1][1].field) == (2, 6, "file")


def test_a_tdm_with_no_angles_says_so():
    ((_, refusal),) = parse_tdm(tdm([("RCS", "2026-03-14T09:00:00", 1)]).encode()).refusals
    assert "no angles" in refusal.reason
