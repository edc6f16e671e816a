"""Nothing in a file that changes its meaning is skipped or guessed in silence."""

import gzip
import random
import shutil
import subprocess
from contextlib import suppress

import numpy as np
import pytest

from boresight.astro.time import parse_time
from boresight.errors import UserError
from boresight.files.text import unpack_document
from boresight.formats.ccsds.tdm import parse_tdm
from boresight.formats.elements import read_elements
from boresight.formats.references import read_references
from boresight.pipeline.inputs import MessageFiles
from tests.formats.samples import TDM_DATA, oem, sp3, tdm, tle, write


def read(tmp_path, text):
    """The segments of G01 or the only object, and the warnings."""
    warnings = []
    orbits = read_references(write(tmp_path / "f", text), warnings.append)
    return [(times.tolist(), positions.tolist()) for times, positions in next(iter(orbits.values()))], warnings


@pytest.mark.parametrize("joint", ["EOF\n", "EOF", "EOF  \r\n\r\n"])
def test_joined_sp3_files_are_each_read_by_their_own_header(tmp_path, joint):
    second = sp3("UTC").replace("3 14", "3 12").replace("IGb14", " GCRS")
    expected = read(tmp_path, sp3())[0] + read(tmp_path, second)[0]
    assert read(tmp_path, sp3().replace("EOF\n", joint) + second) == (expected, [])
    joined = gzip.compress(sp3().encode()) + gzip.compress(second.encode())
    assert read(tmp_path, joined) == (expected, [])


@pytest.mark.parametrize("frame", [" GCRS", " ICRS", "ICRF2", "gcrf "])
def test_an_inertial_sp3_is_not_turned(tmp_path, frame):
    ((_, positions),), warnings = read(tmp_path, sp3().replace("IGb14", frame))
    assert (positions[0], warnings) == ([-15e6, 20e6, 9e6], [])


@pytest.mark.parametrize("frame", ["  JGS", "ITR97", "IGS20", "WGS84", " PZ90", "SLR08", "CGCS "])
def test_earth_fixed_frames_go_by_many_names(tmp_path, frame):
    assert read(tmp_path, sp3().replace("IGb14", frame)) == read(tmp_path, sp3())


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (sp3().replace("IGb14", "     "), "f:1: coordinate system: is not given"),
        (sp3("ccc"), "f:2: time system: is not given"),
        (sp3()[:-4], "f:12: EOF: is missing"),
        (sp3()[:-25], "f:12: EOF: is missing"),
        (sp3() + "</pre>\n", "f:14: EOF: is followed by text"),
    ],
)
def test_what_is_assumed_or_missing_is_said(tmp_path, text, warning):
    segments, (line,) = read(tmp_path, text)
    assert (segments, warning in line) == (read(tmp_path, sp3())[0], True)


def test_an_sp3_cut_anywhere_gives_only_true_positions(tmp_path):
    ((_, whole),), _ = read(tmp_path, sp3())
    for length in range(sp3().index("P  2"), len(sp3()) - 1):
        ((_, positions),), warnings = read(tmp_path, sp3()[:length])
        assert np.allclose(positions, whole[: len(positions)], rtol=0, atol=1e-6) and "cut short" in warnings[0]


def test_an_oem_that_ends_before_its_stop_time_is_said_to(tmp_path):
    assert read(tmp_path, oem(STOP_TIME="2026-03-14T09:03:00"))[1] == []
    assert "STOP_TIME" in read(tmp_path, oem(STOP_TIME="2026-03-14T10:00:00"))[1][0]


def test_glonass_time_is_utc(tmp_path):
    segments, (warning,) = read(tmp_path, sp3("GLO"))
    assert segments == read(tmp_path, sp3("UTC"))[0] and "Moscow" in warning


@pytest.mark.parametrize(
    ("epoch", "stamp"),
    [
        ("2020  3 14  8 60  0.0", "2020-03-14T09:00:00"),
        ("2020  3 14  8 59 60.0", "2020-03-14T09:00:00"),
        ("2019 12 31 23 60  0.5", "2020-01-01T00:00:00.5"),
        ("2020  2 29 24  0  0.0", "2020-03-01T00:00:00"),
        ("2016 12 31 23 59 60.0", "2016-12-31T23:59:60"),
    ],
)
def test_an_epoch_that_was_not_carried(tmp_path, epoch, stamp):
    ((times, _),), _ = read(tmp_path, sp3("UTC").replace("*  2020  3 14  9  0  0.0", f"*  {epoch}"))
    assert times[0] == parse_time(stamp)


