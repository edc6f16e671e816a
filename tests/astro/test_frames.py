import math

import numpy as np
import pytest
from sgp4.api import Satrec
from skyfield.api import EarthSatellite, wgs84

from boresight.astro import frames
from boresight.astro.ephemeris import gcrf_to_itrf_matrix, locate, moon_position, sun_position
from boresight.astro.time import DAY_NS, julian_date, parse_time, tai_minus_utc_s
from boresight.data.orientation import earth_orientation

STATE = np.array([3083935.97, 3254187.96, -6294736.44, -3124.001, 6240.509, 1695.544])
TIME = parse_time("2024-05-06T07:08:09Z")


def test_a_geostationary_element_set_is_where_skyfield_puts_it(skyfield_time):
    lines = (
        "1 99001U 20001A   26073.25000000  .00000000  00000-0  00000-0 0  9990",
        "2 99001   0.0500  85.0000 0002000 270.0000 130.0000  1.00270000 10000",
    )
    time = parse_time("2026-03-14T09:00:00Z")
    _, position_km, velocity_kmps = Satrec.twoline2rv(*lines).sgp4(*julian_date(time, "UTC"))
    teme = 1e3 * np.array([*position_km, *velocity_kmps])
    state, expected = frames.teme_to_gcrf(teme, time), EarthSatellite(*lines).at(skyfield_time(time))
    assert math.dist(state[:3], expected.xyz.m) < 0.5
    assert math.dist(state[3:], expected.velocity.m_per_s) < 1e-4
    assert math.dist(teme[:3], expected.xyz.m) > 200e3
    assert frames.gcrf_to_teme(state, time) == pytest.approx(teme, abs=0.01)


@pytest.mark.parametrize("calendar", [(2024, 5, 6, 7, 8, 9.0), (2017, 1, 1, 0, 10, 0.0)])
def test_itrf_agrees_with_brahe(calendar, brahe, environment):
    time = parse_time("{}-{:02}-{:02}T{:02}:{:02}:{:02.0f}".format(*calendar))
    expected = brahe.state_gcrf_to_itrf(brahe.Epoch.from_datetime(*calendar, 0.0, brahe.TimeSystem.UTC), STATE)
    fixed = frames.gcrf_to_itrf(STATE, time, environment)
    assert math.dist(fixed[:3], expected[:3]) < 0.05
    assert math.dist(fixed[3:], expected[3:]) < 1e-4
    ephemeris = environment.ephemeris(time, time)
    matrix = np.array(gcrf_to_itrf_matrix(ephemeris, *locate(ephemeris, time, 0.0)))
    assert math.dist(matrix @ STATE[:3], expected[:3]) < 0.05


def test_eme2000_agrees_with_brahe(brahe):
    assert frames.eme2000_to_gcrf(STATE) == pytest.approx(brahe.state_eme2000_to_gcrf(STATE), abs=1e-3)
    assert frames.gcrf_to_eme2000(frames.eme2000_to_gcrf(STATE)) == pytest.approx(STATE, abs=1e-6)


def test_a_site_agrees_with_skyfield(environment, skyfield_time):
    times = np.array([TIME, parse_time("2016-12-31T23:59:60Z")])
    states = frames.site_state(math.radians(32.9), math.radians(-105.5), 2225.0, times, environment)
    for time, state in zip(times, states, strict=True):
        expected = wgs84.latlon(32.9, -105.5, 2225.0).at(skyfield_time(time))
        assert math.dist(state[:3], expected.xyz.m) < 20.0  # Skyfield leaves out polar motion
        assert math.dist(state[3:], expected.velocity.m_per_s) < 2e-3


def test_the_sun_and_moon_agree_with_de421(environment, planets, skyfield_time):
    ephemeris = environment.ephemeris(TIME, TIME + 30 * DAY_NS)
    for time in range(TIME, TIME + 30 * DAY_NS, DAY_NS * 17 // 10):
        for name, position, tolerance in (("sun", sun_position, 5e-6), ("moon", moon_position, 1e-4)):
            expected = (planets[name] - planets["earth"]).at(skyfield_time(time)).xyz.m
            found = position(ephemeris, *locate(ephemeris, time, 0.0))
            assert math.dist(found, expected) < tolerance * np.linalg.norm(expected)


def test_values_do_not_depend_on_the_span_asked_for(environment):
    short, long = environment.ephemeris(TIME, TIME), environment.ephemeris(TIME + 40 * DAY_NS, TIME - 40 * DAY_NS)
    assert gcrf_to_itrf_matrix(short, *locate(short, TIME, 0.3)) == gcrf_to_itrf_matrix(long, *locate(long, TIME, 0.3))


def test_beyond_the_iers_table_ut1_stays_close_to_utc():
    times = np.array([parse_time("1960-01-01T00:00Z"), parse_time("2090-01-01T00:00Z")])
    orientation = earth_orientation(times)
    assert np.abs(orientation[:, 0] + tai_minus_utc_s(times)).max() < 0.9
    assert np.abs(orientation[:, 1:]).max() < 4e-6
