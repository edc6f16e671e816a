"""Earth orientation and leap seconds from a user's files, and the warnings when they are too old."""

import gzip
import hashlib
import json
import os
import random
import subprocess
import sys
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from astropy_iers_data import IERS_A_FILE, IERS_B_FILE, IERS_LEAP_SECOND_FILE

from boresight import UserError, process
from boresight.astro.frames import site_state
from boresight.astro.time import format_time, parse_time, parse_times
from boresight.data.environment import load_environment
from boresight.data.iers import date_of, parse_leap_seconds, parse_orientation
from boresight.data.orientation import earth_orientation, orientation_table
from boresight.data.tables import read_tables, table_warnings, using_tables
from boresight.records import SECOND_NS
from tests.stars.driving import frame, sensor

LEAPS = Path(IERS_LEAP_SECOND_FILE).read_text()
ROWS = [line.split() for line in LEAPS.splitlines() if line.strip() and not line.startswith("#")]


def day_of(*parts):
    return (date(*parts) - date(1858, 11, 17)).days


def finals(first, last):
    lines = Path(IERS_A_FILE).read_text().splitlines(keepends=True)
    return "".join(lines[day_of(*first) - 41684 : day_of(*last) - 41683])


def ntp_list(more=()):
    steps = [*((int(float(row[0])), int(row[4])) for row in ROWS), *more]
    rows = [(str((day - 15020) * 86400), str(offset)) for day, offset in steps]
    updated, expires = "3900000000", str((day_of(2041, 6, 28) - 15020) * 86400)
    digest = hashlib.sha1((updated + expires + "".join(map("".join, rows))).encode()).hexdigest()
    words = " ".join(digest[start : start + 8] for start in range(0, 40, 8))
    return f"#$\t{updated}\n#@\t{expires}\n" + "".join(f"{at}\t{to}\t# x\n" for at, to in rows) + f"#h\t{words}\n"


