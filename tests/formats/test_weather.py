"""CelesTrak's space weather table, in both its forms."""

import random
from contextlib import suppress

import numpy as np
import pytest

from boresight import UserError
from boresight.astro.time import parse_time
from boresight.data.celestrak import parse_weather
from boresight.data.iers import date_of
from boresight.data.tables import using_tables, weather_warnings
from boresight.data.weather import weather_table

KP, AP = "10 13 17 20 23 27 30 33 173", "  4   5   6   7   9  12  15  18  10 0.5 2  90"
TEXT = f"""DATATYPE CssiSpaceWeather
VERSION 1.2
# made up
NUM_OBSERVED_POINTS 2
BEGIN OBSERVED
2031 01 29 2692  1 {KP} {AP} 140.0 0 141.0 142.0 150.0 151.0 152.0
2031 01 30 2692  2 {KP} {AP} 140.0 0 141.0 142.0 160.0 151.0 153.0
END OBSERVED
BEGIN DAILY_PREDICTED
2031 01 31 2692  3 {KP} {AP} 140.0   141.0 142.0 170.0 151.0 154.0
END DAILY_PREDICTED
BEGIN MONTHLY_PREDICTED
2031 02 02 2692  5                    90 140.0   141.0 142.0 190.0 151.0 156.0
END MONTHLY_PREDICTED
"""
CSV = """DATE,BSRN,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_LAST81
2031-01-29,2692,4,5,6,7,9,12,15,18,150.0,140.0,OBS,152.0
2031-01-30,2692,4,5,6,7,9,12,15,18,160.0,140.0,OBS,153.0
2031-01-31,2692,4,5,6,7,9,12,15,18,170.0,140.0,PRD,154.0
2031-02-02,2692,,,,,,,,,190.0,140.0,PRM,156.0
"""


@pytest.mark.parametrize("text", [TEXT, CSV, CSV.replace(",", ";").replace("\n", "\r\n")], ids=["text", "csv", "sheet"])
def test_each_form_gives_the_observed_flux_and_the_three_hourly_ap(text):
    table = parse_weather(text.encode(), "table")
    days = table.first_day, table.last_observed_day, table.last_daily_day
    assert [str(date_of(day)) for day in days] == ["2031-01-29", "2031-01-30", "2031-01-31"]
    assert table.flux.tolist() == [[150, 152], [160, 153], [170, 154], [180, 155], [190, 156]]
    assert table.ap[:3].tolist() == 3 * [[4, 5, 6, 7, 9, 12, 15, 18]] and np.isnan(table.ap[3:]).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("160.0", "-1"), "table:3: F10.7_OBS: must be a number from 40"),
        (CSV.replace("01-30", "01-28"), "table:3: DATE: 2031-01-28 does not follow 2031-01-29"),
        (CSV.replace("AP3", "KP3"), "no column AP3"),
        (TEXT.replace(" 151.0 153.0", ""), "table:7: is not a whole row"),
        ("", "is not CelesTrak's"),
    ],
    ids=["flux", "order", "column", "cut", "empty"],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(UserError, match=message):
        parse_weather(text.encode(), "table")


@pytest.mark.parametrize("text", [TEXT, CSV], ids=["text", "csv"])
def test_damage_gives_a_sane_table_or_a_clear_error(text):
    chance = random.Random(12)
    for _ in range(400):
        at = chance.randrange(len(text))
        damaged = text[:at] + chance.choice(["", "nan", "-", '"', "\n", "9e99", "\0", ","]) + text[at + 2 :]
        with suppress(UserError):
            table = parse_weather(damaged.encode(), "table")
            assert (table.flux >= 40).all() and not (table.ap > 400).any()


def test_the_installed_table_holds_the_storm_of_may_2024():
    table = weather_table()
    assert table.ap[60_441 - table.first_day].max() == 400


def test_dates_outside_the_table_are_told_for_low_orbits_only(tmp_path):
    (tmp_path / "sw.csv").write_text(CSV)
    inside, after = parse_time("2031-01-30T00:00Z"), parse_time("2031-02-01T12:00Z")
    low, high = np.array([[7e6, 0, 0, 0, 0, 0]]), np.array([[42e6, 0, 0, 0, 0, 0]])
    with using_tables(None, None, tmp_path / "sw.csv"):
        assert weather_warnings(inside, inside, low) == weather_warnings(inside, after, high) == []
        assert "past the table's last daily row (2031-01-31)" in weather_warnings(inside, after, low)[0]
