"""The air's fit against NRLMSISE-00 itself, and what is assumed where the weather is not known."""

import numpy as np
import pytest

from boresight.astro.air import air_density, density_sigma
from boresight.astro.constants import EARTH_FLATTENING, EARTH_RADIUS_M
from boresight.astro.ephemeris import locate
from boresight.astro.time import DAY_NS, parse_time
from boresight.data.environment import load_environment
from boresight.data.tables import using_tables
from boresight.data.weather import weather_at
from catalogs.build_air import model_density

STORM, QUIET = parse_time("2024-05-11T01:00Z"), parse_time("2019-01-02T00:00Z")


def density(time_ns, up=(1.0, 0.0, 0.0), height_m=400e3):
    ephemeris = load_environment().ephemeris(time_ns, time_ns)
    position = (EARTH_RADIUS_M * (1.0 - EARTH_FLATTENING * up[2] ** 2) + height_m) * np.array(up)
    return air_density(tuple(position), ephemeris, *locate(ephemeris, time_ns, 0.0))[0]


def sigma(time_ns):
    return density_sigma(load_environment().ephemeris(time_ns, time_ns), time_ns)


@pytest.mark.parametrize(
    ("start_ns", "allowed"),
    [(parse_time("2014-10-20T00:00Z"), 0.06), (QUIET, 0.14), (STORM - DAY_NS, 0.14)],
    ids=["an active Sun", "a deep minimum", "a great storm"],
)
def test_the_fit_follows_the_model_from_100_to_1500_km(start_ns, allowed):
    chance = np.random.default_rng(1)
    times_ns, heights_m = start_ns + chance.integers(0, 3 * DAY_NS, 400), chance.uniform(100e3, 1500e3, 400)
    ups = chance.normal(size=(400, 3))
    ups /= np.linalg.norm(ups, axis=1, keepdims=True)
    misfit = np.log(
        list(map(density, times_ns, ups, heights_m)) / model_density(weather_at(times_ns), times_ns, ups, heights_m)
    )
    assert np.sqrt(np.nanmean(misfit**2)) < allowed


def test_the_weather_is_read_as_the_model_defines_it():
    weather = weather_at(np.array([STORM]))
    assert weather.ap[0, :3].tolist() == [400, 300, 300]
    assert (weather.flux[0], weather.mean_flux[0]) == pytest.approx((223.4, 177.1), abs=0.2)


def test_the_density_has_no_jump_between_three_hours_and_the_next():
    for edge_ns in STORM // DAY_NS * DAY_NS + DAY_NS // 16 * np.arange(-8, 8):
        assert density(edge_ns - 1000) == pytest.approx(density(edge_ns + 1000), rel=1e-6, abs=0.0)


def test_the_allowance_grows_in_a_storm_and_beyond_the_table():
    assert sigma(QUIET) < 0.22 and sigma(STORM) > 0.45
    for stamp in ("1950-01-02T00:00Z", "2199-01-01T00:00Z"):
        assert sigma(parse_time(stamp)) == 0.5 and 1e-12 < density(parse_time(stamp)) < 1e-11


def test_a_user_s_table_changes_the_air(tmp_path):
    header = "DATE,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,F10.7_OBS,F10.7_DATA_TYPE,F10.7_OBS_LAST81\n"
    (tmp_path / "sw.csv").write_text(header + "".join(f"2024-05-{day},{8 * '2,'}70,OBS,70\n" for day in range(7, 13)))
    stormy = density(STORM)
    with using_tables(None, None, tmp_path / "sw.csv"):
        assert density(STORM) < 0.2 * stormy
    assert density(STORM) == stormy
