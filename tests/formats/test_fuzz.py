"""Seeded damage to every kind of input. A reader may use it or refuse it, and may do nothing else."""

import copy
import gzip
import json
import math
import os
import random
import re
from contextlib import suppress

import msgpack
import numpy as np
import pytest

from boresight.batches import Results
from boresight.errors import UserError
from boresight.formats.archive import pack_archive
from boresight.formats.ccsds.oem_writer import oem_text
from boresight.formats.decode import decode_packed, validate_body
from boresight.formats.elements import parse_elements
from boresight.formats.references import read_references
from boresight.formats.refusals import Refusal, validate
from boresight.pipeline.inputs import MessageFiles
from boresight.pipeline.packing import pack, unpack
from tests.formats import samples
from tests.formats.samples import CUE, OMM, RADEC, SENSOR, TELESCOPE, osm, write

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
MESSAGES = [SENSOR, osm(), CUE, TELESCOPE, RADEC, osm(1)]
ODD_VALUES = [
    *(None, True, 0, -1, 1, 2**63, 0.5, 1e-320, 1e308, -1e308, 7000, math.nan, math.inf),
    *("", " ", "1", "osm", "\0", "é" * 200, "2026-03-14", "2016-12-31T23:59:60Z", "2026-03-14T09:00:00Z\n"),
    *([], [1, 2, 3], [7e6, 0, 0], [[]], [{}], {}, {"w": 1}),
]
ODD_WORDS = [
    b"",
    b"nan",
    b"1e999",
    b"1e308",
    b"-1",
    b"0",
    b"9" * 30,
    b"\xff",
    b"\0",
    b"\n",
    b'"',
    b"[",
    b"{",
    b"<",
    b"\\ud800",
    "²".encode(),
]


def damaged(data, seed=0):
    rng = random.Random(seed)
    data = data.encode() if isinstance(data, str) else data
    words = [word.span() for word in re.finditer(rb"[\w.]+", data)]
    for _ in range(ROUNDS):
        harmed = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            start, (first, last) = rng.randrange(len(data)), rng.choice(words)
            match rng.randrange(6):
                case 0:
                    harmed[start : start + 1] = rng.randbytes(1)
                case 1:
                    del harmed[start : start + rng.choice([1, 20, len(data)])]
                case 2:
                    harmed[start:start] = data[first : first + 80]
                case _:
                    harmed[first:last] = rng.choice(ODD_WORDS)
        yield bytes(harmed)


def slots(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots(value[key])


def assert_sound(messages):
    for name in ("position", "velocity", "attitude", "gimbal"):
        assert np.isfinite(messages.frames[name]).all()
    assert messages.frames["detection_count"].sum() == len(messages.detections)
    assert {*messages.frames["sensor"], *messages.detections["object"]} <= {0, *messages.names}


@pytest.mark.parametrize("message", MESSAGES[:5], ids=lambda message: message["type"])
def test_the_fast_path_and_the_models_agree_on_any_value_in_any_field(message):
    variants = []
    for index in range(len(list(slots(message)))):
        for value in [*ODD_VALUES, ...]:
            variants.append(copy.deepcopy(message))
            holder, key = list(slots(variants[-1]))[index]
            holder.pop(key) if value is ... else holder.__setitem__(key, value)
    verdicts = enumerate(map(validate, variants))
    expected = [(index, verdict.field, verdict.reason) for index, verdict in verdicts if isinstance(verdict, Refusal)]
    for body, kind in ((json.dumps(variants).encode(), "json"), (msgpack.packb(variants), "msgpack")):
        accepted, rejected = validate_body(body, kind)
        assert [(each.index, each.field, each.reason) for each in rejected] == expected
        messages, set_aside = decode_packed([each.packed for each in accepted], range(len(accepted)))
        assert set_aside == []
        assert_sound(messages)


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("json", json.dumps(MESSAGES)),
        ("ndjson", samples.lines(*MESSAGES)),
        ("msgpack", msgpack.packb(MESSAGES)),
        ("tdm", samples.tdm(CORRECTION_ANGLE_1=0.1, CORRECTIONS_APPLIED="NO", RECEIVE_DELAY_1=0.1)),
        ("tdm", samples.tdm_xml()),
    ],
    ids=range(5),
)
def test_what_the_gateway_accepts_the_workers_accept(kind, body):
    for data in damaged(body):
        with suppress(UserError):
            accepted, rejected = validate_body(data, kind)
            json.dumps([each.model_dump() for each in rejected], ensure_ascii=False).encode()
            messages, set_aside = decode_packed([each.packed for each in accepted], range(len(accepted)))
            assert set_aside == [], data
            assert_sound(messages)


def test_bus_entries():
    for data in damaged(msgpack.packb([osm(), osm(1)])):
        messages, set_aside = decode_packed([data], [0])
        assert_sound(messages)
        assert len(unpack(pack(set_aside))) == len(set_aside)


@pytest.mark.parametrize(
    "data",
    [
        json.dumps(MESSAGES, indent=1),
        samples.lines(*MESSAGES).encode("utf-16"),
        gzip.compress(samples.lines(*MESSAGES).encode(), mtime=0),
        pack_archive(map(msgpack.packb, MESSAGES), "s"),
    ],
    ids=range(4),
)
def test_message_files(tmp_path, data):
    other = write(tmp_path / "other", samples.lines(osm()))
    for harmed in damaged(data):
        with suppress(UserError):
            for messages, _ in MessageFiles([write(tmp_path / "f", harmed), other]).batches(100):
                assert_sound(messages)


@pytest.mark.parametrize(
    "text",
    [samples.tle("A0001"), samples.omm_kvn(OMM), samples.omm_xml(OMM), samples.omm_csv(OMM), json.dumps([OMM])],
    ids=range(5),
)
def test_catalogs(text):
    for data in damaged(text):
        with suppress(UserError):
            for entry in parse_elements(data, "f"):
                assert entry.object_id.isdigit()
                assert np.isfinite(entry.satrec.sgp4_tsince(0.0)[1]).all(), data


@pytest.mark.parametrize(
    "text", [samples.sp3(), samples.oem(REF_FRAME="ITRF"), oem_text([CUE | {"track_id": "t"}], xml=True)], ids=range(3)
)
def test_references(tmp_path, text):
    for data in damaged(text):
        with suppress(UserError):
            for segments in read_references(write(tmp_path / "f", data)).values():
                assert all(np.isfinite(positions).all() and (np.diff(times) > 0).all() for times, positions in segments)


def test_packed_values():
    refused = 0
    for data in damaged(pack(Results(tracks=np.zeros(1, [("a", "f8", 2)]), names={1: "a"}))):
        try:
            unpack(data)
        except ValueError:
            refused += 1
    assert refused > ROUNDS / 2
