"""Tracks as elements, TLEs and OMMs."""

import json
import math

import ccsds_ndm
import numpy as np
import pytest
from skyfield.api import EarthSatellite, load

from boresight import UserError, elements, export
from boresight.formats.elements import read_elements
from boresight.orbits.numbers import numbers_to_try
from tests.approaches.scenes import state_of, write_tracks

ORBITS = {
    "25544": (410e3, 0.0005, 51.6),
    "low": (220e3, 0.001, 97.0),
    "sinking": (175e3, 0.0, 51.0),
    "trk.1": (800e3, 0.0, 98.6),
    "backward": (1200e3, 0.001, 179.9),
    "100001": (20_200e3, 0.005, 55.0),
    "parked": (35_786e3, 0.0001, 0.02),
    "inclined": (35_786e3, 0.0003, 12.0),
    "molniya": (600e3, 0.74, 63.4),
    "1 transfer é": (250e3, 0.73, 6.0),
    "900000001": (60_000e3, 0.01, 30.0),
}
UNFIT = {"falling": (300e3, -0.3, 20.0), "leaving": (300e3, 1.2, 20.0)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    states = {name: state_of(*orbit) for name, orbit in (ORBITS | UNFIT).items()}
    return write_tracks(tmp_path_factory.mktemp("elements"), states)


@pytest.mark.parametrize("track", ORBITS)
def test_skyfield_puts_our_tle_at_the_last_row(folder, tmp_path, track):
    notes, scale = [], load.timescale()
    export(folder, track, tmp_path / "one.tle", on_note=notes.append)
    _, first, second = (tmp_path / "one.tle").read_text().splitlines()
    place = EarthSatellite(first, second, ts=scale).at(scale.utc(2026, 3, 14, 9)).position.m
    error_m = np.linalg.norm(place - state_of(*ORBITS[track])[:3])
    assert error_m < 1500
    assert float(notes[0].split()[2].replace(",", "")) == pytest.approx(error_m, abs=15)


@pytest.mark.parametrize("name", ["one.omm", "one.omm.xml"])
def test_an_omm_holds_the_tle_s_elements(folder, tmp_path, name):
    (omm,), (tle,) = (read_elements(export(folder, "trk.1", tmp_path / one)[0]) for one in (name, "one.tle"))
    assert math.dist(omm.satrec.sgp4_tsince(600)[1], tle.satrec.sgp4_tsince(600)[1]) < 1e-3
    assert (omm.object_id, omm.epoch_ns) == (tle.object_id, pytest.approx(tle.epoch_ns, abs=1000, rel=0))
    assert (
        str(ccsds_ndm.from_str((tmp_path / name).read_text()).segment.data.tle_parameters.norad_cat_id) == omm.object_id
    )


def test_elements_are_those_that_the_orbits_were_made_from(folder):
    rows = {row["track_id"]: row for row in elements(folder)}
    molniya = rows["molniya"]
    assert (molniya["perigee_height_m"], molniya["eccentricity"]) == (pytest.approx(600e3, abs=1), pytest.approx(0.74))
    angles = [molniya[f"{name}_rad"] for name in ("inclination", "ascending_node", "perigee_argument")]
    assert np.degrees(angles) == pytest.approx([63.4, 40.0, 250.0])
    scale = load.timescale()
    from_equinox = 290.0 - 15 * scale.utc(2026, 3, 14, 9).gmst + 0.336  # the last is 26 years of precession
    assert math.degrees(rows["parked"]["longitude_rad"]) == pytest.approx(math.remainder(from_equinox, 360), abs=0.01)
    regimes = [rows[name]["regime"] for name in ("low", "100001", "parked", "molniya", "900000001", *UNFIT)]
    assert regimes == ["leo", "meo", "geo", "heo", "high", "suborbital", "escaping"]
    assert rows["leaving"]["period_s"] is None


@pytest.mark.parametrize(
    ("filters", "wanted"),
    [
        ({"regime": "GEO"}, ["inclined", "parked"]),
        ({"regime": "geo", "inclination_deg": ":1", "longitude_deg": "170:-10"}, ["parked"]),
        ({"regime": "geo", "longitude_deg": "-10:170"}, []),
        ({"perigee_height_m": "4e5:9e5", "period_s": ":7200"}, ["25544", "trk.1"]),
        ({"search": "NIY mol"}, ["molniya"]),
    ],
)
def test_filters(folder, filters, wanted):
    assert [row["track_id"] for row in elements(folder, **filters)] == wanted


@pytest.mark.parametrize("filters", [{"regime": "low"}, {"period_s": "9:1"}, {"eccentricity": "0.1"}])
def test_a_bad_filter_is_named(folder, filters):
    with pytest.raises(UserError, match=f"^{next(iter(filters))}: must be"):
        elements(folder, **filters)


def test_a_catalog_holds_every_track_that_sgp4_can_follow(folder, tmp_path):
    problems = []
    elements(folder, tmp_path / "all.tle", on_problem=problems.append)
    numbers = {entry.name: int(entry.object_id) for entry in read_elements(tmp_path / "all.tle")}
    assert (numbers.pop("25544"), numbers.pop("100001")) == (25544, 100001)
    assert len(numbers) == len(ORBITS) - 2
    assert all(80_000 <= number < 90_000 for number in numbers.values())
    assert [line.split("'")[1] for line in problems] == list(UNFIT)
    with pytest.raises(UserError, match="needs a lasting, closed orbit"):
        export(folder, "falling", tmp_path / "one.tle")


def test_an_analyst_number_stays_with_its_track(tmp_path):
    firsts = {}
    late = next(
        name for n in range(9999) if firsts.setdefault(next(numbers_to_try(name := f"trk.{n}", ())), name) != name
    )
    rival, state = firsts[next(numbers_to_try(late, ()))], state_of(35_786e3, 0.0, 5.0)
    elements(write_tracks(tmp_path, {late: state}), tmp_path / "a.omm")
    elements(write_tracks(tmp_path, {rival: state, late: state}), tmp_path / "b.omm")
    before, after = ({one.name: int(one.object_id) for one in read_elements(tmp_path / f"{x}.omm")} for x in "ab")
    assert before[late] == after[late] != after[rival]
    assert json.loads((tmp_path / "analyst_numbers.json").read_text()) == after


def test_an_unknown_suffix_gives_an_oem_and_a_warning(folder, tmp_path):
    warnings = []
    for name in ("a.oem", "a.xml", "a.txt"):
        export(folder, "low", tmp_path / name, on_warning=warnings.append)
    assert (tmp_path / "a.txt").read_text().startswith("CCSDS_OEM_VERS")
    assert [line.partition(":")[0] for line in warnings] == [str(tmp_path / "a.txt")]
