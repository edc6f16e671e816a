"""`calibrate` names the cause of a failure, and takes element sets for a reference."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from boresight import calibrate, process
from boresight.astro.time import format_time
from boresight.formats.elements import read_elements
from tests.calibration.files import camera_messages, read_lines, telescope_under, write_lines, write_oem, write_tdm
from tests.calibration.geometry import OBJECT, circular
from tests.formats.samples import tle

STATE = circular(20200, 55, 0, 20)
SECONDS = np.arange(0.5, 300, 10)


@pytest.fixture
def night(tmp_path):
    """Input files for a telescope, with one mistake made in them."""

    def make(site=lambda latitude, longitude: (latitude, longitude), clock_s=0.0, ra_scale=1.0, known=STATE):
        telescope = telescope_under(STATE, clock_sigma_s=1.0)
        tdm = write_tdm(tmp_path / "a.tdm", telescope, STATE, SECONDS, label="UNKNOWN", clock_s=clock_s)
        tdm.write_text(
            re.sub(r"(ANGLE_1 = \S+) (\S+)", lambda at: f"{at[1]} {float(at[2]) * ra_scale}", tdm.read_text())
        )
        place = telescope["site"]
        place["latitude_deg"], place["longitude_deg"] = site(place["latitude_deg"], place["longitude_deg"])
        return [write_lines(tmp_path / "dome.jsonl", [telescope]), tdm], write_oem(tmp_path / "a.oem", {"G01": known})

    return make


@pytest.mark.parametrize(
    ("mistake", "code", "words"),
    [
        ({"site": lambda north, east: (north, -east)}, "longitude_sign", "positive to the east"),
        ({"site": lambda north, east: (-north, east)}, "latitude_sign", "positive to the north"),
        ({"site": lambda north, east: np.radians([north, east]).tolist()}, "site_radians", "not radians"),
        ({"clock_s": -7 * 3600}, "local_time", "UTC-07:00"),
        ({"clock_s": 5.5 * 3600}, "local_time", "UTC+05:30"),
        ({"clock_s": 86_400}, "wrong_date", "a day earlier"),
        ({"clock_s": 6 * 86_400}, "reference_span", "2026-03-20"),
        ({"ra_scale": 1 / 15}, "ra_in_hours", "by 15"),
        ({"known": circular(20200, 55, 0, 30)}, "no_match", "holds the object"),
    ],
)
def test_each_mistake_is_named_and_nothing_is_corrected(tmp_path, night, mistake, code, words):
    inputs, reference = night(**mistake)
    (finding,) = calibrate(inputs, tmp_path / "out", reference=reference)["findings"]
    assert (finding["code"], finding["sensor_id"], words in finding["text"]) == (code, "dome", True)
    assert "known_clock_s" not in read_lines(tmp_path / "out" / "corrected-sensors.jsonl")[0]


def test_clean_input_has_no_finding(tmp_path, night):
    inputs, reference = night()
    assert calibrate(inputs, tmp_path / "out", reference=reference)["findings"] == []


def test_a_camera_on_local_time(tmp_path):
    given = camera_messages()[:100]
    lines = [one | {"time": one["time"].replace("T09", "T11")} if "time" in one else one for one in given]
    lines = [one for one in lines if one["sensor_id"] == "sat-1a"]
    reference = write_oem(tmp_path / "o.oem", {"S": OBJECT})
    (finding,) = calibrate(write_lines(tmp_path / "in.jsonl", lines), tmp_path, reference=reference)["findings"]
    assert "UTC+02:00" in finding["text"]


def test_the_command_fails_and_advises_no_use(tmp_path, night):
    inputs, reference = night(clock_s=6 * 86_400)
    command = [sys.executable, "-m", "service", "calibrate", *inputs, "--reference", reference, "--out", tmp_path / "o"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "does not cover" in done.stderr, "to apply them" in done.stdout) == (2, True, False)
    assert json.loads((tmp_path / "o" / "calibration.json").read_text())["findings"]


def test_a_tle_serves_as_reference_with_sigmas_that_allow_for_it(tmp_path):
    (tmp_path / "a.tle").write_text(tle())
    (entry,), scale = read_elements(tmp_path / "a.tle"), load.timescale()
    satellite = EarthSatellite.from_satrec(entry.satrec, scale)
    below = wgs84.subpoint_of(satellite.at(satellite.epoch))
    site = {"latitude_deg": below.latitude.degrees, "longitude_deg": below.longitude.degrees, "height_m": 0}
    lines = [{"type": "sensor", "kind": "telescope", "sensor_id": "dome", "site": site, "noise_rad": 1e-4}]
    lines[0] |= {"bias_sigma_rad": 0, "clock_sigma_s": 1}
    for second in range(-60, 60, 5):
        ra, dec, _ = (satellite - below).at(satellite.epoch + second / 86_400).radec()
        stamp = format_time(entry.epoch_ns + round((second + 0.4) * 1e9))
        lines.append(
            {"type": "radec", "sensor_id": "dome", "time": stamp, "ra_rad": ra.radians, "dec_rad": dec.radians}
        )
    found = calibrate(write_lines(tmp_path / "in.jsonl", lines), tmp_path / "out", reference=tmp_path / "a.tle")
    (dome,) = found["sensors"]
    assert (dome["used"], dome["object_ids"]) == (24, [entry.object_id])
    assert dome["clock_s"] == pytest.approx(0.4, abs=0.01)
    assert dome["sigma"]["clock_s"] > 0.2 and "element set" in found["notes"][-1]


def test_two_sightings_of_one_label_at_one_time_both_count(tmp_path):
    telescope = telescope_under(STATE, clock_sigma_s=1.0)
    tdm = write_tdm(tmp_path / "a.tdm", telescope, STATE, SECONDS)
    stamp = re.search(r"ANGLE_1 = (\S+)", tdm.read_text())[1]
    tdm.write_text(tdm.read_text().replace("DATA_STOP", f"ANGLE_1 = {stamp} 10\nANGLE_2 = {stamp} 5\nDATA_STOP"))
    inputs = [write_lines(tmp_path / "dome.jsonl", [telescope]), tdm, tdm]
    counts = process(inputs, tmp_path / "out").summary["counts"]
    assert counts == {"frames": 31, "duplicates": 31, "late": 0, "rejected": 0}
