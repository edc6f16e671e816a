import gzip
import json

import numpy as np
import pytest

from boresight.astro.time import parse_time
from boresight.errors import UserError
from boresight.formats.elements import parse_elements
from tests.formats.samples import OMM, omm_csv, omm_kvn, omm_xml, tle

OTHER = OMM | {"NORAD_CAT_ID": 77}
FORMS = {
    "two lines": tle() + tle("   77"),
    "three lines": f"0 PROBE 1\n{tle()}\n1 KUNS\n{tle('00077')}",
    "kvn": omm_kvn(OMM | {"INCLINATION": "51.6 [deg]"}, OTHER),
    "xml": omm_xml(OMM, OTHER),
    "json": json.dumps([OMM, OTHER], indent=1),
    "json of texts": json.dumps([{name: str(value) for name, value in entry.items()} for entry in (OMM, OTHER)]),
    "csv": omm_csv(OMM, OTHER),
    "spreadsheet": "My catalog\n" + omm_csv(OMM, OTHER, mark=";").replace(".", ",") + ";;;\n",
}
SAVED = [
    str.encode,
    lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
    lambda text: gzip.compress(text.encode("utf-8-sig")),
]


def load(text):
    return parse_elements(text.encode(), "f")


@pytest.mark.parametrize("save", SAVED)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_orbit(form, save):
    elements = parse_elements(save(FORMS[form]), "f")
    assert ([entry.object_id for entry in elements], elements.skipped) == (["1234", "77"], [])
    entry = elements.entries[0]
    assert entry.name == ("" if form == "two lines" else "PROBE 1")
    assert abs(entry.epoch_ns - parse_time(OMM["EPOCH"])) < 1000
    expected_km = load(tle()).entries[0].satrec.sgp4(2461115.0, 0.0)[1]
    np.testing.assert_allclose(entry.satrec.sgp4(2461115.0, 0.0)[1], expected_km, atol=1e-5, rtol=0)


def test_large_numbers_and_a_blank_designator_load():
    assert [entry.object_id for entry in load(tle("A0001", "") + tle("Z9999"))] == ["100001", "339999"]
    assert load(omm_kvn(OMM | {"NORAD_CAT_ID": 800001, "OBJECT_ID": ""})).entries[0].object_id == "800001"


def test_the_newest_set_of_an_object_is_kept():
    (entry,) = load(omm_csv(OMM, OMM | {"EPOCH": "2026-03-16T00:00:00"}, OMM))
    assert entry.epoch_ns == parse_time("2026-03-16T00:00:00")


FIRST, SECOND = tle().splitlines(True)
BROKEN = [
    (FIRST + tle("00077"), "f:1: line 2: is missing"),
    (SECOND + tle("00077"), "f:1: line 1: is missing"),
    (tle("00077") + FIRST + SECOND[:50], "f:4: line 2: must be 69"),
    (tle("00077") + FIRST + SECOND.replace("51.6", "52.6"), "f:4: checksum"),
    (tle("00077") + FIRST + SECOND.replace("51.6", "5x.6"), "f:4: inclination"),
    (tle("00077") + FIRST + tle("00005").splitlines()[1], "f:4: catalog number"),
    (tle("00077") + tle("I0001"), "f:3: catalog number"),
    (tle("00077") + tle(motion="19.00000000"), "f:3: elements"),
    (omm_kvn(OMM | {"MEAN_MOTION": None}, OTHER), "f:1: MEAN_MOTION: is required"),
    (omm_kvn(OMM | {"MEAN_MOTION": "NaN"}, OTHER), "f:6: MEAN_MOTION: must be a finite number"),
    (omm_kvn(OMM | {"ECCENTRICITY": 1.2}, OTHER), "f:6: elements"),
    (omm_kvn(OMM | {"EPOCH": "03/04/2026 09:00"}, OTHER), "f:5: EPOCH"),
    (omm_kvn(OMM | {"NORAD_CAT_ID": "none"}, OTHER), "f:12: NORAD_CAT_ID"),
    (omm_kvn(OMM | {"MEAN_ELEMENT_THEORY": "DSST"}, OTHER), "f:15: MEAN_ELEMENT_THEORY: 'DSST' is not supported"),
    (omm_kvn(OMM | {"CENTER_NAME": "MOON"}, OTHER), "f:15: CENTER_NAME"),
    (omm_kvn(OMM | {"EPHEMERIS_TYPE": 4}, OTHER), "f:15: EPHEMERIS_TYPE"),
    (omm_xml(OTHER, OMM)[:-100], "XML: is not well formed"),
    (json.dumps([OTHER, OMM])[:-20], "f:1: entry"),
    (omm_csv(OTHER, OMM)[:-20], "f:3: row"),
]


@pytest.mark.parametrize(("text", "fault"), BROKEN, ids=[case[1] for case in BROKEN])
def test_a_bad_entry_is_named_and_skipped(text, fault):
    elements = load(text)
    assert [entry.object_id for entry in elements] == ["77"]
    assert len(elements.skipped) == 1
    assert fault in elements.skipped[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no TLE"),
        ("hello\n", "holds no TLE"),
        (FIRST, "f:1: line 2"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><MEAN_MOTION/>', "DOCTYPE"),
    ],
)
def test_a_file_with_no_usable_entry_is_refused(text, cause):
    with pytest.raises(UserError, match=cause):
        load(text)


def test_the_size_limit_holds_after_decompression(monkeypatch):
    monkeypatch.setattr("boresight.limits.MAX_DOCUMENT_BYTES", 2**20)
    with pytest.raises(UserError, match="larger than the limit"):
        parse_elements(gzip.compress(b" " * 2**22), "f")
