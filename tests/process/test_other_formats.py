"""Sightings in other people's files give the tracks that messages give."""

import erfa
import numpy as np
import pytest

import boresight
from boresight.astro.frames import horizon_axes, site_state
from boresight.data.environment import load_environment
from tests.calibration.files import camera_messages, stamps, telescope_under, write_lines, write_oem, write_tdm
from tests.calibration.geometry import OBJECT, path, times
from tests.radar.scenes import misses
from tests.radar.test_echoes import CUE

SECONDS = np.arange(50, 250, 10)


def test_a_table_gives_the_track_and_the_calibration_of_the_same_sightings_in_a_tdm(tmp_path):
    telescope = telescope_under(OBJECT, clock_sigma_s=0.01)
    known = write_lines(tmp_path / "known.jsonl", [telescope, CUE])
    tdm = write_tdm(tmp_path / "night.tdm", telescope, OBJECT, SECONDS)
    words = [line.split()[2:] for line in tdm.read_text().splitlines() if line.startswith("ANGLE_") and "T09" in line]
    rows = (f"{time};{ra};{dec}\r\n" for (time, ra), (_, dec) in zip(words[::2], words[1::2], strict=True))
    (tmp_path / "night.csv").write_text("Last night\r\nWhen;A;D\r\n" + "".join(rows).replace(".", ","))
    options = boresight.FileOptions({"time": "When", "ra_deg": "A", "dec_deg": "D"}, object_id="object-1")
    reference, found = write_oem(tmp_path / "orbit.oem", {"object-1": OBJECT}), []
    for name in ("night.tdm", "night.csv"):
        files = [known, tmp_path / name]
        rows = boresight.process(files, tmp_path / "out", file_options=options).rows()
        (sensor,) = boresight.calibrate(files, tmp_path / "cal", reference=reference, file_options=options)["sensors"]
        found.append([[*row["position_m"], sensor["used"], 1e6 * sensor["clock_s"]] for row in rows])
    assert len(found[0]) == len(SECONDS) and np.array(found[1]) == pytest.approx(np.array(found[0]), abs=1e-3)


def test_a_telescope_may_give_azimuth_and_elevation(tmp_path):
    telescope, world = telescope_under(OBJECT), load_environment()
    place = np.radians([telescope["site"]["latitude_deg"], telescope["site"]["longitude_deg"]])
    offset = path(OBJECT, SECONDS)[:, :6] - site_state(*place, 2000, times(SECONDS), world)
    apparent = offset[:, :3] - offset[:, 3:] * np.linalg.norm(offset[:, :3], axis=1, keepdims=True) / erfa.CMPS
    from_east, elevation = np.degrees(erfa.c2s(erfa.trxp(horizon_axes(*place, times(SECONDS), world), apparent)))
    rows = map("{},{},{},object-1\n".format, stamps(SECONDS, "UTC"), (90 - from_east) % 360, elevation)
    (tmp_path / "night.csv").write_text("time,az,el,object\n" + "".join(rows))
    done = boresight.process(
        [write_lines(tmp_path / "known", [telescope, CUE]), tmp_path / "night.csv"], tmp_path / "o"
    )
    assert not done.problems and len(done.rows()) == len(SECONDS) and misses(done.rows())[0][-1] < 15


def test_a_ground_telescopes_own_export_needs_none_of_its_oem(tmp_path):
    telescope = telescope_under(OBJECT)
    known = write_lines(tmp_path / "known.jsonl", [telescope, CUE])
    night = write_tdm(tmp_path / "night.tdm", telescope, OBJECT, SECONDS)
    boresight.process([known, night], tmp_path / "first", sightings=True)
    tdm, orbit = boresight.export(tmp_path / "first", "object-1", tmp_path / "shared/pass.tdm")
    whole = boresight.process([known, tdm], tmp_path / "out")
    rows = whole.rows()
    assert not whole.problems and len(rows) == len(SECONDS)
    orbit.write_text(orbit.read_text().replace("EARTH", "MARS"))
    damaged = boresight.process([known, tdm], tmp_path / "out")
    assert damaged.rows() == rows and "EPHEMERIS_NAME: is not used" in damaged.problems[0]


def test_an_exported_tdm_comes_back_as_telescopes_in_orbit(tmp_path):
    sent = camera_messages(**{"bias": {"amplitude_rad": 0, "constant_spread_rad": 0}})
    boresight.process(write_lines(tmp_path / "in", sent), tmp_path / "first", sightings=True)
    tdm, *orbits = boresight.export(tmp_path / "first", "object-1", tmp_path / "shared/pass.tdm")
    orbiting = {"type": "sensor", "kind": "telescope", "in_orbit": True, "noise_rad": 1e-5, "bias_sigma_rad": 0}
    described = [orbiting | {"sensor_id": one["sensor_id"]} for one in sent if one["type"] == "sensor"]
    sensors = write_lines(tmp_path / "sensors", described)

    beside = boresight.process([sensors, tdm], tmp_path / "out")
    rows = beside.rows()
    assert not beside.problems and len(rows) > 100 and (np.median(misses(rows), axis=1) < [100, 12]).all()
    moved = [orbit.rename(tmp_path / orbit.name) for orbit in orbits]
    assert boresight.process([sensors, tdm, *moved], tmp_path / "out").rows() == rows
    lost = boresight.process([sensors, tdm], tmp_path / "out")
    assert not lost.rows() and "give its OEM too" in lost.problems[0]