def compressed(data, widest=16):
    """As `compress` writes it, but with a fresh table as soon as one is full."""
    out, group, width = bytearray([0x1F, 0x9D, 0x80 | widest]), [], 9

    def end_group(whole):
        size = width if whole else -(-len(group) * width // 8)
        out.extend(sum(code << width * place for place, code in enumerate(group)).to_bytes(size, "little"))
        group.clear()

    table, run = {}, data[:1]
    for byte in data[1:]:
        if run + bytes([byte]) in table:
            run += bytes([byte])
            continue
        group.append(table.get(run, run[0]))
        table[run + bytes([byte])], run = 257 + len(table), bytes([byte])
        wider = 257 + len(table) > 1 << width
        if len(group) == 8 or wider:
            end_group(True)
        width += wider
        if 257 + len(table) == 1 << widest:
            group.append(256)
            end_group(True)
            table, width = {}, 9
    group.append(table.get(run, run[0]))
    end_group(False)
    return bytes(out)


@pytest.mark.parametrize("widest", [10, 12, 16])
def test_dot_z_unpacks_as_gzip_unpacks_it(widest):
    data = b"text" + bytes(random.Random(widest).choices(b"0123456789 \n", k=60_000)) + b"a" * 5000
    packed = compressed(data, widest)
    assert unpack_document(packed, "f") == data
    if shutil.which("gzip"):
        assert subprocess.run(["gzip", "-dc"], input=packed, capture_output=True).stdout == data


def test_dot_z_files_are_read_and_bounded(tmp_path, monkeypatch):
    assert read(tmp_path, compressed(sp3().encode())) == read(tmp_path, sp3())
    (tmp_path / "in").mkdir()
    write(tmp_path / "in" / "night.tdm.Z", compressed(tdm().encode()))
    assert len(next(MessageFiles([tmp_path / "in"]).batches(10))[0].others) == 2
    monkeypatch.setattr("boresight.limits.MAX_DOCUMENT_BYTES", 1000)
    with pytest.raises(UserError, match="larger than the limit"):
        unpack_document(compressed(b"a" * 5000), "f")


def test_a_damaged_dot_z_gives_bytes_or_a_clear_error():
    chance, whole = random.Random(1), compressed(sp3().encode() * 3)
    for _ in range(500):
        data = bytearray(whole[: chance.randint(2, len(whole))])
        if len(data) > 2:
            data[chance.randrange(2, len(data))] = chance.randrange(256)
        with suppress(UserError):
            assert len(unpack_document(bytes(data), "f")) < len(whole) ** 2


@pytest.mark.parametrize(("field", "value"), [("45000-10", 0.45e-10), ("-4500-11", -0.45e-11), ("12345-20", 0.0)])
def test_a_drag_term_with_two_digits_of_exponent(tmp_path, field, value):
    lines = [line[:53] + field + line[61:68] if line.startswith("1 ") else line for line in tle().splitlines()]
    (entry,) = read_elements(write(tmp_path / "f", "\n".join(lines)))
    assert entry.satrec.bstar == pytest.approx(value, abs=1e-14)
    assert entry.satrec.inclo == read_elements(write(tmp_path / "f", tle())).entries[0].satrec.inclo


STAMP = TDM_DATA[0][1]


def test_a_clock_bias_is_named_as_not_applied(tmp_path):
    files = MessageFiles([write(tmp_path / "f", tdm([*TDM_DATA, ("CLOCK_BIAS", STAMP, 0.25)]))])
    assert len(next(files.batches(10))[0].others) == 2
    assert "CLOCK_BIAS: is not applied" in files.notes()[0]
    assert not parse_tdm(tdm([*TDM_DATA, ("CLOCK_BIAS", STAMP, 0.0)]).encode()).notes


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4, 5), (0, 3, 1, 4, 2, 5), (0, 1, 2, 3, 4, 5, 0, 1, 2)])
@pytest.mark.parametrize("label", ["UNKNOWN", "probe"])
def test_each_pair_of_an_exposure_is_a_sighting(order, label):
    rows = list(zip(["ANGLE_1", "ANGLE_2", "MAG"] * 2, [STAMP] * 6, [10, 5, 9, 11, 5, 12], strict=True))
    parsed = parse_tdm(tdm([rows[index] for index in order]).replace("probe", label).encode())
    found = [(*np.degrees([one.ra_rad, one.dec_rad]).round(6), one.magnitude) for _, one in parsed.sightings]
    assert (found, parsed.refusals) == ([(10, 5, 9), (11, 5, 12)], [])
    assert [one.object_id for _, one in parsed.sightings] == [None if label == "UNKNOWN" else label] * 2
    assert bool(parsed.notes) == (label == "probe")


def test_metadata_that_contradicts_itself_costs_its_segment():
    parsed = parse_tdm((tdm().replace("META_STOP", "TIME_SYSTEM = GPS\nMETA_STOP") + tdm()).encode())
    assert ([refusal.field for _, refusal in parsed.refusals], len(parsed.sightings)) == (["TIME_SYSTEM"], 2)
