"""CSV, IOD, MPC, OPM, CRD, CPF and a TDM's radar data."""

import math
import random
import re
from contextlib import suppress

import numpy as np
import pytest
from skyfield.api import load
from skyfield.positionlib import position_of_radec

from boresight import FileOptions, UserError, limits
from boresight.astro.time import parse_time
from boresight.formats.decode import decode_packed, pack_message
from boresight.formats.refusals import Refusal
from boresight.messages import Sensor
from boresight.pipeline.inputs import MessageFiles
from tests.formats.samples import TELESCOPE, lines, tdm, write
from tests.formats.sighting_samples import CSV, IOD, MPC, RADAR_CSV, cpf, crd, opm, opm_xml
from tests.formats.test_fuzz import damaged

ANGLES = [[187.5, -0.5], [188.25, 20.75], [189, 30.125]]
START = parse_time("2026-03-14T09:00:00Z")


@pytest.fixture
def read(tmp_path):
    def read(*texts, refused=0, **options):
        paths = [write(tmp_path / f"f{number}", text) for number, text in enumerate(texts)]
        files = MessageFiles(paths, options=FileOptions(**{"sensor_id": "HILL"} | options))
        items = [item for items, _ in files.items(10**6) for item in items if not isinstance(item, Sensor)]
        read.notes, read.refusals = files.notes(), [item for item in items if isinstance(item, Refusal)]
        assert refused is None or len(read.refusals) == refused, read.refusals
        return [item for item in items if not isinstance(item, Refusal)]

    return read


def degrees(found):
    return np.degrees([[one.ra_rad, one.dec_rad] for one in found])


def seconds(found):
    return [(one.time_ns - START) / 1e9 for one in found]


def table(header, *rows):
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace("\n", "\r"),
        CSV.replace(",", "\t").encode("utf-16"),
        "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
        "Night of 14 March: time, RA and Dec\n\n,,,,\n" + CSV.replace("\n", "\r\n,,,,\r\n"),
        "# " + CSV.replace(",,", ",NaN,").replace(",", "   "),
        re.sub(r"[^,\n]+", r'"\g<0>"', CSV),
        CSV.replace("-03-14T09", "/3/14 9"),
        CSV.replace("2026-03-14T", "14.03.2026 "),
        CSV.replace("time,", "Date,UT,").replace("14T", "14,"),
        CSV.replace("time,ra,dec", "DATE-OBS (mid),RA_J2000 [deg],Declination"),
        CSV.replace("time", "time_tai").replace(":00.25", ":37.25").replace(":10.", ":47.").replace(":20.", ":57."),
        CSV.replace("T09", "T19").replace(".25,1", ".25+10:00,1"),
        CSV + CSV.partition("\n")[0],
        CSV.replace("2026-03-14T", "3/14/2026 "),
        CSV.replace("2026-03-14T", "14 Mar 2026 "),
    ],
    ids=range(15),
)
def test_a_table_reads_the_same_however_it_was_saved(read, text):
    clean = read(CSV)
    assert degrees(clean) == pytest.approx(np.array(ANGLES)) and seconds(clean) == [0.25, 10.25, 20.25]
    assert [(one.magnitude, one.object_id) for one in clean] == [(11.5, "probe"), (None, "probe"), (12, "probe")]
    assert read(text) == clean


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time,ra,dec", "2026-03-14T09:00:00,12:30:00,-00:30:00", {}),
        ("time,ra,dec", "2026-03-14T09:00:00,12h30m00s,\u22120\u00b030'00\"", {}),
        ("time,ra,dec", "2026-03-14T09:00:00,187 30 00,-0 30 00", {}),
        ("time,ra_h,dec_deg", "2026-03-14T09:00:00,12.5,-0.5", {}),
        ("JD_UTC,ra_rad,dec", f"2461113.875,{math.radians(187.5)},{math.radians(-0.5)}", {}),
        ("time,ra,dec\nTAI,[h],[deg]", "2026-03-14T09:00:37,12.5,-0.5", {}),
        ("MJD,ra,dec", "61113.375,187.5,-0.5", {"time_scale": "UTC"}),
        ("unix time,ra,dec", "1773478800,187.5,-0.5", {}),
        ("local time,ra,dec", "2026-03-14 04:00:00,187.5,-0.5", {"time_scale": "UTC-05:00"}),
        ("Wann,ra,A,B", "2026-03-14T09:00:00,1,12.5,-0.5", {"columns": {"time": "wann", "ra_h": "A", "dec": "B"}}),
    ],
)
def test_units_come_from_the_heading_the_values_or_the_user(read, header, row, options):
    found = read(table(header, row), **options)
    assert degrees(found) == pytest.approx(np.array(ANGLES[:1])) and seconds(found) == [0]


