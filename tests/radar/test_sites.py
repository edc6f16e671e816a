import math

import numpy as np
import pytest
from skyfield.api import wgs84

from boresight.radar.sites import Site, enu_to_look, look_jacobian, look_to_enu


def site(latitude_deg, longitude_deg, height_m=0.0):
    return Site(math.radians(latitude_deg), math.radians(longitude_deg), height_m)


def test_a_site_is_where_skyfield_puts_it():
    assert site(-33.4, 151.2, 900).position_m == pytest.approx(wgs84.latlon(-33.4, 151.2, 900).itrs_xyz.m, abs=1e-3)


@pytest.mark.parametrize(
    ("other", "azimuth_deg", "elevation_deg"),
    [
        ((50.001, 179.9995), 0, 0),
        ((50, -179.9995), 90, 0),
        ((49.999, 179.9995), 180, 0),
        ((50, 179.9995, 99), None, 90),
    ],
)
def test_neighbours_lie_at_their_compass_bearings(other, azimuth_deg, elevation_deg):
    _, azimuth, elevation = enu_to_look(site(*other).move_to(site(50, 179.9995), [0, 0, 0]))
    assert math.degrees(elevation) == pytest.approx(elevation_deg, abs=0.01)
    assert azimuth_deg is None or math.cos(azimuth - math.radians(azimuth_deg)) == pytest.approx(1)


def test_a_quarter_turn_east_along_the_equator_makes_east_up():
    assert site(0, 0).rotation_to(site(0, 90)) @ [1, 0, 0] == pytest.approx([0, 0, 1])


def test_positions_survive_a_round_trip_through_another_sites_looks():
    here, there = site(60, 10, 50), site(58, 14, 700)
    points = np.random.default_rng(0).normal(size=(20, 3)) * 1e5
    assert there.move_to(here, look_to_enu(enu_to_look(here.move_to(there, points)))) == pytest.approx(points)


def test_the_jacobian_matches_differences():
    look, steps = np.array([4e4, 2.0, 0.6]), np.diag([1.0, 1e-6, 1e-6])
    differences = (look_to_enu(look + steps) - look_to_enu(look - steps)).T / (2 * steps.diagonal())
    assert look_jacobian(look) == pytest.approx(differences, rel=1e-6)


def test_degrees_are_refused():
    with pytest.raises(ValueError, match=r"latitude_rad.*degrees"):
        Site(48.0, 0.2)
