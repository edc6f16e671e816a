import gzip
import json
import os
import threading

import msgpack
import numpy as np
import pytest

from boresight import limits
from boresight.errors import UserError
from boresight.formats import archive
from boresight.formats.json_splitter import split_messages
from boresight.pipeline.inputs import MessageFiles
from tests.formats.samples import CUE, SENSOR, content, lines, oem, osm, read, sp3, stamp, tle, write

MESSAGES = [SENSOR, osm(0), CUE, osm(1)]
CLEAN = lines(*MESSAGES)
SAVED_AS = {
    "gzip": gzip.compress(CLEAN.encode()),
    "joined gzips": b"".join(gzip.compress(line.encode()) for line in CLEAN.splitlines(True)) + b"\0\0",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "joined files with marks": b"".join(line.encode("utf-8-sig") for line in CLEAN.splitlines(True)),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32 in gzip": gzip.compress(CLEAN.encode("utf-32")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank lines": "\n" + CLEAN.replace("\n", " \n\t\n"),
    "no line ends": CLEAN.replace("\n", ""),
    "array": json.dumps(MESSAGES),
    "pretty array": json.dumps(MESSAGES, indent=2),
    "array of lines": "[\n" + CLEAN.strip().replace("\n", ",\n") + "\n]\n",
    "lines of arrays": lines(MESSAGES[:2], MESSAGES[2:]),
    "pretty objects": "\n".join(json.dumps(message, indent=4) for message in MESSAGES),
    "flat objects": "\n".join(json.dumps(message, indent=0) for message in MESSAGES),
    "pretty, then lines": json.dumps(SENSOR, indent=2) + "\n" + lines(*MESSAGES[1:]),
    "archive": archive.pack_archive([msgpack.packb(SENSOR), msgpack.packb(MESSAGES[1:])], "s"),
}


