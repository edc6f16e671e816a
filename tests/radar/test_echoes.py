"""Radars and lasers, from their messages to tracks, biases and a calibration."""

import csv

import numpy as np
import pytest

import boresight
from boresight.astro.time import format_times
from boresight.sensors.laser import air_of
from boresight.tracking.slots import MOST_SLOTS
from tests.calibration.files import read_lines, write_lines, write_oem
from tests.calibration.geometry import OBJECT, times
from tests.radar.scenes import BIASES, fly, misses, radar, two_passes

CUE = {"type": "cue", "object_id": "object-1", "time": format_times(times([0]))[0]}
CUE |= {"position_m": (OBJECT[:3] + 300).tolist(), "velocity_mps": OBJECT[3:].tolist()}
CUE |= {"position_sigma_m": 500, "velocity_sigma_mps": 0.5}


@pytest.fixture
def run(tmp_path):
    return lambda sent, **options: boresight.process(write_lines(tmp_path / "in", sent), tmp_path / "out", **options)


@pytest.fixture
def calibrate(tmp_path):
    reference = write_oem(tmp_path / "known.oem", {"known": OBJECT}, seconds=range(-600, 2400, 60))
    return lambda sent: boresight.calibrate(write_lines(tmp_path / "in", sent), tmp_path / "cal", reference=reference)


def only(sent, *kept):
    dropped = {"range_m", "range_rate_mps", "azimuth_rad", "elevation_rad"} - set(kept)
    return [{name: value for name, value in message.items() if name not in dropped} for message in sent]


def as_lasers(sent):
    return [one | {"kind": "laser"} if one["type"] == "sensor" else one for one in only(sent, "range_m")]


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_one_pass_starts_a_track_and_two_radars_show_their_biases(run, kind):
    done = run(two_passes(), filter=kind)
    errors_m, nees = misses(done.rows())
    assert len(errors_m) > 0.9 * len(two_passes()) and errors_m[-1] < 150 and np.median(nees) < 12
    assert not done.rows("biases") and not done.problems
    for last in done.summary["radars"]:
        assert last == [row for row in done.rows("radar_biases") if row["sensor_id"] == last["sensor_id"]][-1]
        sigmas = np.sqrt(np.diag(last["covariance"]))
        assert (np.abs([last[name] - true for name, true in BIASES.items()]) < 3.5 * sigmas).all()
    assert (sigmas < [50, 3e-4, 3e-4]).all()  # of the second: one pass alone cannot show an azimuth


@pytest.mark.parametrize(
    "kept", [("range_m",), ("range_rate_mps",), ("azimuth_rad", "elevation_rad"), ("azimuth_rad",)]
)
def test_any_subset_of_values_narrows_a_cue_consistently(run, kept):
    rows = run([CUE, *only(two_passes(), *kept)]).rows()
    assert len(rows) > 80 and np.median(misses(rows)[1]) < 12
    assert np.linalg.det(rows[-1]["covariance"]) < 0.5 * np.linalg.det(rows[0]["covariance"])


def test_an_echo_that_its_sensor_cannot_weigh_is_named(run):
    sensors = [{name: value for name, value in one.items() if name != "range_rate_noise_mps"} for one in two_passes()]
    done = run(sensors[:6])
    assert done.summary["counts"]["rejected"] == 4 and "range_rate_noise_mps" in done.problems[0]


@pytest.mark.parametrize("count", [20, MOST_SLOTS + 6])
def test_any_number_of_sensors_feed_one_track(run, count):
    sent = fly(
        [radar(100 + number, range_bias_m=0, bias_rad=0, bias_spread_rad=1e-3) for number in range(count)],
        duration_s=60,
    )
    done = run([CUE, *sent])
    assert len({row["sensor_id"] for row in done.rows("sensor_tracks")}) == count
    errors_m, nees = misses(done.rows())
    assert not done.summary["outliers"] and errors_m[-1] < 300 and nees[-1] < 23


def test_the_air_delays_a_laser_as_the_iers_conventions_say():
    """The example of their routine FCUL_ZD_HPA: 1.9352 m at McDonald Observatory."""
    weather = np.array([[79_841.88, 300.15, 0.4026, 532e-9]])
    assert air_of(weather, np.radians(30.67166667), 2010.344)[0, 0] == pytest.approx(1.935226, abs=1e-4)


@pytest.mark.parametrize("labelled", [True, False])
def test_calibrate_finds_a_radars_biases_against_a_known_orbit(calibrate, tmp_path, labelled):
    sent = [{name: value for name, value in one.items() if labelled or name != "object_id"} for one in two_passes()]
    sent[20] = sent[20] | {"range_m": sent[20]["range_m"] + 900}
    found = calibrate(sent)
    assert not found["findings"] and sum(one["rejected"] + one["unmatched"] for one in found["sensors"]) == 1
    for one in found["sensors"]:
        assert one["object_ids"] == ["known"] and one["residual_rms_m"] == pytest.approx(15, rel=0.3)
        assert one["sigma"]["range_m"] < 3 and one["sigma"]["azimuth_rad"] < 1e-4
        assert all(abs(one[name] - true) < 3.5 * one["sigma"][name] for name, true in BIASES.items())
    with (tmp_path / "cal/residuals.csv").open() as table:
        assert np.std([float(row["range_rate_mps"]) for row in csv.DictReader(table)]) == pytest.approx(0.1, rel=0.3)


def test_corrected_descriptions_take_the_biases_out(calibrate, run, tmp_path):
    calibrate(two_passes())
    corrected = read_lines(tmp_path / "cal/corrected-sensors.jsonl")
    before, after = (
        np.median(misses(run(sent + two_passes()[2:]).rows())[0]) for sent in (two_passes()[:2], corrected)
    )
    assert after < 0.5 * before


def test_calibrate_finds_a_lasers_range_bias(calibrate):
    for one in calibrate(as_lasers(two_passes()))["sensors"]:
        assert one["range_m"] == pytest.approx(80, abs=7) and one["residual_rms_rad"] is None


def test_calibrate_names_a_radars_wrong_site(calibrate):
    first, *rest = two_passes()
    moved = first | {"site": first["site"] | {"longitude_deg": -first["site"]["longitude_deg"]}}
    assert [(one["sensor_id"], one["code"]) for one in calibrate([moved, *rest])["findings"]] == [
        ("radar-1", "longitude_sign")
    ]