@pytest.mark.parametrize(
    ("header", "row", "asked"),
    [
        ("time,RA,dec", "2026-03-14T09:00:00,12.5,40", "--column 'ra_deg=RA' or --column 'ra_h=RA'"),
        ("time,az,el", "2026-03-14T09:00:00,1.5,0.5", "azimuth_rad=az"),
        ("time,range", "2026-03-14T09:00:00,400000", "range_km=range' or --column 'range_m=range"),
        ("jd,ra,dec", "2461113.875,187.5,40", "--time-scale"),
        ("local time,ra,dec", "2026-03-14T09:00:00,187.5,40", "--time-scale"),
        ("time,ra,dec", "46095.375,187.5,40", "mjd=time"),
        ("start time,end time,ra,dec", "2026-03-14T09:00:00,2026-03-14T09:00:02,187.5,40", "--column time="),
        ("when,x,y", "2026-03-14T09:00:00,187.5,40", "--column time=When"),
    ],
)
def test_what_cannot_be_known_is_asked_for(read, header, row, asked):
    with pytest.raises(UserError, match=re.escape(asked)):
        read(table(header, row))


def test_a_table_belongs_to_the_only_ground_sensor_or_else_to_the_one_named(read):
    assert {one.sensor_id for one in read(CSV, lines(TELESCOPE), sensor_id=None)} == {"HILL"}
    with pytest.raises(UserError, match="--sensor"):
        read(CSV, lines(TELESCOPE, TELESCOPE | {"sensor_id": "DALE"}), sensor_id=None)


def test_a_bad_row_costs_itself(read, monkeypatch):
    bad = ["3/4/2026 09:00:00,1,1", "2026-03-14 09:00,1,1", "2026-03-14T09:00:01,x,1", "2026-03-14T09:00:01,50,91", "1"]
    assert len(read(CSV + table(*bad), refused=5)) == 3
    assert [one.field for one in read.refusals] == ["time", "time", "ra", "dec", "row"]
    monkeypatch.setattr(limits, "MAX_SEGMENT_LINES", 2)
    assert len(read(CSV, refused=1)) == 2 and "over 2 rows" in read.refusals[0].reason


def test_a_radars_table_gives_echoes_with_what_each_row_has(read):
    whole, part = read(RADAR_CSV)
    assert (whole.sensor_id, whole.range_m, whole.range_rate_mps) == ("dish", 1_500_125, -6500)
    assert np.degrees([whole.azimuth_rad, whole.elevation_rad]) == pytest.approx([10.5, 20.25])
    assert (part.range_m, part.elevation_rad, part.range_rate_mps) == (1_435_500, None, None)


def test_a_folder_gives_the_tables_that_are_sightings_and_names_the_others(tmp_path):
    for name, text in (("sightings.csv", CSV), ("site.jsonl", lines(TELESCOPE)), ("costs.csv", "a,b,c\n1,2,3\n")):
        write(tmp_path / name, text)
    write(tmp_path / "notes.txt", "It was cloudy.\n" * 20)
    files = MessageFiles([tmp_path])
    ((messages, refused),) = files.batches(100)
    assert len(messages.others) == 4 and not refused
    assert [note.partition(":")[0] for note in files.notes()] == [str(tmp_path / "costs.csv")]