def seconds(messages):
    return ((messages.frames["time_ns"] - messages.frames["time_ns"].min()) // 10**9).tolist()


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them_give_the_clean_result(tmp_path, form):
    messages, refused = read(write(tmp_path / "saved", SAVED_AS[form]))
    assert refused == []
    assert content(messages) == content(read(write(tmp_path / "clean", CLEAN))[0])


@pytest.mark.parametrize("form", [form for form, text in SAVED_AS.items() if isinstance(text, str)])
def test_chunk_borders_change_neither_messages_nor_lines(form):
    def split(size):
        text = SAVED_AS[form].encode()
        found = split_messages(text[start : start + size] for start in range(0, len(text), size))
        return [pair for numbers, pieces in found for pair in zip(numbers, pieces, strict=True)]

    for size in (1, 7, 64, 333):
        assert split(size) == split(10**6)


@pytest.mark.parametrize("line", [1, 3, 5])
@pytest.mark.parametrize(
    "bad", ["not json", "[1, 2, 3]", "null", "}", "]", "[", '"open', '{"type": "osm", "a": [', "{"]
)
def test_a_bad_line_is_named_and_costs_only_itself(tmp_path, bad, line):
    rows = CLEAN.splitlines()
    rows.insert(line - 1, bad)
    messages, refused = read(write(tmp_path / "f", "\n".join(rows)))
    assert [place for place, *_ in refused] == ([] if bad == "[" else [f"f:{line}"])
    assert (len(messages.frames), len(messages.others)) == (2, 2)


def test_a_line_cut_anywhere_costs_only_itself(tmp_path):
    line = json.dumps(osm(5))
    for cut in range(1, len(line), 2):
        messages, refused = read(write(tmp_path / "f", f"{lines(osm(0))}{line[:cut]}\n{lines(osm(1), osm(2))}"))
        assert (seconds(messages), [place for place, *_ in refused]) == ([0, 1, 2], ["f:2"]), cut


def test_an_unclosed_pretty_message_costs_only_itself(tmp_path):
    first, second, third = (json.dumps(osm(second), indent=2) for second in range(3))
    messages, refused = read(write(tmp_path / "f", "\n".join([first, second[:-1], third])))
    assert seconds(messages) == [0, 2]
    assert [place for place, *_ in refused] == [f"f:{first.count(chr(10)) + 2}"]


def test_a_huge_line_is_passed_over(tmp_path):
    huge = osm(1, note="x" * 2 * limits.MAX_MESSAGE_BYTES)
    messages, refused = read(write(tmp_path / "f", lines(osm(0), huge, osm(2), {})))
    assert seconds(messages) == [0, 2]
    assert [(place, reason[:9]) for place, _, reason in refused] == [("f:2", "is larger"), ("f:4", "must be o")]


@pytest.mark.parametrize("harm", [lambda data: data[: len(data) // 2], lambda data: data[:-8] + bytes(8)])
def test_a_broken_gzip_keeps_what_is_good(tmp_path, harm):
    data = harm(gzip.compress(lines(*map(osm, range(300))).encode()))
    messages, ((place, field, reason),) = read(write(tmp_path / "f", data))
    assert len(messages.frames) > 50
    assert (place, field) == (f"f:{len(messages.frames) + 1}", "file")
    assert "gzip" in reason


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (tle(), "--catalog"),
        (sp3(), "--reference"),
        (oem(), "--reference"),
        (b"PK\x03\x04", "zip"),
        ("a,b\n" * 20, "not a file of"),
    ],
    ids=range(5),
)
def test_a_file_of_another_kind_gets_one_line(tmp_path, data, cause):
    with pytest.raises(UserError, match=cause):
        read(write(tmp_path / "f", data))


def test_missing_and_empty_input(tmp_path):
    with pytest.raises(UserError, match="no such file"):
        MessageFiles([tmp_path / "absent"])
    with pytest.raises(UserError, match="no files of messages"):
        MessageFiles([tmp_path])
    assert list(MessageFiles([write(tmp_path / "a", ""), write(tmp_path / "b", "[]\n")]).batches(10)) == []


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=write, args=(tmp_path / "pipe", SAVED_AS["gzip"]), daemon=True).start()
    assert seconds(read(tmp_path / "pipe")[0]) == [0, 1]


def test_files_merge_by_time_across_blocks_and_keep_their_places(tmp_path):
    paths = [write(tmp_path / str(first), lines(*map(osm, range(first, 4500, 3)))) for first in (2, 0, 1)]
    files = MessageFiles(paths)
    frames = [messages.frames for messages, _ in files.batches(1000)]
    assert list(map(len, frames)) == [1000] * 4 + [500]
    assert (np.diff(np.concatenate(frames)["time_ns"]) == 10**9).all()
    assert np.concatenate(frames)["origin"].tolist() == list(range(4500))
    assert [files.place(origin) for origin in (1, 4499)] == [f"{paths[2]}:1", f"{paths[0]}:1500"]
    assert files.bytes_read == files.total_bytes


def test_a_late_frame_stays_late_in_the_merge(tmp_path):
    one, other = lines(*map(osm, [0, 20, 2, 22, 24, 26])), lines(*map(osm, [1, 21]))
    assert seconds(read(write(tmp_path / "a", one), write(tmp_path / "b", other))[0]) == [0, 1, 20, 2, 21, 22, 24, 26]


@pytest.mark.parametrize("wild", [365 * 86_400, -365 * 86_400])
@pytest.mark.parametrize("index", [0, 50, 98])
def test_a_wild_time_stamp_neither_stalls_nor_hurries_its_file(tmp_path, wild, index):
    even = [osm(second) for second in range(0, 200, 2)]
    even.insert(index, osm(wild, sensor_id="wild"))
    messages, _ = read(write(tmp_path / "a", lines(*even)), write(tmp_path / "b", lines(*map(osm, range(1, 200, 2)))))
    tame = [frame["time_ns"] for frame in messages.frames if messages.names[frame["sensor"]] == "a"]
    assert (np.diff(tame) == 10**9).all()


def test_sensors_and_cues_come_first_even_from_the_last_file(tmp_path):
    cues = [CUE | {"time": stamp(2)}, CUE]
    messages, _ = read(write(tmp_path / "a", lines(osm(0), osm(1))), write(tmp_path / "b", lines(*cues, SENSOR)))
    assert messages.frames["origin"].tolist() == [3, 4]


def test_new_values_for_a_sensor_wait_for_the_frames_that_they_stand_before(tmp_path):
    later = write(tmp_path / "a", lines(SENSOR | {"noise_rad": 2e-5}, osm(10)))
    messages, _ = read(later, write(tmp_path / "b", lines(SENSOR, osm(0), osm(1))))
    assert [(origin, sensor.noise_rad) for origin, sensor in messages.others] == [(0, 1e-5), (3, 2e-5)]


def test_a_folder_of_archives_replays_each_stream_in_order_of_arrival(tmp_path):
    for name, stream, times in [
        ("x/9-9", "x", [0, 20]),
        ("x/10-11", "x", [2, 22, 24]),
        ("y/1-2", "y", [1]),
        (".t/1", "z", [5]),
    ]:
        entries = [msgpack.packb(osm(second)) for second in times]
        write(tmp_path / f"{name}{archive.SUFFIX}", archive.pack_archive(entries, stream))
    write(tmp_path / "truth.jsonl", "{}")
    messages, refused = read(tmp_path)
    assert (seconds(messages), refused) == ([0, 1, 20, 2, 22, 24], [])


@pytest.mark.parametrize("harm", [lambda data: data[:-5], lambda data: data[:-5] + bytes(5)])
def test_a_torn_archive_keeps_its_whole_entries(tmp_path, harm):
    data = archive.pack_archive([msgpack.packb(osm(second)) for second in range(3)], "s")
    messages, ((place, field, _),) = read(write(tmp_path / "f", harm(data)))
    assert (seconds(messages), place, field) == ([0, 1], "f:3", "file")


def test_an_archive_from_a_later_version_says_so(tmp_path):
    with pytest.raises(UserError, match="format 3"):
        read(write(tmp_path / "f", msgpack.packb(["boresight-archive", 3, "s"])))
