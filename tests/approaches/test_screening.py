"""Finding close approaches."""

import json

import pytest
from typer.testing import CliRunner

from benchmarks.screening import START_NS as EPOCH_NS
from benchmarks.screening import brute_force, made_up_catalog, missed, screened
from boresight import UserError, conjunctions
from boresight.astro.time import parse_time
from boresight.formats.elements import parse_elements
from service.cli import app
from tests.approaches.scenes import HOUR_NS, START_NS, crossing, flown, state_of, tle_of, write_tracks
from workers.bus.conjunctions import Screened
from workers.bus.screening import carried_on


def test_the_sieve_finds_what_brute_force_finds():
    entries = parse_elements(made_up_catalog(300, shell_m=20e3).encode(), "made up").entries
    wanted, found = brute_force(entries, EPOCH_NS, 0.1, 15e3), screened(entries, EPOCH_NS, 0.1, 15e3)
    speeds = sorted(float((one.relative[3:] ** 2).sum() ** 0.5) for one in found)
    assert len(wanted) > 100
    assert speeds[0] < 5 < 14e3 < speeds[-1]
    assert missed(wanted, found, EPOCH_NS) == []
    assert len(found) == len(wanted)


def test_docked_objects_do_not_approach():
    (entry,) = parse_elements(made_up_catalog(1).encode(), "made up")
    assert screened([entry, entry._replace(object_id="2")], EPOCH_NS, 0.1, 5e3) == []


@pytest.fixture(scope="module")
def screening(tmp_path_factory):
    folder, own, notes = tmp_path_factory.mktemp("screening"), state_of(700e3, 0.001, 98.0), []
    first_ns, second_ns = START_NS + HOUR_NS // 2, START_NS + HOUR_NS
    states = {
        "7": own,
        "trk.2": flown(crossing(flown(own, START_NS, first_ns), 60.0), first_ns, START_NS),
        "falling": state_of(300e3, -0.3, 20.0),
        "forgotten": state_of(900e3, 0.0, 20.0),
    }
    write_tracks(folder, states, {"forgotten": START_NS - 1000 * HOUR_NS})
    passing = crossing(flown(own, START_NS, second_ns), 300.0, 2.0)
    (folder / "catalog.tle").write_text(tle_of(passing, second_ns, 11) + tle_of(own, START_NS, 7))
    options = {"catalog": folder / "catalog.tle", "screen_days": 0.05, "on_note": notes.append}
    return folder / "out", conjunctions(folder, folder / "out", **options), notes


def test_tracks_are_screened_against_each_other_and_the_catalog_but_not_their_own_entry(screening):
    out, (tracks, listed), notes = screening
    assert (tracks["object_ids"], tracks["method"], tracks["covariance_guessed"]) == (["7", "trk.2"], "hall_3d", False)
    assert parse_time(tracks["time"]) == pytest.approx(START_NS + HOUR_NS // 2, abs=1e7, rel=0)
    assert tracks["miss_m"] == pytest.approx(60.0, abs=2.0)
    assert (listed["object_ids"], listed["method"], listed["covariance_guessed"]) == (["7", "11"], "foster_2d", True)
    assert parse_time(listed["time"]) == pytest.approx(START_NS + HOUR_NS, abs=1e8, rel=0)
    assert listed["miss_m"] < 300.0 + 500.0  # a fitted element set may be so far off
    left_out = json.loads((out / "screening.json").read_text())["screenings"][0]["left_out"]
    assert [line.split("'")[1] for line in left_out] == ["forgotten", "falling"]
    assert sum("Not screened" in note for note in notes) == 2


def test_an_alert_s_cdm_gives_its_probability_back(screening, tmp_path):
    out, rows, _ = screening
    for row, again in zip(rows, conjunctions([out / row["cdm"] for row in rows], tmp_path), strict=True):
        assert again["probability"] == pytest.approx(row["probability"], rel=0.02)
        assert (again["time"], again["covariance_guessed"]) == (row["time"], row["covariance_guessed"])


def test_the_commands_print_what_they_found_and_tell_of_what_they_could_not_use(screening, tmp_path):
    out, run = screening[0], lambda *words: CliRunner().invoke(app, list(map(str, words)))
    done = run("conjunctions", out / "cdm", out / "screening.json", "--out", tmp_path)
    assert (done.exit_code, "is no CDM" in done.stderr) == (1, True)
    assert "7 and trk.2: 60 m" in done.stdout
    assert "The covariance of 11 is a guess" in done.stdout
    done = run("elements", out.parent, "--regime", "suborbital")
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["Track", "falling", "Tracks"]
    assert "m RMS" in run("export", out.parent, "--track", "7", "--out", tmp_path / "7.tle").stdout


def test_a_pass_keeps_its_id_and_raises_one_event(screening):
    row = screening[1][0]

    def screen(old, start, *changes):
        return carried_on(old, Screened(b"", {"start": f"2026-03-14T{start}:00Z"}, tuple(row | one for one in changes)))

    stored, events = screen(Screened(), "09:00", {"alert": False})
    assert events == []
    stored, events = screen(stored, "09:01", {"time": "2026-03-14T09:30:02Z", "conjunction_id": "other"})
    assert [event["conjunction_id"] for event in events] == [row["conjunction_id"]]
    stored, events = screen(stored, "09:02", {})
    assert (len(stored.rows), events) == (1, [])
    assert screen(stored, "09:03")[0].rows == ()  # cleared
    assert screen(stored, "10:00")[0].rows == stored.rows  # passed


@pytest.mark.parametrize("option", [{"screen_days": 15}, {"screen_within_m": float("nan")}, {"hard_body_radius_m": 0}])
def test_an_option_out_of_range_is_named(option, tmp_path):
    with pytest.raises(UserError, match=next(iter(option)).replace("_", "-")):
        conjunctions(tmp_path, tmp_path, **option)
