import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from skyfield.api import Star
from skyfield.positionlib import Barycentric

from boresight.astro.camera import apply_bias, camera_to_gcrf, ray_to_pixel, remove_bias
from boresight.astro.constants import ASTRONOMICAL_UNIT_M, EARTH_RADIUS_M
from boresight.astro.ephemeris import barycentric_state
from boresight.astro.light import aberrate, grazing_height, object_direction, star_direction
from boresight.astro.time import parse_time
from boresight.astro.vectors import rotate_back
from boresight.data.stars import load_stars

# The worked example of docs/conventions.md, whose answers come from Skyfield.
TIME = parse_time("2026-03-14T09:00:10Z")
POSITION, VELOCITY = (3083935.97, 3254187.96, -6294736.44), (-3124.001, 6240.509, 1695.544)
ATTITUDE = (0.5290163197, -0.0514322999, -0.3001563148, 0.7920875196)
MOUNT = (-0.5050538907, 0.8049995154, 0.2455594233, 0.1913032078)


def apparent(number, environment, time=TIME):
    stars = load_stars()
    (row,) = np.flatnonzero(stars.number == number)
    observer = barycentric_state(environment.ephemeris(time, time), time, POSITION, VELOCITY)
    return star_direction(tuple(stars.direction[row]), tuple(stars.motion[row]), stars.parallax[row], time, *observer)


def pixel(direction):
    ray = rotate_back(camera_to_gcrf(ATTITUDE, MOUNT, 0.755953118, -0.438972838), direction)
    return ray_to_pixel(apply_bias(ray, 0.000612324, -0.001903959, 0.0), 73337.406, 1024.0, 1024.0)


def test_the_worked_examples_star(environment):
    direction = apparent(61134, environment)
    assert direction == pytest.approx((-0.986622599, -0.137166957, -0.088096950), abs=1e-8)
    assert pixel(direction) == pytest.approx((727.682, 182.608), abs=1e-3)


def test_the_worked_examples_object():
    state = (121644.42, 2846612.11, -6566653.533), (-887.48016, 6804.13091, 2932.94702)
    direction = object_direction(*state, POSITION, VELOCITY)
    assert direction == pytest.approx((-0.986595776, -0.135744621, -0.090565851), abs=3e-9)
    assert pixel(direction) == pytest.approx((588.703, 338.668), abs=1e-3)


@pytest.mark.parametrize("stamp", ["2026-03-14T09:00:10Z", "2016-12-31T23:59:60Z", "2041-08-02T17:00:00Z"])
def test_barnards_star_is_where_skyfield_sees_it(stamp, environment, planets, skyfield_time):
    """It has the largest proper motion, and a parallax of 2.7 microradians."""
    barnard = Star(
        ra_hours=269.45402305 / 15,
        dec_degrees=4.66828815,
        ra_mas_per_year=-798.58,
        dec_mas_per_year=10328.12,
        parallax_mas=548.31,
        epoch=2448349.0625,
    )
    time = parse_time(stamp)
    earth = planets["earth"].at(skyfield_time(time))
    position, velocity = earth.xyz.m + POSITION, (earth.velocity.m_per_s + VELOCITY) * 86_400
    observer = Barycentric(position / ASTRONOMICAL_UNIT_M, velocity / ASTRONOMICAL_UNIT_M, earth.t)
    observer._ephemeris = planets
    expected = observer.observe(barnard).apparent(deflectors=()).xyz.au
    assert apparent(87937, environment, time) == pytest.approx(expected / np.linalg.norm(expected), abs=2e-8)


def test_the_opposite_velocity_undoes_aberration():
    seen = aberrate((0.0, 0.6, 0.8), (37e3, 0.0, 0.0))
    assert seen[0] == pytest.approx(37e3 / 299_792_458)
    assert aberrate(seen, (-37e3, 0.0, 0.0)) == pytest.approx((0.0, 0.6, 0.8), abs=1e-15)


def test_the_limb():
    sensor = (-5e6, EARTH_RADIUS_M + 200e3, 0.0)
    assert grazing_height(sensor, (1.0, 0.0, 0.0), math.inf) == pytest.approx(200e3)
    assert grazing_height((-5e6, 0.0, EARTH_RADIUS_M), (1.0, 0.0, 0.0), math.inf) == pytest.approx(21.4e3, rel=0.01)
    assert grazing_height((8e6, 0.0, 0.0), (-1.0, 0.0, 0.0), math.inf) < 0.0
    assert grazing_height((8e6, 0.0, 0.0), (-1.0, 0.0, 0.0), 1e6) == pytest.approx(7e6 - EARTH_RADIUS_M)
    assert grazing_height((8e6, 0.0, 0.0), (1.0, 0.0, 0.0), math.inf) == pytest.approx(8e6 - EARTH_RADIUS_M)


@pytest.mark.parametrize("size", [0.0, 1e-3, 0.018, 0.5])
def test_a_bias_is_a_rotation_vector(size):
    azimuth, elevation, roll, ray = size, -0.7 * size, 1.2 * size, (0.36, -0.48, 0.8)
    measured = apply_bias(ray, azimuth, elevation, roll)
    assert measured == pytest.approx(Rotation.from_rotvec([-elevation, azimuth, roll]).apply(ray), abs=2e-14)
    assert remove_bias(measured, azimuth, elevation, roll) == pytest.approx(ray, abs=2e-14)


def test_a_quaternions_sign_and_length_change_nothing():
    matrix = np.array(camera_to_gcrf(ATTITUDE, MOUNT, 0.3, -0.2))
    other = camera_to_gcrf(tuple(-1.001 * part for part in ATTITUDE), MOUNT, 0.3, -0.2)
    assert np.array(other) == pytest.approx(matrix, abs=1e-14)


def test_the_centre_lies_between_pixels_and_x_is_the_width():
    assert ray_to_pixel((0.0, 0.0, 1.0), 5000.0, 1024.0, 768.0) == (511.5, 383.5)
    assert ray_to_pixel((0.02, -0.01, 1.0), 5000.0, 1024.0, 768.0) == pytest.approx((611.5, 333.5))
    assert np.isnan(ray_to_pixel((0.0, 0.0, -1.0), 5000.0, 1024.0, 768.0)).all()


def test_the_catalog_holds_every_star_brightest_first():
    stars = load_stars()
    assert len(stars) == len(set(stars.number.tolist())) == 117_955
    assert stars.number[0] == 32349  # Sirius
    assert (np.diff(stars.magnitude) >= 0).all()