@pytest.mark.parametrize("wrap", ["{}", "Hello all,\n\nfrom last night:\n{}\n-- \nA. Watcher\n"])
def test_iod(read, wrap):
    found = read(wrap.format(IOD + "                4321 C 20260315\n"))
    assert degrees(found) == pytest.approx(np.array(ANGLES), abs=1e-5)  # J2000 is 0.02 arcsec from GCRF
    assert seconds(found) == [0.25, 10.25, 20.25] and [one.magnitude for one in found] == [11.5, None, 12]
    assert {(one.sensor_id, one.object_id, one.star_reduced) for one in found} == {("4321", "1234", True)}


@pytest.mark.parametrize(("code", "epoch"), [("4", 2433282.4235), ("6", 2469807.5), ("2", 2405889.2586)])
def test_iod_of_another_equinox(read, code, epoch):
    (one,) = read(IOD.splitlines()[0].replace(" 15 ", f" 1{code} "))
    ra, dec, _ = position_of_radec(12.5, -0.5, epoch=load.timescale().tt_jd(epoch)).radec()
    assert degrees([one])[0] == pytest.approx([ra.hours * 15, dec.degrees], abs=20 / 3600)  # theirs has nutation


@pytest.mark.parametrize("angles", ["4  1873000+204500", "5  1873000+204500", "6  1875000+207500"])
def test_iod_azimuth_and_elevation(read, angles):
    (one,) = read(IOD[:44] + angles)
    assert np.degrees([one.azimuth_rad, one.elevation_rad]) == pytest.approx([187.5, 20.75])


def test_damaged_iod_lines_are_named(read):
    first = IOD.splitlines()[0]
    bad = [first.replace("090000250", "0900     "), first.replace("003000", "007000"), first.replace(" 17 ", " 17")]
    assert len(read(IOD + table(*bad), refused=3)) == 3
    assert [one.field for one in read.refusals] == ["time", "Dec", "line"]


def test_mpc(read):
    record = MPC.splitlines()[1]
    found = read(MPC + table(record.replace(" C2", " X2"), record.replace(" C2", " R2"), record[:-6]), refused=2)
    assert degrees(found) == pytest.approx(np.array(ANGLES)) and seconds(found) == [0, 108, 216]
    assert [(one.object_id, one.magnitude) for one in found] == [("probe", 11.5), ("probe", None), ("1234", 12)]
    assert all(one.sensor_id == "Z99" and one.star_reduced for one in found)
    assert [one.field for one in read.refusals] == ["note 2", "observatory code"]


@pytest.mark.parametrize("text", [opm(), opm_xml(), "From flight dynamics\n" + opm(X="7000 [km]")], ids=range(3))
def test_an_opm_is_a_cue(read, text):
    (cue,) = read(text)
    assert (cue.object_id, cue.time_ns, cue.position_m) == ("2026-001A", START, (7e6, 1500, 0))
    assert (cue.velocity_mps, cue.position_sigma_m, cue.velocity_sigma_mps) == ((0, 7500, 250), 500, 1)
    assert read(text, object_id="1234")[0].object_id == "1234"


@pytest.mark.parametrize("change", [{"CENTER_NAME": "MARS"}, {"X": "7000000 [m]"}, {"Z_DOT": None}, {"CX_X": -1}])
def test_a_bad_opm_is_named_and_the_next_is_used(read, change):
    assert len(read(opm(**change) + opm(), refused=1)) == 1 and read.refusals[0].field in change


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("event", "to_come_s"), [(0, 0.0), (1, 0.02), (2, 0.04)])
def test_crd_is_stamped_at_reception_across_midnight(read, version, event, to_come_s):
    found = read(crd(version, event, norad=-1))
    assert seconds(found) == pytest.approx([53_990 + to_come_s, 54_010 + to_come_s], abs=1e-9)
    assert {(one.sensor_id, one.object_id, one.weather.pressure_pa) for one in found} == {("7001", "8820", 101_325)}
    assert found[0].range_m == pytest.approx(0.02 * 299_792_458 + 0.251, abs=0.01)
    assert read(crd(version, event, seconds=(86_390, 86_410))) == found


