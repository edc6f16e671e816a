import erfa
import numpy as np
import pytest
from astropy_iers_data import IERS_LEAP_SECOND_FILE

from boresight.astro.time import (
    format_time,
    format_times,
    from_julian_date,
    from_unix_ns,
    julian_date,
    parse_time,
    parse_times,
    tai_minus_utc_s,
    to_unix_ns,
)

SECOND = 10**9


def test_the_epoch_is_midnight_of_tai():
    assert parse_time("2000-01-01T00:00:00", "TAI") == 0
    assert format_time(0) == "1999-12-31T23:59:28Z"


def test_a_leap_second_is_a_second_like_any_other():
    stamps = ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"]
    times = parse_times(stamps)
    assert np.diff(times).tolist() == [SECOND, SECOND]
    assert format_times(times) == stamps
    assert format_time(times[2] - 1) == "2016-12-31T23:59:60.999999999Z"
    assert parse_time("2017-01-01T05:29:60+05:30") == times[1]


def test_the_leap_seconds_are_those_that_the_iers_has_announced():
    table = np.loadtxt(IERS_LEAP_SECOND_FILE)
    days = np.arange(table[0, 0], table[-1, 0] + 20_000)
    announced = table[np.searchsorted(table[:, 0], days, side="right") - 1, 4]
    assert np.array_equal(tai_minus_utc_s(from_julian_date(erfa.DJM0, days)), announced)


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-14T09:00:10.25",
        "2026-03-14 09:00:10,250Z",
        "2026-03-14t09:00:10.25z",
        "20260314T090010.25Z",
        "2026-073T09:00:10.25",
        "2026073T090010.25",
        "2026-03-14T10:30:10.25+01:30",
        "2026-03-13T23:00:10.25-1000",
        "2026-03-14 11:00:10.25 +02",
        "2026-03-14T09:00:10.2499999999999+00:00",
        " 2026-03-14T09:00:10.25Z\n",
    ],
)
def test_every_spelling_gives_the_same_instant(text):
    assert format_time(parse_time(text)) == "2026-03-14T09:00:10.25Z"
    assert parse_times([text, "2026-03-14T09:00:10.25Z"]).tolist() == [parse_time(text)] * 2


def test_seconds_may_be_left_out_and_a_day_may_end_at_24():
    assert parse_time("2026-03-14T24:00") == parse_time("2026-03-15T00:00:00Z")


def test_the_scales_agree():
    utc = parse_time("2026-03-14T09:00:00")
    assert parse_time("2026-03-14T09:00:37", "TAI") == utc
    assert parse_time("2026-03-14T09:00:18", "GPS") == utc
    assert parse_time("2026-03-14T09:01:09.184", "TT") == utc
    with pytest.raises(ValueError, match="time scale"):
        parse_time("2026-03-14T09:00:00", "UT1")
    with pytest.raises(ValueError, match="leap second"):
        parse_time("2016-12-31T23:59:60", "TAI")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2026-12-31T23:59:60Z", "leap second"),
        ("2016-12-31T23:59:60+01:00", "leap second"),
        ("2026-02-29T00:00:00Z", "no date"),
        ("2026-366T00:00:00Z", "no day"),
        ("2026-000T00:00:00Z", "no day"),
        ("2026-03-14T24:00:01Z", "no time of day"),
        ("2026-03-14T09:60:00Z", "no time of day"),
        ("2026-03-14T09:00:00+25:00", "no offset"),
        ("9999-03-14T09:00:00Z", "year"),
        ("2026-03-14", "ISO 8601"),
        ("NaT", "ISO 8601"),
        ("", "ISO 8601"),
        ("2026-03-14T09:00:00Z\n2026-03-14T09:00:01Z", "ISO 8601"),
        ("\u0662026-03-14T09:00:00Z", "ISO 8601"),
    ],
)
def test_a_bad_stamp_is_refused_with_its_cause(text, cause):
    for parse in (parse_time, lambda one: parse_times(["2026-03-14T09:00:00Z", one])):
        with pytest.raises(ValueError, match=cause):
            parse(text)


def test_stamps_round_trip_by_the_fast_way_and_the_slow():
    random = np.random.default_rng(1)
    times = random.integers(100 * SECOND, 3 * 10**18, 2000)
    times -= times % 10 ** random.integers(0, 11, len(times))
    stamps = format_times(times)
    assert parse_times(stamps).tolist() == [parse_time(stamp) for stamp in stamps] == times.tolist()
    assert not any(stamp.endswith((".Z", "0Z")) for stamp in stamps if "." in stamp)
    assert format_times(parse_times([])) == []


def test_julian_dates_and_unix_time():
    time = parse_time("1985-06-30T18:00:00Z")
    expected = erfa.taitt(*erfa.utctai(*erfa.dtf2d("UTC", 1985, 6, 30, 18, 0, 0.0)))
    assert np.subtract(julian_date(time), expected).sum() == pytest.approx(0.0, abs=1e-14)
    for scale in ("UTC", "TAI", "GPS", "TT"):
        assert from_julian_date(*julian_date(time, scale), scale) == time
    assert to_unix_ns(time) == 489_002_400 * SECOND
    assert from_unix_ns(489_002_400 * SECOND) == time