def written(tmp_path, text, name="table"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def warnings_at(stamp):
    return table_warnings(parse_time(stamp), parse_time(stamp))


def test_a_given_table_moves_a_site_and_is_forgotten_afterwards(tmp_path):
    lines = finals((2024, 1, 1), (2024, 2, 1)).splitlines()
    later = "\n".join(f"{line[:58]}{float(line[58:68]) + 0.1:10.7f}{line[68:]}" for line in lines)

    def place():
        return site_state(0.0, 0.0, 0.0, parse_time("2024-01-15T05:00Z"), load_environment())[:3]

    before = place()
    (tmp_path / "finals.gz").write_bytes(gzip.compress(later.encode()))
    with using_tables(tmp_path / "finals.gz", None):
        assert np.linalg.norm(place() - before) == pytest.approx(46.51, abs=0.01)
    assert (place() == before).all()


@pytest.mark.parametrize("with_hour", [True, False])
def test_c04_agrees_with_finals_across_a_leap_second(tmp_path, with_hour):
    lines = [line for line in Path(IERS_B_FILE).read_text().splitlines() if line[:4] in ("2016", "2017")]
    lines = lines if with_hour else [line[:12] + line[16:23] + line[26:] for line in lines]
    times = parse_times(["2016-12-31T18:00:00Z", "2017-01-01T06:00:00Z", "2017-07-01T00:00:00Z"])
    expected = earth_orientation(times)
    with using_tables(written(tmp_path, "  EOP (IERS) C04 TIME SERIES\n" + "\n".join(lines)), None):
        assert (np.abs(earth_orientation(times) - expected) < [2e-4, 2e-9, 2e-9]).all()


@pytest.mark.parametrize("form", ["dat", "list"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_new_leap_second_is_kept_and_turns_no_earth(tmp_path, form, step):
    day, offset = day_of(2040, 1, 1), int(ROWS[-1][4]) + step
    text = ntp_list([(day, offset)]) if form == "list" else f"{LEAPS}  {day}.0  1  1 2040  {offset}\n"
    stamps = ["2039-12-31T23:59:58Z", "2040-01-01T00:00:00Z"]
    with using_tables(None, written(tmp_path, text)):
        times = parse_times(stamps)
        assert times.tolist() == [parse_time(stamp) for stamp in stamps]
        assert np.diff(times) == (2 + step) * SECOND_NS
        assert [format_time(time) for time in times] == stamps
        assert np.ptp(earth_orientation(times)[:, 0]) == 0
        if step > 0:
            assert format_time(times[1] - SECOND_NS) == "2039-12-31T23:59:60Z"
    with pytest.raises(ValueError, match="leap second"):
        parse_time("2039-12-31T23:59:60Z")


def test_old_tables_are_named_with_the_cost(tmp_path):
    assert warnings_at("2024-01-15T00:00Z") == []
    near_end = warnings_at(f"{date_of(orientation_table().last_day - 5)}T00:00Z")
    assert "into the table's predictions" in near_end[0]
    assert [line.split(":")[0] for line in warnings_at("2060-01-01T00:00Z")] == ["Earth orientation", "Leap seconds"]
    with using_tables(written(tmp_path, finals((2024, 1, 1), (2024, 2, 1))), None):
        assert "100 days past the end" in warnings_at("2024-05-11T00:00Z")[0]
        assert "up to 93 m" in warnings_at("2024-05-11T00:00Z")[0]
        assert "31 days before" in warnings_at("2023-12-01T00:00Z")[0]


def test_process_warns_in_the_terminal_and_the_summary(tmp_path):
    given = written(tmp_path, "\n".join(map(json.dumps, [sensor(), frame(0), frame(1)])), "pass.jsonl")
    table = written(tmp_path, finals((2024, 1, 1), (2024, 2, 1)))
    done = subprocess.run(
        [sys.executable, "-m", "service", "process", given, "--out", tmp_path / "out"],
        env=os.environ | {"BORESIGHT_EARTH_ORIENTATION": str(table)},
        capture_output=True,
        text=True,
    )
    (warning,) = json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"]
    assert (done.returncode, warning in done.stderr, "past the end" in warning) == (0, True, True)
    assert process(given, tmp_path / "out", earth_orientation=table).summary["warnings"] == [warning]
    assert process(given, tmp_path / "out").summary["warnings"] == []


def test_bad_tables_are_refused_by_name(tmp_path):
    lines = finals((2024, 1, 1), (2024, 1, 9)).splitlines(keepends=True)
    leaping = [f"{line[:58]}{float(line[58:68]) - 0.9:10.7f}{line[68:]}" for line in lines[4:]]
    for text, cause in [
        ("".join(lines[:3] + lines[4:]), "table:4: MJD"),
        ("".join(lines)[:-130], "table:9: UT1-UTC.*cut short"),
        ("".join(lines[:4] + leaping), "--leap-seconds"),
        (LEAPS, "not a table of Earth orientation"),
        ("", "not a table of Earth orientation"),
    ]:
        with pytest.raises(UserError, match=cause):
            read_tables(earth_orientation=written(tmp_path, text))
    for text, cause in [
        (LEAPS[: LEAPS.index("57754")], "lacks the leap second before 2017-01-01"),
        (ntp_list().replace("3900000000", "3900000001"), "damaged"),
        ("".join(lines), "table:1: is not a row"),
    ]:
        with pytest.raises(UserError, match=cause):
            read_tables(leap_seconds=written(tmp_path, text))
    with pytest.raises(UserError, match="no such file"):
        read_tables(tmp_path / "none")


@pytest.mark.parametrize("seed", range(3))
def test_any_damage_gives_a_table_or_a_clear_error(seed):
    chance = random.Random(seed)
    text, parse = [(finals((2024, 1, 1), (2024, 1, 5)), parse_orientation), (LEAPS, parse_leap_seconds)][seed % 2]
    for _ in range(500):
        data = bytearray((ntp_list() if seed == 2 else text).encode())
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(data))
            data[start : start + chance.randint(0, 3)] = chance.choices(b"0189 .-\nne\xff", k=chance.randint(0, 3))
        with suppress(UserError):
            table = (parse_leap_seconds if seed == 2 else parse)(bytes(data), "table")
            assert np.isfinite(table.rows if seed == 0 else table.steps).all()