def test_crd_corrections_are_not_made_twice(read):
    one = read(crd(flags="1 1 0 1"))[0]
    assert one.weather is None and one.range_m == pytest.approx(0.02 * 299_792_458, abs=1e-6)


def test_a_cpf_gives_cues_and_says_what_a_target_is(read):
    found = read(crd(norad=-1).replace("7603901", "9900101"), cpf())
    assert {one.object_id for one in found} == {"43210"}
    assert found[0].velocity_mps == pytest.approx([0, 5000, 0], abs=0.01)
    assert found[-1].range_m == pytest.approx(0.02 * 299_792_458 + 0.125, abs=1e-6)


RADAR_DATA = [
    (name, "2026-03-14T09:00:00", value)
    for name, value in (("ANGLE_1", 10), ("ANGLE_2", 20), ("RANGE", 1500.5), ("DOPPLER_INSTANTANEOUS", -6.5))
]


@pytest.mark.parametrize(("path", "in_doubt"), [("2,1", False), ("1,2,1", True)])
def test_a_tdm_of_a_radar(read, path, in_doubt):
    (one,) = read(tdm(RADAR_DATA, ANGLE_TYPE="AZEL", PATH=path, CORRECTION_RANGE=-0.5, CORRECTIONS_APPLIED="NO"))
    assert (one.sensor_id, one.range_m, one.range_rate_mps, one.may_be_round_trip) == ("HILL", 1.5e6, -6500, in_doubt)
    assert np.degrees([one.azimuth_rad, one.elevation_rad]) == pytest.approx([10, 20])


def test_any_sighting_comes_back_from_each_format(read):
    draw = random.Random(1)
    drawn = [(second, draw.randrange(864_000), draw.randrange(-323_999, 324_000)) for second in range(0, 3240, 54)]
    texts = {"csv": "time;ra;dec\n", "iod": "", "mpc": ""}
    for second, tenths, arcseconds in drawn:
        ra = f"{tenths // 36_000:02} {tenths // 600 % 60:02} {tenths % 600 / 10:04.1f}"
        dec = f"{'-' if arcseconds < 0 else '+'}{abs(arcseconds) // 3600:02} {abs(arcseconds) // 60 % 60:02}"
        dec += f" {abs(arcseconds) % 60:02}"
        texts["csv"] += f"2026-03-14 09:{second // 60:02}:{second % 60:02};{ra};{dec}\n"
        texts["iod"] += f"{IOD[:33]}{second // 60:02}{second % 60:02}000 17 15 {re.sub('[ .]', '', ra + dec)}\n"
        texts["mpc"] += f"     probe    C2026 03 {14.375 + second / 86_400:9.6f}{ra:12}{dec:33}Z99\n"
    for text in texts.values():
        found = read(text)
        assert seconds(found) == [second for second, _, _ in drawn]
        assert degrees(found) == pytest.approx(np.array(drawn)[:, 1:] / [2400, 3600], abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [CSV, RADAR_CSV, IOD, MPC, opm(), opm_xml(), crd(), cpf(), tdm(RADAR_DATA, ANGLE_TYPE="AZEL", PATH="1,2,1")],
    ids=range(9),
)
def test_damage_is_refused_or_gives_messages_that_the_workers_accept(read, text):
    used = 0
    for data in damaged(text):
        with suppress(UserError):
            found = read(data, refused=None)
            assert decode_packed(list(map(pack_message, found)), range(len(found)))[1] == [], data
            used += bool(found)
    assert used
